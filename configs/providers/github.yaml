# Sign in with GitHub. See docs/providers/github.md.
#   bin/foyer check --config configs/providers/github.yaml
#   bin/foyer serve --config configs/providers/github.yaml
listen: 127.0.0.1:8080
data_dir: ../data/github
plugins: {dir: ../../bin}
environments:
  example:
    url: http://localhost:8080/auth
    providers:
      github:
        plugin: github
        label: GitHub
        allow: {groups: ["github:example/platform"]}
        config:
          client_id: ${env:GITHUB_CLIENT_ID}
          client_secret: ${env:GITHUB_CLIENT_SECRET}
          orgs: [example]
    apps:
      whoami:
        url: http://localhost:8080
        upstream: builtin:whoami
        allow: {signed_in: true}
