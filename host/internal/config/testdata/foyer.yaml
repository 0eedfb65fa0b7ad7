listen: 127.0.0.1:9000
trusted_proxies: [10.0.0.1, 192.168.7.0/24]
limits: {logins_per_minute: 30}
environments:
  prod:
    url: https://Login.Example.com:443/
    branding:
      title: Café Zoë
    session:
      lifetime: 30d
    providers:
      staff:
        plugin: local
      corp:
        plugin: oidc
        allow: {groups: "corp:staff"}
        config:
          client_id: 123456789012345678
          client_secret: ${env:CORP_SECRET}
          scopes: openid
    roles:
      editor:
        permissions: ["wiki:*"]
        members: {emails: [Ann@Example.com]}
    apps:
      my-wiki:
        url: https://wiki.example.com
        upstream: http://127.0.0.1:3000
        allow: {roles: [editor]}
        public: [/healthz, /assets/]
        headers: {remote-user: login}
        rules:
          - {path: /edit/, methods: [post], require: "wiki:write"}
