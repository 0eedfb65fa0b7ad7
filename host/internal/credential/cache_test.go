package credential

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	alice   = "corp:alice"
	twoEnvs = `
environments:
  prod: {url: "http://prod.localhost", providers: {corp: {plugin: oidc}}}
  test: {url: "http://test.localhost", providers: {corp: {plugin: oidc}}}
`
)

// fixture is a node whose feed is polled by the test, and another node's database.
type fixture struct {
	*Cache
	t      *testing.T
	other  *store.Store
	envs   map[string]*live.Env
	cookie presented
	login  string
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func newFixture(t *testing.T) *fixture {
	dir := t.TempDir()
	open := func() *store.Store {
		db := must(store.OpenSQLite(t.Context(), filepath.Join(dir, "foyer.db"), store.Create))
		t.Cleanup(func() { _ = db.Close() })
		return db
	}
	path := filepath.Join(dir, "foyer.yaml")
	check(os.WriteFile(path, []byte(twoEnvs), 0o600))
	b := &fixture{
		t: t, other: open(), Cache: must(NewCache(t.Context(), open(), time.Hour, slog.New(slog.DiscardHandler), func(*Caller) {})),
	}
	holder := live.NewSnapshots(b.store, must(keys.NewMaster("secret")), nil, nil)
	must(holder.Apply(t.Context(), must(config.Load(config.Source{Path: path}))))
	b.envs = holder.Current().Envs

	b.cookie = presented{env: b.envs["prod"], kind: SessionCookie, secret: keys.Random()}
	sessionID := store.Session{Credential: store.NewCredential(b.cookie.secret)}
	sessionID.Identity, sessionID.CreatedAt, sessionID.ExpiresAt = alice, time.Now(), time.Now().Add(2*time.Hour)
	b.login = sessionID.ID
	b.write(b.other, func(tx *store.ExclusiveTx) error {
		return errors.Join(tx.PutAccount(identity.Account{Subject: alice}),
			tx.PutIdentity(identity.Identity{Subject: alice, Account: alice, Provider: "corp"}), tx.AddSession(sessionID, store.IdPState{}))
	})
	return b
}

func (b *fixture) write(db *store.Store, do func(*store.ExclusiveTx) error) {
	check(db.ExclusiveTx(b.t.Context(), "prod", do))
}

func (b *fixture) revoke(db *store.Store) {
	b.write(db, func(tx *store.ExclusiveTx) error {
		_, err := EndAccess(tx, b.envs["prod"], audit.System, Subject{Account: alice, ID: b.login}, SessionEnded)
		return err
	})
}

func (b *fixture) poll() { check(b.feed.poll(b.t.Context(), b.store)) }

func (b *fixture) want(want error) {
	b.t.Helper()
	b.wantAt(time.Now(), want)
}

func (b *fixture) wantAt(now time.Time, want error) {
	b.t.Helper()
	if _, err := b.find(b.t.Context(), b.cookie, now, true); !errors.Is(err, want) {
		b.t.Errorf("got %v, want %v", err, want)
	}
}

func TestARevocationHoldsAtOnceHereAndAfterAPollElsewhere(t *testing.T) {
	b := newFixture(t)
	b.want(nil)
	b.revoke(b.store)
	b.want(fault.ErrNotSignedIn)

	b = newFixture(t)
	b.want(nil)
	b.revoke(b.other)
	b.want(nil) // so the cache answered
	b.poll()
	b.want(fault.ErrNotSignedIn)
}

func TestARevocationBetweenAReadAndItsCachingWins(t *testing.T) {
	for _, remote := range []bool{false, true} {
		b := newFixture(t)
		b.want(nil)
		loaded := must(b.load(t.Context(), b.cookie))
		if remote {
			b.revoke(b.other)
			b.poll()
		} else {
			b.revoke(b.store)
		}
		b.want(fault.ErrNotSignedIn)
		b.cache.Set(b.cookie.cacheKey(), loaded)
		b.want(fault.ErrNotSignedIn)
		// Nor does a reload launder it.
		b.cache.Set(b.cookie.cacheKey(), loaded.withEnv(b.cookie.env))
		b.want(fault.ErrNotSignedIn)
	}
}

func TestAGapInTheFeedOutdatesEveryCaller(t *testing.T) {
	for _, revoked := range []bool{false, true} {
		b := newFixture(t)
		b.want(nil)
		var want error
		if revoked {
			b.revoke(b.other)
			want = fault.ErrNotSignedIn
		}
		// This takes the entry that the node last saw.
		b.write(b.other, func(tx *store.ExclusiveTx) error { tx.MarkChanged("corp:bob"); return nil })
		must(b.other.Sweep(t.Context(), time.Now()))
		b.poll()
		b.want(want)
		if b.feed.allChangedAt.Load() == 0 {
			t.Error("there was no gap")
		}
	}
}

func TestACachedCallerOutlastsTheDatabaseOnlyForTheGrace(t *testing.T) {
	b := newFixture(t)
	b.want(nil)
	check(b.store.Close())
	b.want(nil)
	b.wantAt(time.Now().Add(61*time.Minute), fault.ErrUnavailable)

	b.cookie.secret = keys.Random()
	if _, err := b.find(t.Context(), b.cookie, time.Now(), true); err == nil || !errors.Is(fault.Of(err), fault.ErrUnavailable) {
		t.Errorf("a cookie that cannot be looked up: %v", err)
	}
}

func TestACachedCallerExpires(t *testing.T) {
	b := newFixture(t)
	b.feed.trustedUntil.Store(new(time.Now().Add(9 * time.Hour)))
	b.wantAt(time.Now().Add(time.Hour), nil)
	b.wantAt(time.Now().Add(3*time.Hour), fault.ErrNotSignedIn)
}

func TestTheCacheNeverCrossesEnvironmentsOrKinds(t *testing.T) {
	b := newFixture(t)
	b.want(nil)
	b.cookie.kind = APIToken
	b.want(fault.ErrNotSignedIn)
	b.cookie.kind, b.cookie.env = SessionCookie, b.envs["test"]
	b.want(fault.ErrNotSignedIn)
}

func TestAUseThatCannotBeWrittenIsKeptForLater(t *testing.T) {
	b := newFixture(t)
	b.want(nil)
	check(b.store.Close())
	b.FlushUses(context.WithoutCancel(t.Context()))
	b.store = b.other
	b.FlushUses(t.Context())
	if must(b.other.Read(t.Context(), "prod").Session(b.login)).UsedAt.IsZero() {
		t.Error("the use was lost")
	}
}
