package rotation

import (
	"context"
	"time"

	"github.com/foyer-auth/foyer/host/internal/store"
)

// batchSize keeps each transaction short, so that sign-ins do not wait.
const batchSize = 200

// Tally counts stored values.
type Tally struct {
	// Retired counts those that were found under a retired key, and Unreadable those that no key opens.
	Retired, Unreadable int
}

// Count changes nothing.
func (r Root) Count(ctx context.Context) (Tally, error) { return r.scan(ctx, nil) }

// Reseal seals with the current key all that is under a retired one. It may be interrupted, and repeated.
func (r Root) Reseal(ctx context.Context) (Tally, error) { return r.scan(ctx, r.resealBatch) }

type batchHandler func(context.Context, store.Sealed, []store.SealedValue) error

// scan passes the rows that are under a retired key to handle, which may be nil.
func (r Root) scan(ctx context.Context, handle batchHandler) (tally Tally, err error) {
	all, err := r.db.Read(ctx, r.env.Name).SealedData()
	for i := 0; err == nil && i < len(all); i++ {
		err = r.scanData(ctx, all[i], &tally, handle)
	}
	return tally, err
}

func (r Root) scanData(ctx context.Context, data store.Sealed, tally *Tally, handle batchHandler) error {
	for page := (store.Page{Limit: batchSize}); ctx.Err() == nil; {
		rows, err := r.db.Read(ctx, r.env.Name).SealedValues(data, page)
		if err != nil {
			return err
		}
		var retired []store.SealedValue
		for _, row := range rows {
			if _, isRetired, err := r.env.Keys.OpenStored(data.Purpose, data.Place(row.Key), row.Value); err != nil {
				tally.Unreadable++
			} else if isRetired {
				retired = append(retired, row)
			}
		}
		if tally.Retired += len(retired); handle != nil && len(retired) > 0 {
			err = handle(ctx, data, retired)
		}
		if err != nil || len(rows) < batchSize {
			return err
		}
		page.After = rows[len(rows)-1].Key
	}
	return ctx.Err()
}

func (r Root) resealBatch(ctx context.Context, data store.Sealed, retired []store.SealedValue) error {
	began := time.Now()
	err := r.db.ExclusiveTx(ctx, r.env.Name, func(tx *store.ExclusiveTx) error {
		// Another rotation may have run meanwhile.
		if err := r.refresh(tx.Reader); err != nil {
			return err
		}
		for _, row := range retired {
			place := data.Place(row.Key)
			plain, err := r.env.Keys.Open(data.Purpose, place, row.Value)
			if err != nil {
				return err
			}
			if err := tx.ReplaceSealed(data, row, r.env.Keys.Seal(data.Purpose, place, plain)); err != nil {
				return err
			}
		}
		return nil
	})
	// SQLite's lock has no queue, so the servers get it only if it is left free for a while.
	time.Sleep(min(time.Since(began), time.Second))
	return err
}
