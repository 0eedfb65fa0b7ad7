// Package credential owns every kind of cookie, token and code: their forms, the one
// function that says whether they are good, and a cache that follows the database.
package credential

import (
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Caller is a credential and its owner, as checked under one configuration. Requests share it,
// and the cache replaces it when the database or the configuration changes.
type Caller struct {
	// The fields that every request reads come first, to share a cache line.
	Env               *live.Env
	validity          Validity
	loadedAt          uint64
	Kind              *Kind
	stripe, envStripe uint16
	// unverified means that the secret's signature has not been checked under Env yet.
	unverified bool
	usedAt     atomic.Int64 // milliseconds, as is the next
	recheckAt  atomic.Int64
	// SignedHeaders is a list that the gateway keeps, with one entry for each app.
	SignedHeaders atomic.Pointer[SignedHeaders]

	access.Principal
	// The rest is as in [Stored].
	id         string
	table      store.Table
	Credential store.Credential
	Token      *store.Token
	Grant      *store.ClientGrant
	limits     Limits
}

// SignedHeaders is the identity headers of one caller for one app. They are cached so that
// most requests need no signing. Values has the order of the app's IdentityHeaders.
type SignedHeaders struct {
	App    *live.App
	Values []string
	// Authorization is set if the app wants its JWT there.
	Authorization string
	// The headers may be used from From and before Until, in milliseconds.
	From, Until int64
	Next        *SignedHeaders
}

func newCaller(env *live.Env, stored Stored, loadedAt uint64) *Caller {
	c := &Caller{
		Env: env, Kind: stored.Kind, Credential: stored.Credential, Token: stored.Token, Grant: stored.Grant, limits: stored.Limits,
		id: stored.ID, table: stored.Table,
		loadedAt: loadedAt, stripe: stripeOf(stored.Person.Account.Subject), envStripe: stripeOf(store.WholeEnv(env.Name)),
	}
	if c.Principal, c.validity = Validate(env, stored); c.validity.refusal != nil {
		c.validity.refusal = fault.ErrNotSignedIn.Because("%s", fault.Of(c.validity.refusal).Reason())
	}
	c.usedAt.Store(max(stored.Credential.UsedAt.UnixMilli(), 0))
	c.SetNextRecheck(c.RecheckDueAt())
	return c
}

// withEnv checks the same stored data under a new configuration.
func (c *Caller) withEnv(env *live.Env) *Caller {
	return newCaller(env, Stored{
		Kind: c.Kind, ID: c.id, Table: c.table, Person: c.Person,
		Credential: c.Credential, Token: c.Token, Grant: c.Grant, Limits: c.limits,
	}, c.loadedAt)
}

// Check returns nil if the credential is good at a time, and otherwise [fault.ErrNotSignedIn].
func (c *Caller) Check(now time.Time) error { return c.validity.At(now.UnixMilli(), c.usedAt.Load()) }

// Provider is the one that the caller signed in through, or nil if it is gone.
func (c *Caller) Provider() *live.Provider { return c.Env.Provider(c.Identity.Provider) }

// KeptClaim is one of the identity's claims, or nil if its provider does not keep that one now.
func (c *Caller) KeptClaim(name string) json.RawMessage {
	if !slices.Contains(c.Provider().KeepClaims, name) {
		return nil
	}
	return c.Identity.Claims[name]
}

// Table is the table that the caller's credential is in.
func (c *Caller) Table() store.Table { return c.table }

// SessionID is empty for an API token, and for a client's offline grant.
func (c *Caller) SessionID() string {
	if c.Table() != store.Sessions {
		return ""
	}
	return c.Credential.ID
}

// IsRecent reports whether the credential is no older than session.recent.
func (c *Caller) IsRecent() bool {
	return c.Env.Now().Sub(c.Credential.CreatedAt) <= c.Env.Session.Recent
}

// NeedsCSRF reports whether a browser sends the credential by itself.
func (c *Caller) NeedsCSRF() bool { return c.Kind.isCookie }

// CSRFToken is derived from the session. An app cookie gives a different one for each app and host.
func (c *Caller) CSRFToken(app *live.App) string {
	audience := ""
	if c.Kind.signedForApp {
		audience = app.Audience
	}
	return c.Env.Keys.Tag(keys.CSRF, string(c.Credential.Hash), audience)
}

// Revision identifies the configuration of the providers that a recheck asks: the
// identity's own and, if it is a linked one, that of the account's first identity.
func (c *Caller) Revision() string {
	provider, first := providersOf(c.Env, c.Person)
	switch {
	case provider == nil || first == nil:
		return ""
	case c.IsLinked():
		return provider.Revision + first.Revision
	}
	return provider.Revision
}

// RecheckDueAt is when a recheck is due, going by the stored credential.
func (c *Caller) RecheckDueAt() time.Time {
	last := c.Credential.RecheckedAt
	// A recheck far in the future was recorded under a wrong clock.
	if c.Credential.RecheckedRevision != c.Revision() || last.After(c.Env.Now().Add(time.Minute)) || c.Resumable() != "" {
		return time.UnixMilli(0)
	}
	return last.Add(c.Env.Session.Refresh)
}

// Resumable returns the subject whose return would make a suspended credential good
// again, if its provider can tell a return from a namesake. Otherwise it returns "".
func (c *Caller) Resumable() string {
	switch {
	case c.Account.Suspended && c.First.Generation != 0:
		return c.Account.Subject
	case c.Identity.State == identity.Gone && c.Identity.Generation != 0:
		return c.Identity.Subject
	}
	return ""
}

// SetNextRecheck sets when a use of this cached caller next asks for a recheck.
func (c *Caller) SetNextRecheck(when time.Time) { c.recheckAt.Store(when.UnixMilli()) }

// weight estimates the caller's size in memory, in KiB.
func (c *Caller) weight() uint32 { return 2 + uint32(len(c.Identity.Groups)/8) }
