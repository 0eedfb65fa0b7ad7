package store

import (
	"context"
	"time"
)

const (
	// sweepBatch keeps each transaction short, so that sign-ins do not wait.
	sweepBatch = 1000
	// clockMargin keeps a replay record until a node with a slow clock is done with it.
	clockMargin = time.Minute
	changesKept = time.Hour
)

// Sweep deletes the rows of all environments that have expired by now, and counts them.
// A server takes now from [Store.TrustedTime].
func (s *Store) Sweep(ctx context.Context, now time.Time) (int64, error) {
	skipLocked := ""
	if s.engine.server() != nil {
		// A Tx may be renewing the row, and waiting for it could deadlock.
		skipLocked = " FOR UPDATE SKIP LOCKED"
	}
	expired := func(table, key string) string {
		return `DELETE FROM ` + table + ` WHERE expires_at BETWEEN 1 AND $1 AND (` + key + `) IN (
			SELECT ` + key + ` FROM ` + table + ` WHERE expires_at BETWEEN 1 AND $1 LIMIT $2` + skipLocked + `)`
	}
	sweeps := []struct {
		query  string
		before time.Time
	}{
		{expired("logins", "env, id"), now},
		{expired("tokens", "env, id"), now},
		{expired("client_grants", "env, id"), now},
		{expired("client_sessions", "env, id"), now},
		{expired("device_codes", "env, id"), now},
		{expired("voids", "env, subject"), now},
		{expired("throttles", "env, key"), now},
		{expired("entries", "env, space, key"), now.Add(-clockMargin)},
		{`DELETE FROM changes WHERE seq IN (
			SELECT seq FROM changes WHERE at < $1 AND seq < (SELECT max(seq) FROM changes) ORDER BY seq LIMIT $2)`,
			now.Add(-changesKept)},
	}
	var total int64
	for _, sweep := range sweeps {
		deleted, err := s.deleteInBatches(ctx, func(tx *ExclusiveTx) (int64, error) {
			return tx.execGlobal(sweep.query, sweep.before, sweepBatch)
		})
		if total += deleted; err != nil {
			return total, err
		}
	}
	return total, nil
}

// deleteInBatches repeats a deletion of up to sweepBatch rows until it finds fewer.
func (s *Store) deleteInBatches(ctx context.Context, batch func(*ExclusiveTx) (int64, error)) (total int64, err error) {
	for deleted := int64(sweepBatch); deleted == sweepBatch; total += deleted {
		if ctx.Err() != nil {
			return total, ctx.Err()
		}
		err := s.ExclusiveTx(ctx, "", func(tx *ExclusiveTx) (err error) {
			deleted, err = batch(tx)
			return err
		})
		if err != nil {
			return total, err
		}
	}
	return total, nil
}
