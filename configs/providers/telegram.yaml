# Sign in with Telegram. See docs/providers/telegram.md.
#   bin/foyer check --config configs/providers/telegram.yaml
#   bin/foyer serve --config configs/providers/telegram.yaml
listen: 127.0.0.1:8080
data_dir: ../data/telegram
plugins: {dir: ../../bin}
trusted_proxies: [127.0.0.1/32]   # the proxy that serves https://app.example.com
environments:
  example:
    url: https://app.example.com/auth
    providers:
      telegram:
        plugin: telegram
        label: Telegram
        # Without a rule, anyone with a Telegram account can sign in.
        allow: {subjects: ["telegram:user/123456789"]}
        config:
          client_id: ${env:TELEGRAM_CLIENT_ID}
          client_secret: ${env:TELEGRAM_CLIENT_SECRET}
        # For the older widget flow:
        # config: {mode: widget, bot_token: "${env:TELEGRAM_BOT_TOKEN}"}
    apps:
      whoami:
        url: https://app.example.com
        upstream: builtin:whoami
        allow: {signed_in: true}
