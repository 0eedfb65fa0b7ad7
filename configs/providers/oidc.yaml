# Sign in with OpenID Connect. See docs/providers/oidc.md.
#   bin/foyer check --config configs/providers/oidc.yaml
#   bin/foyer serve --config configs/providers/oidc.yaml
listen: 127.0.0.1:8080
data_dir: ../data/oidc
plugins: {dir: ../../bin}
environments:
  example:
    url: http://localhost:8080/auth
    providers:
      corp:
        plugin: oidc
        label: Example SSO
        allow: {groups: ["corp:staff"]}
        config:
          issuer: https://id.example.com
          client_id: foyer
          client_secret: ${env:OIDC_CLIENT_SECRET}
          scopes: [groups, offline_access]
      google:
        plugin: oidc
        label: Google
        config:
          preset: google
          hosted_domains: [example.com]
          client_id: ${env:GOOGLE_CLIENT_ID}
          client_secret: ${env:GOOGLE_CLIENT_SECRET}
    apps:
      whoami:
        url: http://localhost:8080
        upstream: builtin:whoami
        allow: {signed_in: true}
