package credential

import (
	"context"
	"crypto/sha256"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const cacheKiB = 160 << 10

// ErrGraceOver refuses every credential once the cache can no longer be trusted.
var ErrGraceOver = fault.ErrUnavailable.Because("the database has been unreachable for longer than database_grace")

// Cache finds the caller of a request. A cache hit costs no I/O and no lock.
type Cache struct {
	store       *store.Store
	logger      *slog.Logger
	cache       *otter.Cache[[sha256.Size]byte, *Caller]
	loads       atomic.Int32
	sharedLoads singleflight.Group
	feed        feed
	uses        useLog
	// onRecheckDue must not block.
	onRecheckDue func(*Caller)
}

// NewCache returns an empty cache. If the database stops answering, cached callers are served
// for the length of grace.
func NewCache(
	ctx context.Context, db *store.Store, grace time.Duration, logger *slog.Logger, onRecheckDue func(*Caller),
) (*Cache, error) {
	cache, err := otter.New(&otter.Options[[sha256.Size]byte, *Caller]{
		MaximumWeight: cacheKiB,
		Weigher:       func(_ [sha256.Size]byte, c *Caller) uint32 { return c.weight() },
	})
	if err != nil {
		return nil, err
	}
	s := &Cache{store: db, logger: logger, cache: cache, onRecheckDue: onRecheckDue}
	if err := s.feed.start(ctx, db, grace); err != nil {
		return nil, err
	}
	db.OnChange(s.feed.invalidate)
	return s, nil
}

// Run follows changes and records uses until ctx ends.
func (s *Cache) Run(ctx context.Context) {
	var wg sync.WaitGroup
	changed := make(chan struct{}, 1)
	wg.Go(func() {
		s.store.WatchChanges(ctx, func() {
			select {
			case changed <- struct{}{}:
			default:
			}
		})
	})
	wg.Go(func() { every(ctx, pollEvery, changed, s.Poll) })
	every(ctx, flushEvery, nil, s.FlushUses)
	s.FlushUses(ctx)
	wg.Wait()
}

// every calls do at each interval, and also when sooner, which may be nil, receives.
func every(ctx context.Context, interval time.Duration, sooner <-chan struct{}, do func(context.Context)) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-sooner:
		}
		do(ctx)
	}
}

// Close stops the cache's own goroutines.
func (s *Cache) Close() { s.cache.StopAllGoroutines() }

// ForEnv finds the caller of one of Foyer's own routes, by session cookie or API token. It
// counts as a use of the credential.
func (s *Cache) ForEnv(ctx context.Context, env *live.Env, header http.Header) (*Caller, error) {
	token := TokenFromHeader(header)
	if token == "" {
		return s.find(ctx, presentedCookie(env, nil, header), env.Now(), true)
	}
	if kind := kindOf(token); kind != nil && kind.opensFoyer {
		return s.ForSecret(ctx, env, kind, token)
	}
	return nil, errUnknownKind
}

// ForSecret finds the caller that a secret of a known kind names, and counts that as a use.
func (s *Cache) ForSecret(ctx context.Context, env *live.Env, kind *Kind, secret string) (*Caller, error) {
	return s.find(ctx, presented{env: env, kind: kind, secret: secret}, env.Now(), true)
}

// ForApp finds the caller of an app. use is false when checking a connection that is already
// open, which must not keep an idle session alive.
func (s *Cache) ForApp(ctx context.Context, app *live.App, header http.Header, now time.Time, use bool) (*Caller, error) {
	given := presented{env: app.Env, secret: TokenFromHeader(header)}
	if given.secret == "" && app.BasicAuth {
		given.secret = basicWithToken(header)
		given.basic = given.secret != ""
	}
	switch {
	case given.basic:
		given.kind = APIToken
	case given.secret == "":
		given = presentedCookie(app.Env, app, header)
	default:
		if given.kind = kindOf(given.secret); given.kind == nil {
			return nil, errUnknownKind
		}
		if given.kind.signedForApp {
			given.app = app
		}
	}
	caller, err := s.find(ctx, given, now, use)
	if err == nil && caller.Audience() != "" && caller.Audience() != app.Name {
		return nil, fault.ErrNotSignedIn.Because("the token was issued to the client %s", caller.Audience())
	}
	return caller, err
}

