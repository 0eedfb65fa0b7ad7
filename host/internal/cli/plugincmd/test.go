package plugincmd

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/registry"
)

func testCommand(source sourceFunc) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "test BINARY",
		Short: "Check that a program, in any language, behaves as a plugin must",
		Args:  cobra.ExactArgs(1),
	}
	with := cmd.Flags().String("with", "", "a file with a provider's config block, to check refusals too")
	noTLS := cmd.Flags().Bool("no-tls", false, "connect without TLS, as plugins.options.NAME.tls: false does")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := loadPluginSettings(source)
		if err != nil {
			return err
		}
		t := &tester{ctx: cmd.Context(), out: cmd.OutOrStdout(), name: pluginName(args[0])}
		if *with != "" {
			if t.provider, err = config.LoadProvider(config.Source{Path: *with, Environ: os.Environ()}, t.name); err != nil {
				return err
			}
		}
		// The program may have any path and name, so it is copied to a directory of its own.
		dir, err := os.MkdirTemp("", "foyer-test-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		if err := copyProgram(args[0], registry.Path(dir, t.name)); err != nil {
			return err
		}
		if t.registry, err = trialRegistry(c, dir, t.name, *noTLS); err != nil {
			return err
		}
		defer t.registry.Close()
		return t.run()
	}
	return cmd
}

// trialRegistry runs a program in dir, which is not installed or pinned, with the settings of the named plugin.
func trialRegistry(c *config.Config, dir, name string, noTLS bool) (*registry.Registry, error) {
	options := c.RegistryOptions()
	plugin := options.Plugins[name]
	plugin.NoTLS, plugin.Debug = plugin.NoTLS || noTLS, false
	options.Plugins[name], options.Path, options.Dir, options.LockFile, options.NoProbe = plugin, nil, dir, "", true
	return registry.New(options)
}

func pluginName(path string) string {
	name := strings.TrimPrefix(strings.TrimSuffix(filepath.Base(path), ".exe"), registry.FilePrefix)
	if registry.CheckName(name) != nil {
		return "test"
	}
	return name
}
