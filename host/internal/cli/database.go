package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/node"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func databaseCommand(g *globalFlags) *cobra.Command {
	backup := &cobra.Command{
		Use: "backup FILE", Short: "Write a consistent copy of the SQLite database, even while serving", Args: cobra.ExactArgs(1),
		RunE: g.withDatabase(store.ReadUnmigrated, func(cmd *cobra.Command, cfg *config.Config, db *store.Store, args []string) error {
			return printOnSuccess(cmd, db.Backup(cmd.Context(), args[0]),
				"Wrote %s. Restoring it needs %s, so back that up too.", args[0], describeSecret(cfg))
		}),
	}

	var url, schema string
	copyCommand := &cobra.Command{
		Use: "copy --to URL", Short: "Copy the SQLite database to PostgreSQL, sessions included", Args: cobra.NoArgs,
		Long: "Copy the SQLite database to PostgreSQL, sessions included.\nStop the server first: what it writes afterwards is not copied.",
		RunE: g.withDatabase(store.Read, func(cmd *cobra.Command, cfg *config.Config, db *store.Store, _ []string) error {
			target, err := store.OpenPostgres(cmd.Context(), url, cmp.Or(schema, cfg.DatabaseSchema), store.Create)
			if err != nil {
				return err
			}
			err = db.CopyTo(cmd.Context(), target, func(table string, copied, total int64) {
				printLine(cmd, "%-11s %d of %d", table, copied, total)
			})
			return printOnSuccess(cmd, errors.Join(err, target.Close()),
				"Copied. Now set database to that URL, and secret to %s.", describeSecret(cfg))
		}),
	}
	copyCommand.Flags().StringVar(&url, "to", "", "a postgres:// `URL`; PGPASSWORD may hold its password")
	copyCommand.Flags().StringVar(&schema, "schema", "", "the schema there (default: database_schema)")
	requireFlags(copyCommand, "to")
	return commandGroup("db", "Back up, move or clean up the database", backup, copyCommand, deleteEnvironmentCommand(g))
}

func (g *globalFlags) withDatabase(mode store.Mode, work func(*cobra.Command, *config.Config, *store.Store, []string) error) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		cfg, err := g.load()
		if err != nil {
			return err
		}
		n, err := node.Open(cmd.Context(), cfg, mode, nil)
		if err != nil {
			return err
		}
		return errors.Join(work(cmd, cfg, n.Store, args), n.Close())
	}
}

func describeSecret(cfg *config.Config) string {
	if cfg.Secret != "" {
		return "the configured secret"
	}
	return "the secret in " + node.SecretPath(cfg)
}
