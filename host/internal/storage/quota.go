package storage

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/store"
)

// storageQuota is what one provider may store. A password user takes up to three small rows.
var storageQuota = store.Usage{Rows: 1_000_000, Bytes: 512 << 20}

const (
	// Usage is counted again after writes of this fraction of the quota, which is how far
	// each other node can take a provider past it.
	recountFraction = 100
	// recountWhenFull is how soon a full provider sees what has expired, or was deleted on another node.
	recountWhenFull = 10 * time.Second
)

var errStorageFull = errors.New("the provider's storage is full")

// quota estimates a provider's usage as the last count plus this node's writes since then.
type quota struct {
	limit  store.Usage
	logger *slog.Logger
	// writingBytes is what has been admitted, but may not yet show in a count.
	writingBytes atomic.Int64
	deleted      atomic.Bool

	// lock guards the rest. It is a channel so that a wait ends with its call.
	lock      chan struct{}
	counted   store.Usage
	countedAt time.Time
	written   store.Usage
	loggedAt  time.Time
}

func newQuota(limit store.Usage, logger *slog.Logger) *quota {
	return &quota{limit: limit, logger: logger, lock: make(chan struct{}, 1)}
}

// admit makes room for a row, or returns errStorageFull. After the write, call finish.
func (q *quota) admit(ctx context.Context, db store.Reader, entry store.Entry) error {
	select {
	case q.lock <- struct{}{}:
		defer func() { <-q.lock }()
	case <-ctx.Done():
		return ctx.Err()
	}
	fits := func() bool {
		return q.counted.Rows+q.written.Rows < q.limit.Rows && q.counted.Bytes+q.written.Bytes+entry.Size() <= q.limit.Bytes
	}
	now := db.Now()
	mayHaveShrunk := q.written.Rows > 0 || q.deleted.Load() || now.Sub(q.countedAt).Abs() >= recountWhenFull
	if q.countedAt.IsZero() || !fits() && mayHaveShrunk ||
		q.written.Rows >= q.limit.Rows/recountFraction || q.written.Bytes >= q.limit.Bytes/recountFraction {
		q.deleted.Store(false)
		writing := q.writingBytes.Load()
		counted, err := db.EntryUsage(entry.Space)
		if err != nil {
			return err
		}
		counted.Bytes += writing
		q.counted, q.countedAt, q.written = counted, now, store.Usage{}
	}
	if !fits() {
		err := fmt.Errorf("%w: it holds %d entries and %d MiB, and may hold %d and %d MiB",
			errStorageFull, q.counted.Rows, q.counted.Bytes>>20, q.limit.Rows, q.limit.Bytes>>20)
		if now.Sub(q.loggedAt).Abs() >= time.Minute {
			q.loggedAt = now
			q.logger.Error("refusing a provider's writes", "error", err)
		}
		return err
	}
	q.written.Rows++
	q.written.Bytes += entry.Size()
	q.writingBytes.Add(entry.Size())
	return nil
}

func (q *quota) finish(entry store.Entry) { q.writingBytes.Add(-entry.Size()) }
