// Command foyer-provider-discord is Foyer's plugin for Discord.
package main

import (
	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/discord"
)

func main() {
	core.Serve(discord.Plugin)
}
