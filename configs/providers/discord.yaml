# Sign in with Discord. See docs/providers/discord.md.
#   bin/foyer check --config configs/providers/discord.yaml
#   bin/foyer serve --config configs/providers/discord.yaml
listen: 127.0.0.1:8080
data_dir: ../data/discord
plugins: {dir: ../../bin}
environments:
  example:
    url: http://localhost:8080/auth
    providers:
      discord:
        plugin: discord
        label: Discord
        # Members of this server who have this role.
        allow: {groups: ["discord:100000000000000001/200000000000000002"]}
        config:
          client_id: ${env:DISCORD_CLIENT_ID}
          client_secret: ${env:DISCORD_CLIENT_SECRET}
          servers: ["100000000000000001"]
    apps:
      whoami:
        url: http://localhost:8080
        upstream: builtin:whoami
        allow: {signed_in: true}
