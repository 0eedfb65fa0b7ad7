url: http://localhost:8080

providers:
  local:
    plugin: local
    label: Name and password

roles:
  admin:
    permissions: ["*"]
  reviewer:
    permissions: ["*:read", "*:review", "foyer:read"]
    members: {groups: ["local:reviewers"]}
  readonly:
    permissions: ["*:read"]
    members: {signed_in: true}

apps:
  whoami:
    url: http://localhost:8080
    upstream: builtin:whoami
    allow: {signed_in: true}
    rules:
      - {path: /review/, require: "whoami:review"}
