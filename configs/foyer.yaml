# yaml-language-server: $schema=foyer.schema.json
#
# What "make run" serves. Each file in environments/ is one environment.
listen: 127.0.0.1:8080
data_dir: data
