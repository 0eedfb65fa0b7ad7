package credential

import (
	"context"
	"errors"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	pollEvery   = 100 * time.Millisecond
	pollTimeout = 2 * time.Second
	stripes     = 1 << 16
)

var stripeSeed = maphash.MakeSeed()

func stripeOf(account string) uint16 { return uint16(maphash.String(stripeSeed, account) % stripes) }

// feed knows which cached callers are out of date.
//
// A counter goes up at each change. Accounts are hashed into stripes, and each stripe holds
// the counter's value at its last change. A caller that was loaded at a lower value is loaded
// again. Accounts that share a stripe only cause each other extra reads.
type feed struct {
	counter atomic.Uint64
	// allChangedAt outdates every stripe at once.
	allChangedAt atomic.Uint64
	changedAt    [stripes]atomic.Uint64
	trustedUntil atomic.Pointer[time.Time]
	failure      atomic.Pointer[error]
	changed      atomic.Pointer[chan struct{}]

	marking  sync.Mutex
	grace    time.Duration
	last     store.Change
	polledAt int64
	// refreshKeys may be nil.
	refreshKeys func(context.Context) error
}

func (f *feed) start(ctx context.Context, db *store.Store, grace time.Duration) (err error) {
	// A shorter grace would run out between two successful polls.
	f.grace = max(grace, time.Second)
	f.changed.Store(new(make(chan struct{})))
	f.trustedUntil.Store(new(db.Clock()().Add(f.grace)))
	f.last, err = db.LastChange(ctx)
	return err
}

func (f *feed) trusted(now time.Time) bool { return now.Before(*f.trustedUntil.Load()) }

func (f *feed) outdated(c *Caller) bool {
	return max(f.changedAt[c.stripe].Load(), f.changedAt[c.envStripe].Load(), f.allChangedAt.Load()) > c.loadedAt
}

func (f *feed) invalidate(account string) { f.markChanged(&f.changedAt[stripeOf(account)]) }

func (f *feed) markChanged(mark *atomic.Uint64) {
	f.marking.Lock()
	mark.Store(f.counter.Add(1))
	f.marking.Unlock()
	f.wakeWatchers()
}

func (f *feed) wakeWatchers() { close(*f.changed.Swap(new(make(chan struct{})))) }

func (f *feed) health() error {
	if failure := f.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// FollowKeys calls refresh now, and then before each change that may be a rotation takes effect, so that no caller
// which was verified with a retired key stays in the cache. Call it before the first Poll.
func (s *Cache) FollowKeys(ctx context.Context, refresh func(context.Context) error) error {
	s.feed.refreshKeys = refresh
	return refresh(ctx)
}

func (f *feed) takeUpRotations(ctx context.Context) error {
	if f.refreshKeys == nil {
		return nil
	}
	return f.refreshKeys(ctx)
}

// Poll reads the changes that other processes have made since the last poll.
func (s *Cache) Poll(ctx context.Context) {
	f, began := &s.feed, s.store.Clock()()
	// While the clock was ahead, rows may have been swept that would now be good again in the cache.
	if began.UnixMilli() < f.polledAt-time.Second.Milliseconds() {
		f.markChanged(&f.allChangedAt)
	}
	f.polledAt = began.UnixMilli()
	switch err := f.poll(ctx, s.store); {
	case err == nil:
		f.trustedUntil.Store(new(began.Add(f.grace)))
		if f.failure.Swap(nil) != nil {
			s.logger.Info("the database is reachable again")
		}
	case ctx.Err() == nil:
		if f.failure.Swap(&err) == nil {
			s.logger.Error("the database is unreachable", "cached_sessions_work_for", f.grace, "error", err)
		}
	}
}

func (f *feed) poll(ctx context.Context, db *store.Store) error {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	changes, err := db.ChangesAfter(ctx, f.last)
	if errors.Is(err, store.ErrFeedGap) {
		last, err := db.LastChange(ctx)
		if err == nil {
			err = f.takeUpRotations(ctx)
		}
		if err != nil {
			return err
		}
		f.last = last
		f.markChanged(&f.allChangedAt)
		return nil
	}
	if slices.ContainsFunc(changes, store.Change.IsWholeEnv) {
		if err := f.takeUpRotations(ctx); err != nil {
			return err
		}
	}
	for _, change := range changes {
		f.invalidate(change.Account)
		f.last = change
	}
	return err
}
