package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/node"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func databaseCommand(g *globals) *cobra.Command {
	backup := &cobra.Command{
		Use: "backup FILE", Short: "Write a consistent copy of the SQLite database, even while serving", Args: cobra.ExactArgs(1),
		RunE: g.onDatabase(func(cmd *cobra.Command, cfg *config.Config, db *store.Store, args []string) error {
			return done(cmd, db.Backup(cmd.Context(), args[0]),
				"Wrote %s. It opens only with %s, so keep that too.", args[0], secretOf(cfg))
		}),
	}

	var url, schema string
	duplicate := &cobra.Command{
		Use: "copy --to URL", Short: "Copy the SQLite database to PostgreSQL, logins included", Args: cobra.NoArgs,
		Long: "Copy the SQLite database to PostgreSQL, logins included.\nStop the server first: what it writes afterwards stays behind.",
		RunE: g.onDatabase(func(cmd *cobra.Command, cfg *config.Config, db *store.Store, _ []string) error {
			target, err := store.OpenPostgres(cmd.Context(), url, cmp.Or(schema, cfg.DatabaseSchema))
			if err != nil {
				return err
			}
			err = db.CopyTo(cmd.Context(), target, func(table string, copied, total int64) {
				say(cmd, "%-11s %d of %d", table, copied, total)
			})
			return done(cmd, errors.Join(err, target.Close()), "Copied. Now set database to that URL, and secret to %s.", secretOf(cfg))
		}),
	}
	duplicate.Flags().StringVar(&url, "to", "", "a postgres:// `URL`; PGPASSWORD may hold its password")
	duplicate.Flags().StringVar(&schema, "schema", "", "the schema there (default: database_schema)")
	requireFlags(duplicate, "to")
	return group("db", "Back up or move the database", backup, duplicate)
}

func (g *globals) onDatabase(work func(*cobra.Command, *config.Config, *store.Store, []string) error) runner {
	return func(cmd *cobra.Command, args []string) error {
		cfg, err := g.load()
		if err != nil {
			return err
		}
		n, err := node.Open(cmd.Context(), cfg, nil)
		if err != nil {
			return err
		}
		return errors.Join(work(cmd, cfg, n.Store, args), n.Close())
	}
}

func secretOf(cfg *config.Config) string {
	if cfg.Secret != "" {
		return "the configured secret"
	}
	return "the secret in " + node.SecretPath(cfg)
}
