package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

//go:embed migrations
var migrations embed.FS

// errNewerDatabase means that a later release has migrated the database.
var errNewerDatabase = errors.New("the database is from a newer release of Foyer; upgrade this one")

func migrate(ctx context.Context, db *sql.DB, dialect goose.Dialect, dir string) error {
	files, err := fs.Sub(migrations, "migrations/"+dir)
	if err != nil {
		return err
	}
	// The global registry and the default table may belong to an embedding app.
	provider, err := goose.NewProvider(dialect, db, files,
		goose.WithDisableGlobalRegistry(true), goose.WithTableName("foyer_migrations"))
	if err != nil {
		return err
	}
	current, latest, err := provider.GetVersions(ctx)
	switch {
	case err != nil:
		return err
	case current > latest:
		return fmt.Errorf("%w (its schema is version %d, and this release knows %d)", errNewerDatabase, current, latest)
	case current < latest:
		_, err = provider.Up(ctx)
	}
	return err
}
