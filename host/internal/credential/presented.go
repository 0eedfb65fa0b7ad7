package credential

import (
	"crypto/sha256"
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// presented is a cookie or token that came with a request, and where the request went.
type presented struct {
	env *live.Env
	// app is set for the credentials that open one app alone.
	app    *live.App
	kind   *Kind
	secret string
	// basic means that secret is a whole Basic Authorization value, with an API token as its
	// password. It is left encoded so that a cache hit allocates nothing.
	basic bool
}

// presentedCookie finds the cookie for an app, or for Foyer's own routes if app is nil.
func presentedCookie(env *live.Env, app *live.App, header http.Header) presented {
	if app == nil || app.SharesSessionCookie {
		return presented{env: env, kind: SessionCookie, secret: env.SessionCookie.Get(header)}
	}
	return presented{env: env, app: app, kind: AppCookie, secret: app.Cookie.Get(header)}
}

// cacheKey includes the environment, the app and its host, so that a cached caller is never found
// through another one.
func (p presented) cacheKey() [sha256.Size]byte {
	key := make([]byte, 0, 256)
	key = append(append(append(append(key, p.env.Name...), 0), p.kind.name...), 0)
	if p.app != nil {
		key = append(append(key, p.app.Audience...), 0)
	}
	if p.basic {
		_, password := decodeBasic(make([]byte, 0, basicBuffer), p.secret)
		return sha256.Sum256(append(key, password...))
	}
	return sha256.Sum256(append(key, p.secret...))
}

// underOwnEnv checks a caller that was loaded under another configuration again, without the database.
func (p presented) underOwnEnv(caller *Caller) (*Caller, error) {
	if _, _, err := p.kind.verify(p); err != nil {
		return nil, err
	}
	return caller.withEnv(p.env), nil
}

func (p presented) read(r store.Reader) (Stored, error) {
	if p.basic {
		_, password := decodeBasic(nil, p.secret)
		p.secret = string(password)
	}
	id, limits, err := p.kind.verify(p)
	if err != nil {
		return Stored{}, err
	}
	stored, err := p.kind.load(r, id, limits)
	if err == nil && p.kind.isHashed && !stored.Credential.Matches(store.NewCredential(p.secret)) {
		return Stored{}, fault.ErrNotSignedIn
	}
	return stored, err
}
