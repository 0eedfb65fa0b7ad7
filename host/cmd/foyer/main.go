// Foyer is a sign-in gateway whose identity providers are drop-in programs.
package main

import (
	"os"

	"github.com/foyer-auth/foyer/host/internal/cli"
	"github.com/foyer-auth/foyer/registry"
)

func main() {
	registry.Init()
	os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
