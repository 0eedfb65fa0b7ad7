package credential

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// useResolution is how far a stored last use may lag. A short idle limit reduces it.
	useResolution = 5 * time.Minute
	flushEvery    = 100 * time.Millisecond
	flushBatch    = 200
	maxPending    = 100_000
)

// useLog gathers last uses, to be written off the request path.
type useLog struct {
	mu      sync.Mutex
	pending []*Caller
	// failing is used only by the goroutine that flushes.
	failing bool
}

func (u *useLog) record(c *Caller, now int64) {
	resolution := useResolution
	if idle := c.Env.Session.Idle; idle > 0 {
		resolution = min(resolution, idle/10)
	}
	last := c.usedAt.Load()
	if now-last < resolution.Milliseconds() || !c.usedAt.CompareAndSwap(last, now) {
		return
	}
	u.add(c)
}

func (u *useLog) add(callers ...*Caller) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.pending) < maxPending {
		u.pending = append(u.pending, callers...)
	}
}

func (u *useLog) take() map[string][]*Caller {
	u.mu.Lock()
	pending := u.pending
	u.pending = nil
	u.mu.Unlock()

	byEnv := map[string][]*Caller{}
	for _, caller := range pending {
		byEnv[caller.Env.Name] = append(byEnv[caller.Env.Name], caller)
	}
	return byEnv
}

// FlushUses writes the last uses that are waiting. During an outage it keeps
// them, so that the outage does not make sessions look idle.
func (s *Cache) FlushUses(ctx context.Context) {
	if s.DatabaseError() != nil {
		return
	}
	ctx = context.WithoutCancel(ctx)
	var err error
	for env, callers := range s.uses.take() {
		for batch := range slices.Chunk(callers, flushBatch) {
			if err == nil {
				err = s.store.OptimisticTx(ctx, env, func(tx *store.ExclusiveTx) error { return markUsed(tx, batch) })
			}
			if err != nil {
				s.uses.add(batch...) // to retry, or other nodes would think these sessions idle
			}
		}
	}
	if err != nil && !s.uses.failing {
		s.logger.Warn("cannot record last uses; retrying", "error", err)
	}
	s.uses.failing = err != nil
}

func markUsed(tx *store.ExclusiveTx, callers []*Caller) error {
	uses := map[store.Table]map[string]int64{}
	for _, c := range callers {
		if uses[c.Table()] == nil {
			uses[c.Table()] = map[string]int64{}
		}
		// A session has a caller for each of its cookies.
		byID := uses[c.Table()]
		byID[c.Credential.ID] = max(byID[c.Credential.ID], c.usedAt.Load())
	}
	for kind, byID := range uses {
		if err := tx.MarkUsed(kind, byID); err != nil {
			return err
		}
	}
	return nil
}

// RecordUse counts a caller that was read without the cache as used.
func (s *Cache) RecordUse(c *Caller) { s.uses.record(c, c.Env.Now().UnixMilli()) }
