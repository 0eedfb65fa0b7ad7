package recheck

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Each provider has its own queue and workers, so one that hangs delays no other.
const (
	maxWorkers = 4
	maxQueued  = 1024
)

// Service runs rechecks.
type Service struct {
	store  *store.Store
	live   *live.Snapshots
	logger *slog.Logger
	spawn  func(work func(context.Context))

	mu     sync.Mutex
	queues map[providerKey]*providerQueue
}

type providerKey struct{ env, provider string }

type providerQueue struct {
	waiting []*credential.Caller
	workers int
}

// New returns a service. spawn runs work in the background, with a context that
// ends when the node stops.
func New(db *store.Store, snapshots *live.Snapshots, logger *slog.Logger, spawn func(work func(context.Context))) *Service {
	return &Service{store: db, live: snapshots, logger: logger, spawn: spawn, queues: map[providerKey]*providerQueue{}}
}

// Enqueue has a caller rechecked in the background. If the provider's queue is
// full it does nothing, and a later request of the caller's enqueues it again.
func (s *Service) Enqueue(caller *credential.Caller) {
	key := providerKey{caller.Env.Name, caller.Identity.Provider}
	s.mu.Lock()
	defer s.mu.Unlock()
	queue := s.queues[key]
	if queue == nil {
		queue = &providerQueue{}
		s.queues[key] = queue
	}
	if len(queue.waiting) < maxQueued {
		queue.waiting = append(queue.waiting, caller)
	}
	if queue.workers < maxWorkers {
		queue.workers++
		s.spawn(func(ctx context.Context) { s.work(ctx, key) })
	}
}

func (s *Service) work(ctx context.Context, key providerKey) {
	for caller := s.dequeue(key); caller != nil && ctx.Err() == nil; caller = s.dequeue(key) {
		if err := s.recheck(ctx, caller); err != nil && !errors.Is(err, errTryLater) {
			s.logger.Warn("cannot recheck an identity; the session stays valid",
				"env", caller.Env.Name, "subject", caller.Identity.Subject, "error", err)
		}
	}
}

// dequeue returns nil when the queue is empty, and the worker must then stop.
func (s *Service) dequeue(key providerKey) *credential.Caller {
	s.mu.Lock()
	defer s.mu.Unlock()
	queue := s.queues[key]
	if len(queue.waiting) == 0 {
		if queue.workers--; queue.workers == 0 {
			delete(s.queues, key)
		}
		return nil
	}
	caller := queue.waiting[0]
	queue.waiting = queue.waiting[1:]
	return caller
}
