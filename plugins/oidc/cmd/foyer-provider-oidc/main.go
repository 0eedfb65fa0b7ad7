// Command foyer-provider-oidc is Foyer's plugin for OpenID Connect.
package main

import (
	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/oidc"
)

func main() {
	core.Serve(oidc.Plugin)
}
