package nodetest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/postgrestest"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Database is a kind of database.
type Database string

// The values of FOYER_TEST_DATABASE.
const (
	SQLite   Database = "sqlite"
	Postgres Database = "postgres"
)

// databaseKeys is the part of the configuration that names the site's database.
func (s *Site) databaseKeys() string {
	if s.schema == "" {
		return ""
	}
	keys := fmt.Sprintf("\ndatabase: %s\ndatabase_schema: %s\n", postgrestest.URL(s.T), s.schema)
	if !strings.Contains(s.config, "\nsecret:") {
		keys += "secret: the-secret-that-all-nodes-of-a-site-share\n"
	}
	return keys
}

// Backup returns all that the database holds, as an operator would back it up.
func (n *Node) Backup() []byte {
	n.T.Helper()
	if n.schema != "" {
		return postgrestest.Dump(n.T, n.schema)
	}
	path := filepath.Join(filepath.Dir(n.Path), rand.Text())
	Must(n.T, n.Store.Backup(n.T.Context(), path))
	backup, err := os.ReadFile(path)
	Must(n.T, err)
	return backup
}

// tempRoot prefers memory, unless TMPDIR is set: on a disk, waiting for SQLite's commits takes most of a test's time.
func tempRoot() string {
	const memory = "/dev/shm"
	if _, err := os.Stat(memory); err == nil && os.Getenv("TMPDIR") == "" {
		return memory
	}
	return os.TempDir()
}

// ErrInjected is the error of a query that a test made fail.
var ErrInjected = errors.New("the test made this query fail")

// Intercept passes the node's reads and transactions through a function, which
// may fail or stall them, until it is called again. nil restores the database.
func (n *Node) Intercept(intercept store.Interceptor) {
	if intercept == nil {
		n.intercept.Store(nil)
		return
	}
	n.intercept.Store(&intercept)
}

func (n *Node) runQuery(ctx context.Context, isWrite bool, run func() error) error {
	if intercept := n.intercept.Load(); intercept != nil {
		return (*intercept)(ctx, isWrite, run)
	}
	return run()
}

// FailAll is a database that cannot be reached.
func FailAll(context.Context, bool, func() error) error { return ErrInjected }

// FailWrites is a database whose write lock someone else holds.
func FailWrites(_ context.Context, isWrite bool, run func() error) error {
	if isWrite {
		return ErrInjected
	}
	return run()
}

// BeforeNextWrite stalls the node's next transaction while do runs.
func (n *Node) BeforeNextWrite(do func()) {
	n.Intercept(func(_ context.Context, isWrite bool, run func() error) error {
		if isWrite {
			n.Intercept(nil)
			do()
		}
		return run()
	})
}
