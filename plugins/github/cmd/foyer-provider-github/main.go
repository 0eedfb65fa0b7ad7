// Command foyer-provider-github is Foyer's plugin for GitHub.
package main

import (
	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/github"
)

func main() {
	core.Serve(github.Plugin)
}
