package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/pressly/goose/v3/database"
)

// OpenPostgres opens the database at url, and touches only the named schema. Unless the mode
// is read-only, it uses only a server that takes writes, for reads too. Otherwise it prefers one.
func OpenPostgres(ctx context.Context, url, schema string, mode Mode) (*Store, error) {
	return openPostgres(ctx, url, schema, mode, connectionLifetime)
}

func openPostgres(ctx context.Context, url, schema string, mode Mode, lifetime time.Duration) (*Store, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The cause may quote the password.
		return nil, errors.New("the database URL is not of the form postgres://user:password@host:port/name")
	}
	config.RuntimeParams["application_name"] = "foyer"
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = dbTimeout
	}
	if mode.IsReadOnly() && config.ValidateConnect == nil {
		preferPrimary(ctx, config)
	}

	p := &postgres{
		connector: &connector{config: config, lifetime: lifetime, needsPrimary: !mode.IsReadOnly()},
		schema:    pgx.Identifier{schema}.Sanitize(), recordings: make(chan *recording),
	}
	p.readers, p.writers = p.connector.openPool(postgresReaders), p.connector.openPool(postgresWriters)
	untilClosed, stop := context.WithCancel(context.WithoutCancel(ctx))
	p.stop = stop
	go p.commitGroups(untilClosed)
	db := &Store{now: time.Now, engine: p, mode: mode}

	outdated, err := p.migrator(p.schema).isOutdated(ctx, p.readers, mode)
	switch {
	case errors.Is(err, ErrNoDatabase):
		return nil, errors.Join(fmt.Errorf("%w in the schema %s of %s at %s", err, schema, config.Database, config.Host), p.close())
	case outdated && mode == Read:
		db.engine, err = p.migratedCopy(ctx)
	case outdated:
		err = p.migrate(ctx, schema)
	}
	if err != nil {
		return nil, errors.Join(wrap(err), p.close())
	}
	if mode != Read {
		go p.analyzeAsTablesGrow(untilClosed)
	}
	return db, nil
}

func (p *postgres) migrator(schema string) migrator {
	table := schema + "." + versionTable
	literal := "E'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(table) + "'"
	return migrator{
		dialect: database.DialectPostgres, files: "migrations/postgres/*.sql", versionTable: table,
		hasVersionTable: "SELECT EXISTS (SELECT FROM pg_class WHERE oid = to_regclass(" + literal + "))",
	}
}

// migrate holds a lock, so that nodes that start together migrate once.
func (p *postgres) migrate(ctx context.Context, schema string) error {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	return p.transact(ctx, fmt.Sprintf("SELECT pg_advisory_xact_lock(%d)", lockNumber(schema)), func(tx *sql.Conn) error {
		// CREATE SCHEMA IF NOT EXISTS would need a right that a schema's owner may lack.
		var exists bool
		err := tx.QueryRowContext(ctx, "SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1)", schema).Scan(&exists)
		if err != nil {
			return err
		}
		if !exists {
			if _, err := tx.ExecContext(ctx, "CREATE SCHEMA "+p.schema); err != nil {
				return fmt.Errorf("creating the schema %s: %w", schema, err)
			}
		}
		return p.migrator(p.schema).migrate(ctx, tx)
	})
}

// postgresCopy reads from temporary tables, in one transaction that is never committed.
type postgresCopy struct {
	*postgres
	tx *sql.Conn
	// reading admits one query at a time.
	reading chan struct{}
}

// migratedCopy leaves the real tables as they are, since an earlier release may be serving from them.
func (p *postgres) migratedCopy(ctx context.Context) (engine, error) {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	tx, err := p.begin(ctx, `
		SET LOCAL idle_in_transaction_session_timeout = '10min';
		DO $$
		DECLARE
			source TEXT := current_schema();
			name   TEXT;
		BEGIN
			FOR name IN
				SELECT tablename FROM pg_tables
				WHERE schemaname = source AND tablename IN ('`+strings.Join(allTables(), "', '")+`')
			LOOP
				EXECUTE format('CREATE TEMPORARY TABLE %2$I (LIKE %1$I.%2$I INCLUDING ALL)', source, name);
				EXECUTE format('INSERT INTO pg_temp.%2$I SELECT * FROM %1$I.%2$I', source, name);
			END LOOP;
		END $$;
		-- The copy's sequence starts anew, among the ids that were copied.
		ALTER TABLE pg_temp.`+versionTable+` ALTER id RESTART WITH 1000000;
		SET LOCAL search_path = pg_temp, `+p.schema)
	if err != nil {
		return nil, err
	}
	if err := p.migrator("pg_temp").migrate(ctx, tx); err != nil {
		rollBack(ctx, tx)
		return nil, err
	}
	return &postgresCopy{postgres: p, tx: tx, reading: make(chan struct{}, 1)}, nil
}

func (c *postgresCopy) read(ctx context.Context, do func(context.Context, runner) error) error {
	if err := sendWithTimeout(ctx, c.reading, struct{}{}); err != nil {
		return err
	}
	defer func() { <-c.reading }()
	// A cancelled query would cost the connection, and the copy with it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dbTimeout)
	defer cancel()
	return do(ctx, c.tx)
}

func (c *postgresCopy) close() error {
	ctx, cancel := context.WithTimeout(context.Background(), dbTimeout)
	defer cancel()
	rollBack(ctx, c.tx)
	return c.postgres.close()
}
