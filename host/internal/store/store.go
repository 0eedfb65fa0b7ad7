// Package store owns the database and all SQL, for SQLite and PostgreSQL alike.
//
// Exclusive transactions run one at a time across all nodes. That is what keeps linking free
// of races, the audit log a single chain, and the feed of changes in the order of their
// commits.
package store

import (
	"context"
	"database/sql"
	"errors"
	"hash/crc64"
	"time"
)

// ErrNotFound means that a query for one row found none.
var ErrNotFound = errors.New("not found")

// runner sends statements to a pool, a connection or a transaction.
type runner interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// engine is what differs between the databases.
type engine interface {
	// read runs do outside any transaction, perhaps more than once.
	read(ctx context.Context, do func(context.Context, runner) error) error
	// write runs do in a transaction: alone if exclusive, else perhaps beside others.
	write(ctx context.Context, exclusive bool, do func(context.Context, runner) error) error
	dialect() *dialect
	// commitRecording ends the first run of [Store.OptimisticTx], for an engine whose dialect is optimistic.
	commitRecording(ctx context.Context, rec *recording) error
	watchChanges(ctx context.Context, wake func())
	backup(ctx context.Context, path string) error
	// A database is copied from one engine's snapshot into another's load.
	snapshot(ctx context.Context) (*sql.Tx, error)
	load(ctx context.Context, snapshot *sql.Tx, progress Progress) error
	close() error
}

// dialect is the SQL that differs between the databases. SQLite, with its one writer, needs none of it.
type dialect struct {
	// skipLocked ends a sweep's SELECT. A Tx may be renewing a row, and waiting for it could deadlock.
	skipLocked string
	// notifyChange follows an INSERT into changes, to tell other nodes at the commit.
	notifyChange string
	// lock takes a lock by number until the transaction ends.
	lock string
	// optimistic means that there are round trips to save.
	optimistic bool
}

// Store is an open, migrated database.
type Store struct {
	engine    engine
	mode      Mode
	intercept Interceptor
	now       func() time.Time
	onChange  func(account string)
}

// Interceptor wraps each read and each transaction, so that a test can fail or stall it.
type Interceptor func(ctx context.Context, isWrite bool, run func() error) error

// Replace swaps the clock and wraps the engine, where the argument is not nil.
// It is for tests, before the store's first use.
func (s *Store) Replace(now func() time.Time, intercept Interceptor) {
	if now != nil {
		s.now = now
	}
	s.intercept = intercept
}

func (s *Store) run(ctx context.Context, isWrite bool, run func() error) error {
	if s.intercept != nil {
		return s.intercept(ctx, isWrite, run)
	}
	return run()
}

// Clock is the node's one source of the time.
func (s *Store) Clock() func() time.Time { return s.now }

// IsReadOnly reports whether the store refuses transactions.
func (s *Store) IsReadOnly() bool { return s.mode.IsReadOnly() }

// Close releases the database.
func (s *Store) Close() error { return s.engine.close() }

// OnChange has notify called for each account that a transaction of this process changes,
// before ExclusiveTx returns. Call it before the first transaction.
func (s *Store) OnChange(notify func(account string)) { s.onChange = notify }

// Read returns one environment's queries, for use while ctx lasts.
func (s *Store) Read(ctx context.Context, env string) Reader {
	return Reader{env: env, now: s.now, run: func(do func(context.Context, runner) error) error {
		return s.run(ctx, false, func() error { return s.engine.read(ctx, do) })
	}}
}

// ExclusiveTx runs do in a transaction, while no other exclusive one runs on any node.
func (s *Store) ExclusiveTx(ctx context.Context, env string, do func(*ExclusiveTx) error) error {
	tx := &ExclusiveTx{}
	err := s.write(ctx, env, true, func(inner Tx) error {
		tx.Tx = inner
		return tx.runAll(do)
	})
	s.notifyChanged(tx)
	return err
}

// notifyChanged is called even after a failed commit, whose outcome may be unknown.
func (s *Store) notifyChanged(tx *ExclusiveTx) {
	if s.onChange != nil {
		for _, account := range tx.changed {
			s.onChange(account)
		}
	}
}

// Tx runs do in a transaction that does not take the exclusive lock. Each statement of [Tx]
// locks only one row, so it is safe beside any other.
func (s *Store) Tx(ctx context.Context, env string, do func(Tx) error) error {
	return s.write(ctx, env, false, do)
}

func (s *Store) write(ctx context.Context, env string, exclusive bool, do func(Tx) error) error {
	if s.IsReadOnly() {
		return errReadOnly
	}
	return s.run(ctx, true, func() error {
		return s.engine.write(ctx, exclusive, func(ctx context.Context, run runner) error {
			inTx := func(statement func(context.Context, runner) error) error { return statement(ctx, run) }
			return do(Tx{Reader{env: env, now: s.now, run: inTx}, s.engine.dialect()})
		})
	})
}

// Reader queries one environment. Every statement gets the environment as $1,
// so that none can forget it.
type Reader struct {
	env string
	now func() time.Time
	run func(func(context.Context, runner) error) error
	// recording is set in the first run of an optimistic transaction.
	recording *recording
}

// Tx adds the writes that need no lock.
type Tx struct {
	Reader
	dialect *dialect
}

// lock waits until no other transaction, on any node, has locked the name in this environment.
func (b Tx) lock(name string) error {
	if b.dialect.lock == "" {
		return nil
	}
	_, err := b.execGlobal(b.dialect.lock, lockNumber(b.env+" "+name))
	return err
}

func lockNumber(name string) int64 {
	return int64(crc64.Checksum([]byte("foyer/"+name), crc64.MakeTable(crc64.ISO)))
}

// ExclusiveTx adds the writes to accounts, sessions, tokens and the audit log.
type ExclusiveTx struct {
	Tx
	changed []string
	voided  bool
	last    []func() error
}

// BeforeCommit has do run after the rest of the transaction.
func (tx *ExclusiveTx) BeforeCommit(do func() error) { tx.last = append(tx.last, do) }

func (tx *ExclusiveTx) runAll(do func(*ExclusiveTx) error) error {
	err := do(tx)
	for i := 0; err == nil && i < len(tx.last); i++ {
		err = tx.last[i]()
	}
	if err != nil {
		tx.changed = nil
		return err
	}
	return tx.publishChanges()
}

// Now is the present, at the precision that the database keeps.
func (r Reader) Now() time.Time { return time.UnixMilli(r.now().UnixMilli()).UTC() }

// Page selects part of a list by keyset.
type Page struct {
	// After is the key of the last row of the page before.
	After string
	Limit int
}
