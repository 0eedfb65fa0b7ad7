package session

import (
	"context"
	"crypto/sha256"
	"errors"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/token"
)

// presented is a secret and the place where it was shown.
type presented struct {
	env *live.Env
	// app is set for the credentials that open one app alone.
	app    *live.App
	via    Via
	secret string
}

// cacheKey covers the place, so that a hit never crosses an app or an environment.
func (p presented) cacheKey() [sha256.Size]byte {
	key := make([]byte, 0, 256)
	key = append(append(key, p.env.Name...), 0, byte(p.via))
	if p.app != nil {
		key = append(append(key, p.app.Name...), 0)
	}
	return sha256.Sum256(append(key, p.secret...))
}

// AppCookieValue is a login's cookie for one app. It is stored nowhere: it names
// its parent, and so ends with it.
func AppCookieValue(app *live.App, login string) string {
	return login + "." + app.Env.Keys.Tag(keys.AppCookie, login, app.Name, app.Origin)
}

func (s *Sessions) load(ctx context.Context, shown presented) (*Caller, error) {
	defer s.loads.Add(-1)
	if s.loads.Add(1) > maxLoads {
		return nil, errFlooded
	}
	// Read the clock first: a change that races this read then outdates its result.
	loadedAt := s.feed.clock.Load()
	person, rec, err := shown.read(s.store.Read(ctx, shown.env.Name))
	if err != nil {
		return nil, notFoundIsSignedOut(err)
	}
	return newCaller(shown.env, shown.via, person, rec, loadedAt), nil
}

func (p presented) read(r store.Reader) (store.Person, record, error) {
	var rec record
	wanted := store.NewCredential(p.secret)
	switch p.via {
	case APIToken:
		held, err := r.Token(wanted.ID)
		if err == nil && !held.Matches(wanted) {
			err = store.ErrNotFound
		}
		own := held.Token // a copy, so that the cache does not keep the person twice
		return held.Person, record{Credential: held.Credential, Token: &own}, err
	case AppCookie:
		wanted.ID, _, _ = strings.Cut(p.secret, ".")
		if !keys.Equal(p.secret, AppCookieValue(p.app, wanted.ID)) {
			return store.Person{}, rec, store.ErrNotFound
		}
	case AccessJWT:
		claims, err := token.ParseAccess(p.app, p.secret)
		if err != nil {
			return store.Person{}, rec, fault.ErrNotSignedIn.Because("%w", err)
		}
		wanted.ID, rec.notAfter = claims.Login, claims.ExpiresAt.Time
	}
	held, err := r.Login(wanted.ID)
	if err == nil && p.via == LoginCookie && !held.Matches(wanted) {
		err = store.ErrNotFound
	}
	rec.Credential = held.Credential
	return held.Person, rec, err
}

func notFoundIsSignedOut(err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return fault.ErrNotSignedIn
	}
	return err
}