// AnySession finds the session that a request's cookie names, even if it is not
// good, so that it can be ended. app is nil on Foyer's own routes.
func (s *Cache) AnySession(ctx context.Context, env *live.Env, app *live.App, header http.Header) (*Caller, error) {
	return s.lookUp(ctx, presentedCookie(env, app, header), env.Now())
}

func (s *Cache) find(ctx context.Context, given presented, now time.Time, use bool) (*Caller, error) {
	caller, err := s.lookUp(ctx, given, now)
	if err != nil {
		return nil, err
	}
	millis := now.UnixMilli()
	if err := caller.validity.At(millis, caller.usedAt.Load()); err != nil {
		if caller.Resumable() != "" {
			s.recheckIfDue(caller, millis)
		}
		return nil, err
	}
	if use {
		s.uses.record(caller, millis)
	}
	s.recheckIfDue(caller, millis)
	return caller, nil
}

// lookUp returns the caller as a node with an empty cache would load it, good or not.
func (s *Cache) lookUp(ctx context.Context, given presented, now time.Time) (*Caller, error) {
	if given.secret == "" {
		return nil, fault.ErrNotSignedIn
	}
	if !s.feed.trusted(now) {
		return nil, ErrGraceOver
	}
	key := given.cacheKey()
	cached, _ := s.cache.GetIfPresent(key)
	caller := cached
	var err error
	if caller != nil && (caller.Env != given.env || caller.unverified || now.UnixMilli() >= caller.validity.rolesUntil) {
		caller, err = given.underOwnEnv(caller)
	}
	// A session that looks idle may have been used through another cookie or node.
	if err == nil && (caller == nil || s.feed.outdated(caller) || caller.validity.idle(now.UnixMilli(), caller.usedAt.Load())) {
		if caller, err = s.loadShared(ctx, key, given); err == nil && caller.Env != given.env {
			caller, err = given.underOwnEnv(caller)
		}
	}
	switch {
	case err != nil && cached != nil && errors.Is(err, fault.ErrNotSignedIn):
		s.cache.Invalidate(key)
	case err == nil && caller != cached:
		if cached != nil {
			caller.keepLastUse(cached)
		}
		s.cache.Set(key, caller)
	}
	return caller, err
}

func (s *Cache) recheckIfDue(c *Caller, now int64) {
	at := c.recheckAt.Load()
	if now < at {
		return
	}
	// Enqueue the caller again in a few seconds, unless the recheck has succeeded by then.
	if c.recheckAt.CompareAndSwap(at, now+min(c.Env.Session.Refresh, 10*time.Second).Milliseconds()) {
		s.onRecheckDue(c)
	}
}

// Reloaded moves the cached callers to a new configuration, so that none keeps an old one
// in memory. It has them rechecked if their provider was edited, and wakes the watchers.
func (s *Cache) Reloaded(snapshot *live.Snapshot) {
	s.feed.wakeWatchers()
	now := s.store.Clock()()
	for key, caller := range s.cache.All() {
		env := snapshot.Envs[caller.Env.Name]
		if env == caller.Env {
			continue
		}
		if env == nil || caller.validity.Expired(now.UnixMilli(), caller.usedAt.Load()) {
			s.cache.Invalidate(key)
			continue
		}
		next := caller.withEnv(env)
		next.unverified = true
		next.keepLastUse(caller)
		// This may overwrite a newer caller. If that saw a change, the feed outdates this one.
		s.cache.Set(key, next)
		if next.Revision() != caller.Revision() && next.Check(now) == nil {
			s.recheckIfDue(next, now.UnixMilli())
		}
	}
}

// InvalidateEnv has this node read an environment's credentials again.
func (s *Cache) InvalidateEnv(name string) { s.feed.invalidate(store.WholeEnv(name)) }

// Changed closes at the next change to any account or to the configuration.
func (s *Cache) Changed() <-chan struct{} { return *s.feed.changed.Load() }

// DatabaseError is nil while the database answers.
func (s *Cache) DatabaseError() error { return s.feed.health() }
