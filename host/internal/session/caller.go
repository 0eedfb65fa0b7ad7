// Package session turns a request's cookie or token into a caller, from a cache
// that follows the database.
package session

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Via is what a caller presented.
type Via byte

// The credentials.
const (
	LoginCookie Via = iota
	AppCookie
	APIToken
	AccessJWT
)

// Caller is a credential and its holder, judged under one configuration. It is
// shared between requests, and replaced when either changes.
type Caller struct {
	// The fields that every request reads come first, to share a cache line.
	Env       *live.Env
	refusal   error
	loadedAt  uint64
	stripe    uint32
	Via       Via
	expiresAt int64 // milliseconds, as are the next two
	usedAt    atomic.Int64
	refreshAt atomic.Int64
	// Stamps belongs to the gateway.
	Stamps atomic.Pointer[Stamp]

	access.Principal
	record
}

// record is what the database said.
type record struct {
	// Credential is the login, or the API token.
	Credential store.Credential
	// Token is nil unless Via is APIToken.
	Token *store.Token
	// notAfter is an access JWT's own expiry.
	notAfter time.Time
}

// Stamp is the headers that tell one app about a caller, kept so that a request
// signs nothing. Values follow the app's IdentityHeaders.
type Stamp struct {
	App    *live.App
	Values []string
	// Authorization is set if the app wants its JWT there.
	Authorization string
	Until         int64
	Next          *Stamp
}

func newCaller(env *live.Env, via Via, person store.Person, rec record, loadedAt uint64) *Caller {
	c := &Caller{Env: env, Via: via, record: rec, loadedAt: loadedAt, stripe: stripeOf(person.Account.Subject)}
	var err error
	if c.Principal, err = access.Admit(env.Environment, person); err != nil {
		c.Person = person
		c.refusal = fault.ErrNotSignedIn.Because("%s", fault.Of(err).Code)
	}

	ends := []time.Time{rec.Credential.ExpiresAt, rec.notAfter}
	if rec.Token == nil {
		ends = append(ends, rec.Credential.CreatedAt.Add(env.Session.Lifetime))
	} else {
		c.Narrow(rec.Token.Scopes)
		if !rec.Token.Service || person.Identity.ConfirmedAt.Equal(store.Disowned) {
			ends = append(ends, person.Identity.ConfirmedAt.Add(env.Tokens.ConfirmWithin))
		}
	}
	c.expiresAt = math.MaxInt64
	for _, end := range ends {
		if !end.IsZero() {
			c.expiresAt = min(c.expiresAt, end.UnixMilli())
		}
	}

	c.usedAt.Store(max(rec.Credential.UsedAt.UnixMilli(), 0))
	if provider := c.Provider(); provider != nil && provider.Revision == rec.Credential.RefreshedConfig {
		c.RefreshAfter(rec.Credential.RefreshedAt.Add(env.Session.Refresh))
	}
	return c
}

// Provider is the one that the caller signed in through, or nil if it is gone.
func (c *Caller) Provider() *live.Provider { return c.Env.Provider(c.Identity.Provider) }

// Kind is the table that the caller's credential is in.
func (c *Caller) Kind() store.Kind {
	if c.Via == APIToken {
		return store.Tokens
	}
	return store.Logins
}

// LoginID is empty for an API token.
func (c *Caller) LoginID() string {
	if c.Via == APIToken {
		return ""
	}
	return c.Credential.ID
}

// NeedsCSRF reports whether a browser sends the credential by itself.
func (c *Caller) NeedsCSRF() bool { return c.Via == LoginCookie || c.Via == AppCookie }

// CSRFToken is tied to the login. An app's differs from that of Foyer's own pages.
func (c *Caller) CSRFToken(app *live.App) string {
	audience := ""
	if c.Via == AppCookie {
		audience = app.Name
	}
	return c.Env.Keys.Tag(keys.CSRF, string(c.Credential.Hash), audience)
}

// RefreshAfter sets when the provider is next asked about the caller.
func (c *Caller) RefreshAfter(when time.Time) { c.refreshAt.Store(when.UnixMilli()) }

func (c *Caller) idle(now int64) bool {
	limit := c.Env.Session.Idle
	return limit > 0 && c.Via != APIToken && now-c.usedAt.Load() > limit.Milliseconds()
}

// weight roughly counts the caller's bytes, in KiB.
func (c *Caller) weight() uint32 { return 2 + uint32(len(c.Identity.Groups)/8) }
