# Sign in with a password in an LDAP directory. See docs/providers/ldap.md.
#   bin/foyer check --config configs/providers/ldap.yaml
#   bin/foyer serve --config configs/providers/ldap.yaml
listen: 127.0.0.1:8080
data_dir: ../data/ldap
plugins: {dir: ../../bin}
environments:
  example:
    url: http://localhost:8080/auth
    providers:
      directory:
        plugin: ldap
        label: Company directory
        allow: {groups: ["directory:staff"]}
        config:
          url: ldaps://ldap.example.com
          preset: openldap   # or active_directory
          bind_dn: cn=foyer,ou=services,dc=example,dc=com
          bind_password: ${env:LDAP_BIND_PASSWORD}
          base_dn: ou=people,dc=example,dc=com
          group_base_dn: ou=groups,dc=example,dc=com
    apps:
      whoami:
        url: http://localhost:8080
        upstream: builtin:whoami
        allow: {signed_in: true}
