# Sign in with a code or a link sent by email. See docs/providers/email.md.
#   bin/foyer check --config configs/providers/email.yaml
#   bin/foyer serve --config configs/providers/email.yaml
listen: 127.0.0.1:8080
data_dir: ../data/email
plugins: {dir: ../../bin}
environments:
  example:
    url: http://localhost:8080/auth
    providers:
      mail:
        plugin: email
        label: Email
        config:
          smtp_url: smtp://foyer@mail.example.com:587
          smtp_password: ${env:SMTP_PASSWORD}
          from: Example <login@example.com>
          domains: [example.com]
          addresses: [guest@example.org]
    apps:
      whoami:
        url: http://localhost:8080
        upstream: builtin:whoami
        allow: {signed_in: true}
