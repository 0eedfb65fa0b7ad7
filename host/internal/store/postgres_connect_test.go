package store

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/foyer-auth/foyer/host/internal/postgrestest"
)

// ownDatabase is a PostgreSQL database whose settings and connections are one test's alone.
type ownDatabase struct {
	name, url string
	admin     *sql.DB
}

func newOwnDatabase(t *testing.T) ownDatabase {
	postgresDatabase(t)
	d := ownDatabase{name: "test_" + strings.ToLower(rand.Text()), admin: must(sql.Open("pgx", postgrestest.URL(t)))}
	t.Cleanup(func() { _ = d.admin.Close() })
	must(d.admin.Exec("CREATE DATABASE " + d.name))
	d.url = strings.Replace(postgrestest.URL(t), "/postgres?", "/"+d.name+"?", 1)
	return d
}

// serve opens the database as a node does, with its listener.
func (d ownDatabase) serve(t *testing.T, lifetime time.Duration) *Store {
	db := must(openPostgres(t.Context(), d.url, "foyer", Create, lifetime))
	var watching sync.WaitGroup
	watching.Go(func() { db.WatchChanges(t.Context(), func() {}) })
	t.Cleanup(func() {
		watching.Wait()
		_ = db.Close()
	})
	eventually(t, "it listens", d.hasListener)
	return db
}

func (d ownDatabase) connections(condition string, args ...any) (n int) {
	query := "SELECT count(*) FROM pg_stat_activity WHERE datname = '" + d.name + "' AND application_name = 'foyer' AND " + condition
	check(d.admin.QueryRow(query, args...).Scan(&n))
	return n
}

func (d ownDatabase) hasListener() bool { return d.connections("query LIKE '%LISTEN%'") > 0 }

// setReadOnly reaches the sessions that are open, and so is for the whole server.
func (d ownDatabase) setReadOnly(value string) {
	must(d.admin.Exec("ALTER SYSTEM SET default_transaction_read_only = " + value))
	must(d.admin.Exec("SELECT pg_reload_conf()"))
}

func eventually(t *testing.T, what string, met func() bool) {
	t.Helper()
	for end := time.Now().Add(20 * time.Second); !met(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// usesOf lists each way in which a store reaches the database.
func usesOf(ctx context.Context, db *Store) map[string]func() error {
	return map[string]func() error{
		"read": func() error { return errorOf(db.LastChange(ctx)) },
		"transaction that only reads": func() error {
			return db.Tx(ctx, "prod", func(tx Tx) error { return errorOf(tx.EntryUsage(SpentSpace)) })
		},
		"exclusive transaction": func() error {
			return db.ExclusiveTx(ctx, "prod", func(tx *ExclusiveTx) error { tx.MarkChanged("a"); return nil })
		},
	}
}

func TestConnectionsThatTurnReadOnlyAreDropped(t *testing.T) {
	d := newOwnDatabase(t)
	db := d.serve(t, connectionLifetime)
	defer d.setReadOnly("off")
	uses := usesOf(t.Context(), db)
	for name, use := range uses {
		for _, fillPool := range uses {
			check(fillPool())
		}
		d.setReadOnly("on")
		eventually(t, "the "+name+" is refused", func() bool { return errors.Is(use(), errReadOnlyServer) })
		eventually(t, "no connection is left", func() bool { return d.connections("true") == 0 })
		d.setReadOnly("off")
		eventually(t, "the "+name+" works again", func() bool { return use() == nil })
	}
	eventually(t, "it listens again", d.hasListener)
}

func TestAReadOnlyServerOpensOnlyForReading(t *testing.T) {
	d := newOwnDatabase(t)
	check(must(OpenPostgres(t.Context(), d.url, "foyer", Create)).Close())
	must(d.admin.Exec("ALTER DATABASE " + d.name + " SET default_transaction_read_only = on"))
	for _, mode := range []Mode{Create, Write} {
		if _, err := OpenPostgres(t.Context(), d.url, "foyer", mode); !errors.Is(err, errReadOnlyServer) {
			t.Errorf("mode %d: %v", mode, err)
		}
	}
	for _, mode := range []Mode{Read, ReadUnmigrated} {
		db := must(OpenPostgres(t.Context(), d.url+"&target_session_attrs=read-only", "foyer", mode))
		must(db.LastChange(t.Context()))
		check(db.Close())
	}
}

func TestTheURLsTargetSessionAttrsStillApply(t *testing.T) {
	d := newOwnDatabase(t)
	for attrs, opens := range map[string]bool{"primary": true, "read-write": true, "prefer-standby": true, "standby": false} {
		db, err := OpenPostgres(t.Context(), d.url+"&target_session_attrs="+attrs, "foyer", Create)
		if err == nil {
			check(db.Close())
		}
		if opens != (err == nil) {
			t.Errorf("%s: %v", attrs, err)
		}
	}
}

func TestASilentHostDoesNotHideTheNext(t *testing.T) {
	postgresDatabase(t)
	silent := must(net.Listen("tcp", "127.0.0.1:0"))
	defer silent.Close()
	c := &connector{config: must(pgx.ParseConfig(strings.Replace(postgrestest.URL(t), "@", "@"+silent.Addr().String()+",", 1)))}
	eventually(t, "a query with little time gets a connection", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		conn, err := c.Connect(ctx)
		return err == nil && conn.Close() == nil
	})
}

func TestEachHostIsStillTriedWithTLSFirst(t *testing.T) {
	for n, want := range []string{"a", "b", "a"} {
		config := must(pgconn.ParseConfig("postgres://foyer@a,b/app?sslmode=prefer"))
		rotateHosts(config, int64(n))
		if config.Host != want || config.TLSConfig == nil || len(config.Fallbacks) != 3 {
			t.Errorf("after %d: %s, with TLS %v", n, config.Host, config.TLSConfig != nil)
		}
	}
}

func TestEveryConnectionHasALifetime(t *testing.T) {
	d := newOwnDatabase(t)
	uses := usesOf(t.Context(), d.serve(t, 500*time.Millisecond))
	useAll := func() {
		for _, use := range uses {
			check(use())
		}
	}
	useAll()
	began := time.Now()
	eventually(t, "busy connections and the listener's are replaced", func() bool {
		useAll()
		return d.connections("backend_start < $1", began) == 0 && d.hasListener()
	})
}

// Here the process id is real, as it is behind a pooler that cannot be detected.
func TestAnExecModeForPoolersTurnsListeningOff(t *testing.T) {
	d := newOwnDatabase(t)
	for _, mode := range []string{"exec", "simple_protocol", "cache_describe", "describe_exec"} {
		db := must(OpenPostgres(t.Context(), d.url+"&default_query_exec_mode="+mode, "foyer", Create))
		ctx, cancel := context.WithCancel(t.Context())
		db.WatchChanges(ctx, func() {
			t.Errorf("it listens with %s", mode)
			cancel()
		})
		cancel()
		equal(t, count(t, db, "pg_prepared_statements"), 0)
		check(db.Close())
	}
}
