// Command foyer-provider-telegram is Foyer's plugin for Telegram.
package main

import (
	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/telegram"
)

func main() {
	core.Serve(telegram.Plugin)
}
