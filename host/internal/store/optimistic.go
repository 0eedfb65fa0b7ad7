package store

import (
	"context"
	"database/sql"
	"errors"
	"strings"
)

// errConflict means that an optimistic transaction stored nothing, and must be run under the lock.
var errConflict = errors.New("the transaction must be run under the lock")

// OptimisticTx has the effect of [Store.ExclusiveTx], but does not hold the lock across a round trip for
// each statement. do may run twice, so it must change nothing outside tx.
//
// On PostgreSQL, do first runs with no lock: its reads are answered and its writes are only recorded.
// Then all its statements are sent at once under the lock, and are committed only if each gives the
// result that do saw. If one does not, or if do fails, do runs again in an exclusive transaction.
func (s *Store) OptimisticTx(ctx context.Context, env string, do func(*ExclusiveTx) error) error {
	if !s.engine.dialect().optimistic || s.IsReadOnly() {
		return s.ExclusiveTx(ctx, env, do)
	}

	rec, tx := &recording{env: env, done: make(chan error, 1)}, &ExclusiveTx{Tx: Tx{dialect: s.engine.dialect()}}
	tx.Reader = Reader{env: env, now: s.now, recording: rec, run: func(read func(context.Context, runner) error) error {
		err := s.engine.read(ctx, read)
		rec.readErr = errors.Join(rec.readErr, err)
		return err
	}}
	err := s.run(ctx, true, func() error {
		err := tx.runAll(do)
		switch {
		case rec.readErr != nil:
			return wrap(rec.readErr) // a second try would double the wait in an outage
		case err != nil || rec.incomplete:
			return errConflict // the refusal may rest on a write's guessed result
		}
		return s.engine.commitRecording(ctx, rec)
	})
	if errors.Is(err, errConflict) {
		return s.ExclusiveTx(ctx, env, do)
	}
	s.notifyChanged(tx)
	return err
}

// recording is an optimistic transaction that waits to be committed.
type recording struct {
	env        string
	statements []recordedStatement
	events     []pendingEvent
	readErr    error
	// incomplete is set by a statement that cannot be recorded.
	incomplete bool
	done       chan error
}

// recordedStatement is a statement with the result that the transaction relied on.
type recordedStatement struct {
	query string
	args  []any
	// count is the number of rows read or changed.
	count    int64
	anyCount bool
	rows     [][]any
}

// pendingEvent gets its number and MAC under the lock.
type pendingEvent struct {
	Event
	sign EventSigner
}

// addWrite guesses how many rows a write will change. A wrong guess only costs a second run.
func (rec *recording) addWrite(query string, args []any) (changed int64) {
	if !hasVerb(query, "DELETE") {
		changed = 1
	}
	rec.statements = append(rec.statements, recordedStatement{query: query, args: args, count: changed})
	return changed
}

// checkRead refuses a write that returns rows, which would take effect at once.
func (rec *recording) checkRead(query string) error {
	if hasVerb(query, "SELECT") {
		return nil
	}
	rec.incomplete = true
	return errConflict
}

func (rec *recording) addRead(query string, args []any, rows [][]any) {
	rec.statements = append(rec.statements, recordedStatement{query: query, args: args, count: int64(len(rows)), rows: rows})
}

func hasVerb(query, verb string) bool { return strings.HasPrefix(strings.TrimSpace(query), verb) }

// rawValues copies the present row as the driver gives it.
func rawValues(rows *sql.Rows, columns int) ([]any, error) {
	values, targets := make([]any, columns), make([]any, columns)
	for i := range values {
		targets[i] = &values[i]
	}
	return values, rows.Scan(targets...)
}
