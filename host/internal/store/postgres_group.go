package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// takeWriteLockBriefly has the server take the lock back from a node that freezes, far sooner than in
// other transactions. A node that was only slow sends its group once more, with the usual timeout.
const takeWriteLockBriefly = "SET LOCAL idle_in_transaction_session_timeout = '250ms';" + takeWriteLock

var errBeforeCommit = errors.New("before the commit was sent")

// isRolledBack reports whether a group that failed is sure to have stored nothing.
func isRolledBack(err error) bool {
	const idleTimeout = "25P03"
	failure, answered := errors.AsType[*pgconn.PgError](err)
	return answered && failure.Code == idleTimeout || errors.Is(err, errBeforeCommit)
}

// commitRecording returns when the recording is committed, or has failed.
func (p *postgres) commitRecording(ctx context.Context, rec *recording) error {
	if err := sendWithTimeout(ctx, p.recordings, rec); err != nil {
		return wrap(err)
	}
	return <-rec.done
}

// commitGroups commits together the recordings that are waiting, until ctx ends. A node thus has
// one place in the lock's queue for all its sign-ins, and a revocation waits for one group of each node.
func (p *postgres) commitGroups(ctx context.Context) {
	for {
		select {
		case first := <-p.recordings:
			p.commitGroup(context.WithoutCancel(ctx), []*recording{first})
		case <-ctx.Done():
			return
		}
	}
}

func (p *postgres) commitGroup(ctx context.Context, group []*recording) {
	ctx, cancel := context.WithTimeout(ctx, 2*dbTimeout)
	defer cancel()
	lock := takeWriteLockBriefly
	for mayJoin := true; len(group) > 0; mayJoin = false {
		var conflicts []*recording
		err := p.transact(ctx, lock, func(tx *sql.Conn) error {
			// Those who arrived during the wait for the lock join now.
			for mayJoin && len(group) < maxGroup {
				select {
				case next := <-p.recordings:
					group = append(group, next)
				default:
					mayJoin = false
				}
			}
			return withPgx(tx, func(conn *pgx.Conn) (err error) {
				conflicts, err = sendGroup(ctx, conn, group)
				return wrap(err)
			})
		})
		if lock == takeWriteLockBriefly && isRolledBack(err) && ctx.Err() == nil {
			lock = takeWriteLock
			continue
		}
		if len(conflicts) == 0 {
			for _, rec := range group {
				rec.done <- err
			}
			return
		}
		// All was rolled back. The others are tried again.
		for _, rec := range conflicts {
			rec.done <- errConflict
		}
		group = slices.DeleteFunc(group, func(rec *recording) bool { return slices.Contains(conflicts, rec) })
	}
}

// sendGroup takes two round trips: one for the recorded statements and the heads of the audit logs,
// and one for the events and the commit. It commits nothing if it returns conflicts.
func sendGroup(ctx context.Context, conn *pgx.Conn, group []*recording) (conflicts []*recording, err error) {
	var statements, events pgx.Batch
	var current *recording
	conflict := func(rec *recording) {
		if !slices.Contains(conflicts, rec) {
			conflicts = append(conflicts, rec)
		}
	}
	heads := map[string]*AuditHead{}
	for _, rec := range group {
		for _, statement := range rec.statements {
			statements.Queue(statement.query, statement.args...).Query(func(rows pgx.Rows) error {
				current = rec
				same, err := statement.matches(rows)
				if err == nil && !same {
					conflict(rec)
				}
				return err
			})
		}
		if len(rec.events) > 0 && heads[rec.env] == nil {
			head := &AuditHead{}
			heads[rec.env] = head
			statements.Queue(selectAuditHead, rec.env).QueryRow(func(row pgx.Row) error {
				if err := row.Scan(head.fields()...); !errors.Is(err, pgx.ErrNoRows) {
					return err
				}
				return nil
			})
		}
	}
	err = conn.SendBatch(ctx, &statements).Close()
	// A statement that breaks a constraint fails only its own transaction.
	if isRefusal(err) && current != nil {
		conflict(current)
	}
	if len(conflicts) > 0 {
		return conflicts, errConflict
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBeforeCommit, err)
	}

	for _, rec := range group {
		for _, pending := range rec.events {
			event, err := heads[rec.env].advance(pending.Event, pending.sign)
			if err != nil {
				return []*recording{rec}, errConflict
			}
			events.Queue(insertEvent, encodeArgs(append([]any{rec.env}, event.values()...))...)
		}
	}
	events.Queue("COMMIT")
	if err = conn.SendBatch(ctx, &events).Close(); isRefusal(err) {
		return slices.Clone(group), err
	}
	return nil, err
}

// matches reports whether a statement has given the result that was recorded.
func (s recordedStatement) matches(rows pgx.Rows) (bool, error) {
	found, err := pgx.CollectRows(rows, pgx.CollectableRow.Values)
	if err != nil {
		return false, err
	}
	// A write returns no rows that its transaction could have read.
	sameCount := s.anyCount || rows.CommandTag().RowsAffected() == s.count
	return sameCount && (s.rows == nil || reflect.DeepEqual(found, s.rows)), nil
}
