// Foyer is a sign-in gateway whose identity providers are drop-in programs.
package main

import (
	"os"

	"github.com/foyer-auth/foyer/host/internal/cli"
)

func main() {
	os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
