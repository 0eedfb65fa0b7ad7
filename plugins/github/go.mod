module github.com/foyer-auth/foyer/plugins/github

go 1.26.0

require github.com/foyer-auth/foyer/core v0.1.0
