package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Backup writes a consistent copy of a SQLite database to a new, private file.
func (s *Store) Backup(ctx context.Context, path string) error { return s.engine.backup(ctx, path) }

func (*postgres) backup(context.Context, string) error {
	return errors.New("the database is PostgreSQL; back it up with pg_dump")
}

func (s *sqlite) backup(ctx context.Context, path string) error {
	if err := createPrivate(path); errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%w; a backup overwrites nothing, so choose another name", err)
	} else if err != nil {
		return err
	}
	if _, err := s.pool.ExecContext(ctx, "VACUUM INTO $1", path); err != nil {
		return errors.Join(wrap(explainDiskError(err, path)), os.Remove(path))
	}
	// VACUUM INTO does not wait for the disk.
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// Progress is told how many of a table's rows have been copied.
type Progress func(table string, copied, total int64)

// CopyTo copies a snapshot of a SQLite database into an unused PostgreSQL one,
// wholly or not at all.
func (s *Store) CopyTo(ctx context.Context, target *Store, progress Progress) error {
	snapshot, err := s.engine.snapshot(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = snapshot.Rollback() }()
	return target.engine.load(ctx, snapshot, progress)
}

var errCannotCopy = errors.New("only a SQLite database can be copied, and only to PostgreSQL")

func (*postgres) snapshot(context.Context) (*sql.Tx, error) { return nil, errCannotCopy }

func (*sqlite) load(context.Context, *sql.Tx, Progress) error { return errCannotCopy }

func (s *sqlite) snapshot(ctx context.Context) (*sql.Tx, error) {
	tx, err := s.pool.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	return tx, wrap(err)
}

func (p *postgres) load(ctx context.Context, snapshot *sql.Tx, progress Progress) error {
	return p.transact(ctx, "SET LOCAL idle_in_transaction_session_timeout = 0; "+takeWriteLock, func(tx *sql.Conn) error {
		return withPgx(tx, func(conn *pgx.Conn) error { return copyTables(ctx, snapshot, conn, progress) })
	})
}

func copyTables(ctx context.Context, from *sql.Tx, to *pgx.Conn, progress Progress) error {
	var used bool
	if err := to.QueryRow(ctx, "SELECT EXISTS (SELECT FROM root_keys)").Scan(&used); err != nil {
		return wrap(err)
	}
	if used {
		return errors.New("the target schema already holds an installation; choose another, or drop it first")
	}
	for _, table := range dataTables {
		if err := copyTable(ctx, from, to, table.name, progress); err != nil {
			return fmt.Errorf("copying %s: %w", table.name, err)
		}
	}
	// Voids and open questions hold positions in the feed, so its numbering must go on.
	var head int64
	if err := from.QueryRowContext(ctx, "SELECT max(seq) FROM changes").Scan(&head); err != nil {
		return wrap(err)
	}
	if _, err := to.Exec(ctx, "UPDATE changes SET seq = $1", head); err != nil {
		return wrap(err)
	}
	_, err := to.Exec(ctx, "ANALYZE "+strings.Join(allTables(), ", "))
	return wrap(err)
}

func copyTable(ctx context.Context, from *sql.Tx, to *pgx.Conn, table string, progress Progress) error {
	var copied, total int64
	if err := from.QueryRowContext(ctx, "SELECT count(*) FROM "+table).Scan(&total); err != nil {
		return err
	}
	rows, err := from.QueryContext(ctx, "SELECT * FROM "+table)
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.ColumnTypes()
	if err != nil {
		return err
	}
	names := make([]string, len(columns))
	for i, column := range columns {
		names[i] = column.Name()
	}

	next := func() ([]any, error) {
		if !rows.Next() {
			return nil, rows.Err()
		}
		if copied++; copied%10_000 == 0 && copied < total {
			progress(table, copied, total)
		}
		return scanForPostgres(rows, columns)
	}
	if _, err := to.CopyFrom(ctx, pgx.Identifier{table}, names, pgx.CopyFromFunc(next)); err != nil {
		return err
	}
	progress(table, copied, total)
	return nil
}

func scanForPostgres(rows *sql.Rows, columns []*sql.ColumnType) ([]any, error) {
	values := make([]any, len(columns))
	targets := make([]any, len(columns))
	for i := range values {
		targets[i] = &values[i]
	}
	if err := rows.Scan(targets...); err != nil {
		return nil, err
	}
	for i, column := range columns {
		switch value := values[i].(type) {
		case int64:
			if column.DatabaseTypeName() == "BOOLEAN" {
				values[i] = value != 0
			}
		case []byte:
			values[i] = append([]byte{}, value...) // not NULL
		}
	}
	return values, nil
}
