package session

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// useGrain is how stale a recorded last use may be. An idle limit makes it finer.
	useGrain   = 5 * time.Minute
	flushEvery = 100 * time.Millisecond
	flushBatch = 200
	maxPending = 100_000
)

// useLog gathers last uses, to be written off the request path.
type useLog struct {
	mu      sync.Mutex
	pending []*Caller
}

func (u *useLog) note(c *Caller, now int64) {
	grain := useGrain
	if idle := c.Env.Session.Idle; idle > 0 {
		grain = min(grain, idle/10)
	}
	last := c.usedAt.Load()
	if now-last < grain.Milliseconds() || !c.usedAt.CompareAndSwap(last, now) {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.pending) < maxPending {
		u.pending = append(u.pending, c)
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

func (s *Sessions) recordUses(ctx context.Context) {
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		// During an outage the uses wait, so that it does not make logins look idle.
		if s.DatabaseError() == nil {
			s.flushUses(context.WithoutCancel(ctx))
		}
	}
}

func (s *Sessions) flushUses(ctx context.Context) {
	for env, callers := range s.uses.take() {
		for batch := range slices.Chunk(callers, flushBatch) {
			err := s.store.Update(ctx, env, func(b store.Batch) error {
				for _, c := range batch {
					if err := b.MarkUsed(c.Kind(), c.Credential.ID, time.UnixMilli(c.usedAt.Load())); err != nil {
						return err
					}
				}
				return nil
			})
			if err != nil {
				s.logger.Warn("recording last uses", "env", env, "error", err)
				return
			}
		}
	}
}
