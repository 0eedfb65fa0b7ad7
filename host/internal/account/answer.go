package account

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Answer is an identity that a provider returned, at a sign-in or a recheck.
// Answers can arrive out of order, so each carries the time of its question.
type Answer struct {
	Provider string          `json:"provider"`
	Identity core.Identity   `json:"identity"`
	Asked    store.Timestamp `json:"asked_at"`
}

// NewAnswer keeps only those of an identity's claims that the provider's keep_claims lists.
func NewAnswer(env *live.Env, provider *live.Provider, id core.Identity, asked store.Timestamp, logger *slog.Logger) Answer {
	var dropped []string
	if id.Claims, dropped = provider.KeptClaims(id.Claims); len(dropped) > 0 {
		logger.Warn("claims are too large to keep", "env", env.Name, "subject", provider.ID+":"+id.Subject,
			"claims", dropped, "limit_bytes", live.MaxKeptClaims)
	}
	return Answer{Provider: provider.ID, Identity: id, Asked: asked}
}

// Subject is the identity's subject, with the provider's prefix.
func (a Answer) Subject() string { return a.Provider + ":" + a.Identity.Subject }

// Apply is [Resolve] for an answer that has just arrived. It also stores the
// provider's authority and, if the subject has passed to someone else, removes
// what its former holder had.
func (a Answer) Apply(tx *store.ExclusiveTx, env *live.Env) (Resolved, error) {
	resolved, err := Resolve(tx.Reader, a)
	if err != nil && !errors.Is(err, credential.ErrAuthorityChanged) {
		return Resolved{}, err
	}
	if latest := resolved.Identity.LatestAuthority; latest == nil || *latest != a.Identity.Authority {
		if err := tx.SetLatestAuthority(a.Provider, a.Identity.Authority, a.Asked.Time); err != nil {
			return Resolved{}, err
		}
		resolved, err = Resolve(tx.Reader, a)
	}
	if err != nil || !resolved.namesake || resolved.voided {
		return resolved, err
	}
	if err := asSystem(tx, env, resolved.stored).removeFormerHolder(a.Identity.Generation); err != nil {
		return Resolved{}, err
	}
	// Nothing had voided the answer, and the removal itself must not.
	resolved, err = Resolve(tx.Reader, a)
	resolved.voided = false
	return resolved, err
}

// Record stores what an answer says about a known identity, for a recheck or a
// sign-in that is refused. It reports false if the answer was too old to use.
func (a Answer) Record(tx *store.ExclusiveTx, env *live.Env) (used bool, err error) {
	resolved, err := a.Apply(tx, env)
	if errors.Is(err, credential.ErrAuthorityChanged) {
		return true, nil // the new authority is on record, and that refuses the identity
	}
	if err != nil {
		return false, err
	}
	return !resolved.voided, resolved.SaveProfile(tx, env)
}

// Denial is a provider's answer that someone no longer exists, or is refused by
// the provider's own settings.
type Denial struct {
	// Subject has the provider's prefix.
	Subject string
	Asked   store.Timestamp
	Err     error
}

// Record ends the person's access, unless the provider has confirmed them since it
// was asked. If the identity is an account's first, the account is suspended, which
// closes its linked identities too.
func (d Denial) Record(tx *store.ExclusiveTx, env *live.Env) error {
	person, err := tx.Person(d.Subject)
	if errors.Is(err, store.ErrNotFound) {
		// A first sign-in may be under way.
		_, err = credential.EndAccess(tx, env, audit.System, credential.Subject{Identity: d.Subject}, credential.Denied)
		return err
	}
	if err != nil || confirmedSince(tx.Reader, person.Identity, d.Asked) || !sameAuthority(env, person.Identity) {
		return err
	}
	c := asSystem(tx, env, person)
	reason := credential.Denied
	if errors.Is(d.Err, core.ErrGone) {
		if reason = credential.Gone; c.Identity.Generation != 0 {
			reason = credential.Absent
		}
	}
	ended, err := c.End(credential.Subject{Identity: d.Subject}, reason)
	if err != nil {
		return err
	}
	action, already := audit.AccountSuspended, c.Account.Suspended
	if c.IsLinked() {
		action, already = audit.IdentityGone, c.Identity.State == identity.Gone
		c.Identity.State = identity.Gone
	} else {
		c.Account.Suspended = true
	}
	if already && ended == 0 {
		return nil
	}
	if err := c.PutIdentity(c.Identity); err != nil {
		return err
	}
	return c.save(action, fmt.Sprintf("%s: %v", d.Subject, d.Err))
}

// sameAuthority reports whether the identity's provider still speaks for the IdP that it came from.
func sameAuthority(env *live.Env, stored identity.Identity) bool {
	current, known := env.Provider(stored.Provider).Authority(stored.LatestAuthority)
	return !known || stored.ConfirmedAt.IsZero() || stored.Authority == current
}

// confirmedSince ignores a confirmation from the future, which a wrong clock wrote, and one that a denial has overruled.
func confirmedSince(r store.Reader, stored identity.Identity, asked store.Timestamp) bool {
	return stored.State != identity.Gone && stored.ConfirmedAt.After(asked.Time) && !stored.ConfirmedAt.After(r.Now())
}

func asSystem(tx *store.ExclusiveTx, env *live.Env, person identity.Person) Tx {
	return Tx{ExclusiveTx: tx, manager: Manager{Env: env, Actor: audit.System}, Person: person}
}
