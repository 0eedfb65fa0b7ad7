# Sign in with a password. See docs/providers/local.md.
#   bin/foyer check --config configs/providers/local.yaml
#   bin/foyer serve --config configs/providers/local.yaml
listen: 127.0.0.1:8080
data_dir: ../data/local
plugins: {dir: ../../bin}
environments:
  example:
    url: http://localhost:8080/auth
    providers:
      # Add people with: bin/foyer user add NAME --config configs/providers/local.yaml
      staff:
        plugin: local
        label: Password
        # Read-only users can come from a YAML or htpasswd file as well:
        # config: {users: "${file:users.htpasswd}"}
    apps:
      whoami:
        url: http://localhost:8080
        upstream: builtin:whoami
        allow: {signed_in: true}
