package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	// connectionLifetime bounds the stay with a server that the database's name no longer leads to.
	connectionLifetime = 5 * time.Minute
	// reconnectWait spares a read-only server a new connection for each query.
	reconnectWait = 250 * time.Millisecond
)

var errReadOnlyServer = errors.New("the server is read-only: it is a standby, or has default_transaction_read_only on")

// isReadOnlyError reports whether a statement failed because its session is read-only.
func isReadOnlyError(err error) bool {
	const readOnlyTransaction = "25006"
	failure, answered := errors.AsType[*pgconn.PgError](err)
	return answered && failure.Code == readOnlyTransaction
}

// connector makes the connections of the pools and of the listener.
type connector struct {
	config   *pgx.ConnConfig
	lifetime time.Duration
	// needsPrimary is set unless the store only reads.
	needsPrimary bool

	// poolerFound turns named prepared statements off, since the next transaction may run in
	// another session, and another client in this one.
	poolerFound atomic.Bool
	// readOnlyAt is when a connection last failed for want of a server that takes writes.
	readOnlyAt atomic.Pointer[time.Time]
	// skippedHosts is how many of the URL's hosts are moved to the end. A silent host takes all the time
	// that a query has, so the next connection must start with another.
	skippedHosts atomic.Int64
}

// mayBePooled also goes by the URL's default_query_exec_mode, which is changed to suit a pooler.
func (c *connector) mayBePooled() bool {
	return c.poolerFound.Load() || c.config.DefaultQueryExecMode != pgx.QueryExecModeCacheStatement
}

func (c *connector) openPool(size int) *sql.DB {
	pool := sql.OpenDB(c)
	pool.SetMaxOpenConns(size)
	pool.SetMaxIdleConns(size)
	pool.SetConnMaxLifetime(c.lifetime)
	return pool
}

func (*connector) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

// connectingKey marks the context of a dial that is for a session, and not for a cancel request.
type connectingKey struct{}

// Connect returns a *stdlib.Conn.
func (c *connector) Connect(ctx context.Context) (driver.Conn, error) {
	if at := c.readOnlyAt.Load(); at != nil && time.Since(*at) < reconnectWait {
		return nil, errReadOnlyServer
	}
	config, skipped := c.newConfig(), c.skippedHosts.Load()
	rotateHosts(&config.Config, skipped)
	conn, err := stdlib.GetConnector(*config).Connect(context.WithValue(ctx, connectingKey{}, true))
	if errors.Is(err, context.DeadlineExceeded) || pgconn.Timeout(err) {
		c.skippedHosts.CompareAndSwap(skipped, skipped+1)
	}
	if errors.Is(err, errReadOnlyServer) {
		c.readOnlyAt.Store(new(time.Now()))
	}
	if err == nil && c.poolerFound.Load() && config.DefaultQueryExecMode != pgx.QueryExecModeExec {
		_ = conn.Close() // it was configured before the pooler was found
		return c.Connect(ctx)
	}
	return conn, err
}

// preferPrimary restricts config to servers that take writes, if one answers. A standby may lag.
func preferPrimary(ctx context.Context, config *pgx.ConnConfig) {
	if conn, err := (&connector{config: config.Copy(), needsPrimary: true}).Connect(ctx); err == nil {
		_ = conn.Close()
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
}

// rotateHosts moves the first n hosts to the end. A host's entries, with TLS and without, keep their order.
func rotateHosts(config *pgconn.Config, n int64) {
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	entries := append([]*pgconn.FallbackConfig{first}, config.Fallbacks...)
	starts := []int{0}
	for i := 1; i < len(entries); i++ {
		if entries[i].Host != entries[i-1].Host || entries[i].Port != entries[i-1].Port {
			starts = append(starts, i)
		}
	}
	start := starts[n%int64(len(starts))]
	entries = slices.Concat(entries[start:], entries[:start])
	config.Host, config.Port, config.TLSConfig, config.Fallbacks = entries[0].Host, entries[0].Port, entries[0].TLSConfig, entries[1:]
}

// newConfig returns the settings of one connection.
func (c *connector) newConfig() *pgx.ConnConfig {
	config := c.config.Copy()
	if c.poolerFound.Load() {
		config.DefaultQueryExecMode = pgx.QueryExecModeExec
	}
	var isDirect atomic.Bool
	// An error here makes pgx try the URL's next host.
	config.ValidateConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		if err := c.checkSession(ctx, conn); err != nil {
			return err
		}
		isDirect.Store(!c.mayBePooled())
		if checkTargetSessionAttrs := c.config.ValidateConnect; checkTargetSessionAttrs != nil {
			return checkTargetSessionAttrs(ctx, conn)
		}
		return nil
	}
	// As pgx drops a connection, it cancels its query over a second one. The two together can
	// crash PgBouncer 1.18, and all its clients with it.
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if ctx.Value(connectingKey{}) == nil && !isDirect.Load() {
			return nil, errors.ErrUnsupported
		}
		return c.config.DialFunc(ctx, network, address)
	}
	// False closes the connection.
	config.OnPgError = func(conn *pgconn.PgConn, err *pgconn.PgError) bool {
		return c.config.OnPgError(conn, err) && (!c.needsPrimary || !isReadOnlyError(err))
	}
	return config
}

// checkSession detects a pooler, which makes up the process id that it announces, and refuses a read-only
// session. It leaves that session in a transaction, so that a pooler closes it and does not lend it again.
func (c *connector) checkSession(ctx context.Context, conn *pgconn.PgConn) error {
	query := "SELECT pg_backend_pid(), current_setting('transaction_read_only')"
	if c.needsPrimary {
		query = "BEGIN; " + query
	}
	results, err := conn.Exec(ctx, query).ReadAll()
	if err != nil {
		return err
	}
	row := results[len(results)-1].Rows[0]
	pid, readOnly := string(row[0]), string(row[1])
	if pid != strconv.FormatUint(uint64(conn.PID()), 10) {
		c.poolerFound.Store(true)
	}
	if !c.needsPrimary {
		return nil
	}
	if readOnly != "off" {
		return errReadOnlyServer
	}
	return conn.Exec(ctx, "ROLLBACK").Close()
}
