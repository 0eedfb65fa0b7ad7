plugins: {dir: ../../bin}
environments:
  notes:
    url: http://localhost:8080/auth
    providers:
      local: {plugin: local, label: Name and password}
    roles:
      admin: {permissions: ["*"]}
    apps:
      # This program. It has no upstream, since it serves itself.
      notes:
        url: http://localhost:8080
        allow: {signed_in: true}
