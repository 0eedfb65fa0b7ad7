package plugincmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/config"
)

func removeCommand(source sourceFunc) *cobra.Command {
	return &cobra.Command{
		Use:   "remove NAME",
		Short: "Delete a plugin that no provider uses, and its pins",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name := args[0]
			c, err := loadWhole(source)
			if err != nil {
				return fmt.Errorf("cannot tell whether %s is in use: %w", name, err)
			}
			if users := providersOf(c, name); len(users) > 0 {
				return fmt.Errorf("plugin %q is in use by %s; take that out of the configuration first", name, strings.Join(users, ", "))
			}
			options := c.RegistryOptions()
			path, err := options.Remove(name)
			if err != nil {
				return suggestPlugin(err, c, name)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Removed %s.\n", path)
			if files := options.Files(name); len(files) > 0 {
				fmt.Fprintf(cmd.OutOrStdout(), "The plugin %s is still installed as %s, which is used from now on.\n", name, files[0])
			}
			return nil
		},
	}
}

func loadWhole(source sourceFunc) (*config.Config, error) {
	from, err := source()
	if err != nil {
		return nil, err
	}
	return config.Load(from)
}

// providersOf lists, as ENV/ID, the providers that name a plugin.
func providersOf(c *config.Config, plugin string) []string {
	var users []string
	for _, env := range c.Environments {
		for _, p := range env.Providers {
			if p.Plugin == plugin {
				users = append(users, env.Name+"/"+p.ID)
			}
		}
	}
	slices.Sort(users)
	return users
}
