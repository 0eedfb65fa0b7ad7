// Command foyer-provider-ldap is Foyer's plugin for LDAP directories.
package main

import (
	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/ldap"
)

func main() {
	core.Serve(ldap.Plugin)
}
