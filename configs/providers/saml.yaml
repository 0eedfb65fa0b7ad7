# Sign in with SAML 2.0. See docs/providers/saml.md.
#   bin/foyer check --config configs/providers/saml.yaml
#   bin/foyer serve --config configs/providers/saml.yaml
listen: 127.0.0.1:8080
data_dir: ../data/saml
plugins: {dir: ../../bin}
environments:
  example:
    url: http://localhost:8080/auth
    providers:
      corp:
        plugin: saml
        label: Example SSO
        allow: {groups: ["corp:staff"]}
        trust_email: true   # only if people cannot edit their own address at the IdP
        config:
          metadata_url: https://idp.example.com/saml/metadata
          name_id_format: persistent
          attributes: {groups: memberOf}
    apps:
      whoami:
        url: http://localhost:8080
        upstream: builtin:whoami
        allow: {signed_in: true}
