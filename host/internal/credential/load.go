package credential

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// maxLoads bounds the credentials that are being read from the database at one time.
	maxLoads = 512
	// maxStartWait bounds the wait for a provider that is starting, should its plugin have no deadline.
	maxStartWait = 30 * time.Second
)

var errTooManyLoads = fault.ErrUnavailable.Because("too many requests are waiting for the database")

// Reload reads the caller's credential again, good or not, bypassing the cache.
func (c *Caller) Reload(r store.Reader, env *live.Env) (*Caller, error) {
	stored, err := c.Kind.load(r, c.id, c.limits)
	if err != nil {
		return nil, err
	}
	if c.Kind.isHashed && !stored.Credential.Matches(c.Credential) {
		return nil, fault.ErrNotSignedIn.Because("the session has a new cookie")
	}
	reloaded := newCaller(env, stored, 0)
	reloaded.keepLastUse(c)
	return reloaded, nil
}

// keepLastUse takes over a use that may not have been written to the database yet.
func (c *Caller) keepLastUse(old *Caller) { c.usedAt.Store(max(c.usedAt.Load(), old.usedAt.Load())) }

// loadShared lets requests with the same credential share one read.
func (s *Cache) loadShared(ctx context.Context, key [sha256.Size]byte, given presented) (*Caller, error) {
	arrivedAt := s.feed.counter.Load()
	for {
		// Others may be waiting for the read, so this request's end must not cancel it.
		result, err, _ := s.sharedLoads.Do(string(key[:]), func() (any, error) { return s.load(context.WithoutCancel(ctx), given) })
		if err != nil {
			return nil, err
		}
		// A read that was already under way may be from before a change that this request must see.
		if caller := result.(*Caller); caller.loadedAt >= arrivedAt || !s.feed.outdated(caller) {
			return caller, nil
		}
	}
}

func (s *Cache) load(ctx context.Context, given presented) (*Caller, error) {
	// Read the counter before the database, so that a change made during the read outdates its result.
	loadedAt := s.feed.counter.Load()
	stored, err := s.readWithinLimit(ctx, given)
	if err != nil {
		return nil, err
	}
	// Just after a start, the providers may not have reported their authorities yet.
	ctx, cancel := context.WithTimeout(ctx, maxStartWait)
	defer cancel()
	provider, first := providersOf(given.env, stored.Person)
	provider.AwaitStart(ctx)
	first.AwaitStart(ctx)
	return newCaller(given.env, stored, loadedAt), nil
}

func (s *Cache) readWithinLimit(ctx context.Context, given presented) (Stored, error) {
	defer s.loads.Add(-1)
	if s.loads.Add(1) > maxLoads {
		return Stored{}, errTooManyLoads
	}
	return given.read(s.store.Read(ctx, given.env.Name))
}
