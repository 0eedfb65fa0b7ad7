package session

import (
	"context"
	"crypto/sha256"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/token"
)

const (
	cacheKiB = 160 << 10
	// maxLoads bounds the requests that wait for the database.
	maxLoads = 512
)

var (
	errExpired = fault.ErrNotSignedIn.Because("expired")
	errStale   = fault.ErrUnavailable.Because("the database has been away for longer than database_grace")
	errFlooded = fault.ErrUnavailable.Because("too many requests are waiting for the database")
)

// Sessions finds callers. A cached one costs no I/O and no lock.
type Sessions struct {
	store  *store.Store
	logger *slog.Logger
	cache  *otter.Cache[[sha256.Size]byte, *Caller]
	loads  atomic.Int32
	feed   feed
	uses   useLog
	due    chan *Caller
}

// New starts following the database from its present state. Cached callers
// are served for grace after the last word from it.
func New(ctx context.Context, db *store.Store, grace time.Duration, logger *slog.Logger) (*Sessions, error) {
	cache, err := otter.New(&otter.Options[[sha256.Size]byte, *Caller]{
		MaximumWeight: cacheKiB,
		Weigher:       func(_ [sha256.Size]byte, c *Caller) uint32 { return c.weight() },
	})
	if err != nil {
		return nil, err
	}
	s := &Sessions{store: db, logger: logger, cache: cache, due: make(chan *Caller, 1024)}
	if err := s.feed.start(ctx, db, grace); err != nil {
		return nil, err
	}
	db.OnChange(s.feed.invalidate)
	return s, nil
}

// Run follows changes and records uses until ctx ends.
func (s *Sessions) Run(ctx context.Context) {
	var wg sync.WaitGroup
	wg.Go(func() { s.feed.follow(ctx, s.store, s.logger) })
	s.recordUses(ctx)
	wg.Wait()
	s.cache.StopAllGoroutines()
}

// AtFoyer finds the caller of one of Foyer's own routes, which only the login
// cookie and API tokens open. It counts as a use.
func (s *Sessions) AtFoyer(ctx context.Context, env *live.Env, header http.Header) (*Caller, error) {
	shown := presented{env: env, via: APIToken, secret: token.FromHeader(header)}
	if shown.secret == "" {
		shown.via, shown.secret = LoginCookie, env.LoginCookie.Get(header)
	}
	return s.find(ctx, shown, time.Now(), true)
}

// AtApp finds the caller of an app. A request is a use, and a later look at a
// connection that is still open is not.
func (s *Sessions) AtApp(ctx context.Context, app *live.App, header http.Header, now time.Time, use bool) (*Caller, error) {
	shown := presented{env: app.Env, secret: token.FromHeader(header)}
	switch {
	case strings.HasPrefix(shown.secret, token.Prefix):
		shown.via = APIToken
	case shown.secret != "":
		shown.via, shown.app = AccessJWT, app
	case app.SharesLogin:
		shown.via, shown.secret = LoginCookie, app.Cookie.Get(header)
	default:
		shown.via, shown.app, shown.secret = AppCookie, app, app.Cookie.Get(header)
	}
	return s.find(ctx, shown, now, use)
}

// ByLoginID reads a login that something signed has named, bypassing the cache.
func ByLoginID(r store.Reader, env *live.Env, id string) (*Caller, error) {
	login, err := r.Login(id)
	if err != nil {
		return nil, notFoundIsSignedOut(err)
	}
	caller := newCaller(env, LoginCookie, login.Person, record{Credential: login.Credential}, 0)
	if err := caller.check(time.Now().UnixMilli()); err != nil {
		return nil, err
	}
	return caller, nil
}

// Reread judges a login or an API token again, bypassing the cache.
func (c *Caller) Reread(r store.Reader) (*Caller, error) {
	person, err := r.Holder(c.Kind(), c.Credential.ID)
	if err != nil {
		return nil, notFoundIsSignedOut(err)
	}
	now := newCaller(c.Env, c.Via, person, c.record, 0)
	now.usedAt.Store(c.usedAt.Load())
	return now, now.check(time.Now().UnixMilli())
}

func (s *Sessions) find(ctx context.Context, shown presented, now time.Time, use bool) (*Caller, error) {
	if shown.secret == "" {
		return nil, fault.ErrNotSignedIn
	}
	if !s.feed.trusted(now) {
		return nil, errStale
	}
	millis := now.UnixMilli()
	key := shown.cacheKey()
	caller, cached := s.cache.GetIfPresent(key)
	// A login that looks idle may have been used through another cookie or node.
	if !cached || s.feed.outdated(caller) || caller.idle(millis) {
		loaded, err := s.load(ctx, shown)
		if err != nil {
			if cached && errors.Is(err, fault.ErrNotSignedIn) {
				s.cache.Invalidate(key)
			}
			return nil, err
		}
		caller = s.replace(key, caller, loaded)
	} else if caller.Env != shown.env {
		caller = s.replace(key, caller, caller.under(shown.env))
	}

	if err := caller.check(millis); err != nil {
		return nil, err
	}
	if use {
		s.uses.note(caller, millis)
	}
	s.refreshIfDue(caller, millis)
	return caller, nil
}

func (s *Sessions) replace(key [sha256.Size]byte, old, next *Caller) *Caller {
	if old != nil {
		// The database may not have heard of the last use yet.
		next.usedAt.Store(max(next.usedAt.Load(), old.usedAt.Load()))
	}
	s.cache.Set(key, next)
	return next
}

func (c *Caller) check(now int64) error {
	if now >= c.expiresAt || c.idle(now) {
		return errExpired
	}
	return c.refusal
}

// under judges the same record by a new configuration, without the database.
func (c *Caller) under(env *live.Env) *Caller {
	next := newCaller(env, c.Via, c.Person, c.record, c.loadedAt)
	if before, after := c.Provider(), next.Provider(); before != nil && after != nil && before.Revision != after.Revision {
		next.refreshAt.Store(0)
	}
	return next
}

// Due yields callers whose provider should be asked about them again.
func (s *Sessions) Due() <-chan *Caller { return s.due }

func (s *Sessions) refreshIfDue(c *Caller, now int64) {
	at := c.refreshAt.Load()
	if now < at {
		return
	}
	// Try again in a while, unless the refresher reports success before then.
	if c.refreshAt.CompareAndSwap(at, now+min(c.Env.Session.Refresh, 10*time.Second).Milliseconds()) {
		select {
		case s.due <- c:
		default:
		}
	}
}

// Reloaded wakes whoever waits on Changed, and has cached callers refreshed if
// their provider's configuration changed.
func (s *Sessions) Reloaded(snapshot *live.Snapshot) {
	s.feed.announce()
	now := time.Now().UnixMilli()
	for caller := range s.cache.Values() {
		if env := snapshot.Envs[caller.Env.Name]; env != nil && env != caller.Env {
			if next := caller.under(env); next.refreshAt.Load() == 0 && next.check(now) == nil {
				s.refreshIfDue(next, now)
			}
		}
	}
}

// Changed closes at the next change to any account or to the configuration.
func (s *Sessions) Changed() <-chan struct{} { return *s.feed.changed.Load() }

// DatabaseError is nil while the database answers.
func (s *Sessions) DatabaseError() error { return s.feed.health() }
