package store

import (
	"context"
	"time"
)

const (
	// sweepBatch keeps each transaction short, so that sign-ins do not wait.
	sweepBatch  = 1000
	changesKept = time.Hour
)

// Sweep deletes the rows of all environments that have expired by now, and counts them.
// A server takes now from [Store.TrustedTime].
func (s *Store) Sweep(ctx context.Context, now time.Time) (total int64, err error) {
	sweep := func(query string, before time.Time) error {
		deleted, err := s.deleteInBatches(ctx, func(tx *ExclusiveTx) (int64, error) { return tx.execGlobal(query, before, sweepBatch) })
		total += deleted
		return err
	}
	for _, table := range dataTables {
		if !table.expires {
			continue
		}
		expired := table.name + ` WHERE expires_at BETWEEN 1 AND $1`
		err := sweep(`DELETE FROM `+expired+` AND (env, `+table.key+`) IN (
			SELECT env, `+table.key+` FROM `+expired+` LIMIT $2`+s.engine.dialect().skipLocked+`)`, now.Add(-table.keptFor))
		if err != nil {
			return total, err
		}
	}
	err = sweep(`DELETE FROM changes WHERE seq IN (
		SELECT seq FROM changes WHERE at < $1 AND seq < (SELECT max(seq) FROM changes) ORDER BY seq LIMIT $2)`, now.Add(-changesKept))
	return total, err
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
