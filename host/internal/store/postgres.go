package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	postgresReaders = 8
	postgresWriters = 4
)

// postgres has a pool for each of reading and writing, so that writers who wait
// for the lock cannot keep a node from hearing of revocations.
//
// It keeps nothing in a session, which a pooler may share with other clients. Reads
// name the schema, and each transaction makes its own settings.
type postgres struct {
	readers *sql.DB
	writers *sql.DB
	// schema is quoted.
	schema string
	// qualified holds each of this package's reads that has been run, as qualify returns it.
	qualified sync.Map

	connector *connector
	// dropListener ends the listener's present connection, if there is one.
	dropListener atomic.Pointer[context.CancelFunc]
	// recordings leads to commitGroups.
	recordings chan *recording
	// stop ends the engine's goroutines.
	stop func()
}

// tableReference matches a table in a query. Queries must join with JOIN, not with a comma.
var tableReference = regexp.MustCompile(`\b(FROM|JOIN)\s+(` + strings.Join(allTables(), "|") + `)\b`)

// requireWritable, put before a SELECT, changes nothing and makes it fail in a read-only session. A standby may
// lag, and show a revoked credential as good. A pooler can change the session between any two statements, so each
// must make this test itself.
const requireWritable = "WITH writable AS (UPDATE %s.write_lock SET id = id WHERE false) "

// qualify prepares a SELECT, which may have no WITH of its own, to run outside a transaction.
func (p *postgres) qualify(query string) string {
	if known, ok := p.qualified.Load(query); ok {
		return known.(string)
	}
	qualified := tableReference.ReplaceAllString(query, "$1 "+strings.ReplaceAll(p.schema, "$", "$$")+".$2")
	if p.connector.needsPrimary {
		qualified = fmt.Sprintf(requireWritable, p.schema) + qualified
	}
	p.qualified.Store(query, qualified)
	return qualified
}

// postgresReader is the runner outside transactions.
type postgresReader struct{ *postgres }

func (r postgresReader) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	return r.readers.QueryContext(ctx, r.qualify(query), args...)
}

func (postgresReader) ExecContext(context.Context, string, ...any) (sql.Result, error) {
	return nil, errReadOnly
}

func (p *postgres) read(ctx context.Context, do func(context.Context, runner) error) error {
	ctx, cancel := context.WithTimeout(ctx, dbTimeout)
	defer cancel()
	return p.retryIfDisconnected(ctx, func() error { return do(ctx, postgresReader{p}) })
}

// retryIfDisconnected runs a step that is safe to repeat, and runs it again if its connection
// was dead or read-only. It also drops the idle connections and the listener's: after a restart
// or a failover they are no better, and each would fail one request.
func (p *postgres) retryIfDisconnected(ctx context.Context, step func() error) error {
	err := step()
	if err == nil || isRefusal(err) || errors.Is(ctx.Err(), context.Canceled) {
		return err
	}
	for pool, size := range map[*sql.DB]int{p.readers: postgresReaders, p.writers: postgresWriters} {
		pool.SetMaxIdleConns(0)
		pool.SetMaxIdleConns(size)
	}
	if drop := p.dropListener.Load(); drop != nil {
		(*drop)()
	}
	if ctx.Err() != nil {
		return err
	}
	return step()
}

// isRefusal reports whether the server has refused a statement, and kept the connection.
func isRefusal(err error) bool {
	refusal, answered := errors.AsType[*pgconn.PgError](err)
	return answered && refusal.SeverityUnlocalized == "ERROR" && !isReadOnlyError(err)
}

func (p *postgres) write(ctx context.Context, exclusive bool, do func(context.Context, runner) error) error {
	// Cancelling a transaction closes its connection, so a visitor's disconnect does not
	// cancel it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*dbTimeout)
	defer cancel()
	// Either fails in a read-only session, while the transaction can still be begun again.
	first := p.qualify("SELECT")
	if exclusive {
		first = takeWriteLock
	}
	return p.transact(ctx, first, func(tx *sql.Conn) error { return do(ctx, tx) })
}

const takeWriteLock = "SELECT FROM write_lock FOR UPDATE"

// transact runs the statements in first, and then do, in one transaction.
func (p *postgres) transact(ctx context.Context, first string, do func(tx *sql.Conn) error) error {
	var tx *sql.Conn
	err := p.retryIfDisconnected(ctx, func() (err error) {
		tx, err = p.begin(ctx, first)
		return err
	})
	if err != nil {
		return wrap(err)
	}
	defer rollBack(ctx, tx)
	if err := do(tx); err != nil {
		return err
	}
	return wrap(withPgx(tx, func(conn *pgx.Conn) error {
		if conn.PgConn().TxStatus() == 'I' {
			return nil // do has sent the commit along with its last statements
		}
		outcome, err := conn.Exec(ctx, "COMMIT")
		if err == nil && outcome.String() != "COMMIT" {
			return pgx.ErrTxCommitRollback
		}
		return err
	}))
}

// begin takes one round trip. Each statement must see what the lock's last holder
// committed. A node that freezes in a transaction must not hold that lock for long. A
// revocation must be on disk when it is acknowledged, whatever the database's default.
func (p *postgres) begin(ctx context.Context, first string) (*sql.Conn, error) {
	tx, err := p.writers.Conn(ctx)
	if err != nil {
		return nil, err
	}
	_, err = tx.ExecContext(ctx, `
		BEGIN ISOLATION LEVEL READ COMMITTED;
		SET LOCAL search_path = `+p.schema+`, pg_temp;
		SET LOCAL idle_in_transaction_session_timeout = '5s';
		SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
		`+first)
	if err != nil {
		rollBack(ctx, tx)
		return nil, err
	}
	return tx, nil
}

// rollBack ends a transaction that is still open, and returns its connection to the pool.
func rollBack(ctx context.Context, tx *sql.Conn) {
	_ = withPgx(tx, func(conn *pgx.Conn) error {
		if conn.PgConn().TxStatus() == 'I' {
			return nil
		}
		if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
			return conn.Close(ctx) // which rolls back too
		}
		return nil
	})
	_ = tx.Close()
}

func withPgx(conn *sql.Conn, do func(*pgx.Conn) error) error {
	return conn.Raw(func(driverConn any) error { return do(driverConn.(*stdlib.Conn).Conn()) })
}

var postgresDialect = dialect{
	skipLocked: " FOR UPDATE SKIP LOCKED", notifyChange: " RETURNING pg_notify('foyer_changes', '')",
	lock: "SELECT pg_advisory_xact_lock($1)", optimistic: true,
}

func (*postgres) dialect() *dialect { return &postgresDialect }

func (p *postgres) close() error {
	p.stop()
	return errors.Join(p.readers.Close(), p.writers.Close())
}
