// Command foyer-provider-saml is Foyer's plugin for SAML 2.0.
package main

import (
	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/saml"
)

func main() {
	core.Serve(saml.Plugin)
}
