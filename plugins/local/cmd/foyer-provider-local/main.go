// Command foyer-provider-local is Foyer's plugin for password users.
package main

import (
	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/local"
)

func main() {
	core.Serve(local.Plugin)
}
