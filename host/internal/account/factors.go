package account

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// RemoveFactor removes one of the caller's own passkeys, or their authenticator app. Recovery
// codes go with the last of those.
func (m Manager) RemoveFactor(ctx context.Context, caller *credential.Caller, id string) error {
	return m.editOwnFactors(ctx, caller, func(c accountTx) error {
		factors, err := c.Factors(c.Account.Subject)
		if err != nil {
			return err
		}
		removable := factors.Of(identity.Passkey, identity.TOTP)
		at := slices.IndexFunc(removable, func(f store.Factor) bool { return f.ID == id })
		switch {
		case at < 0:
			return fault.NotFound("You have no second factor with that id.")
		case len(removable) > 1:
			factors = removable[at : at+1]
		case access.RequiresFactor(m.Env.Environment, c.Person):
			return fault.Conflict("You must have a second factor here. Add another before you remove this one.")
		}
		if err := c.DeleteFactors(factors...); err != nil {
			return err
		}
		return c.record("factor.removed", factor.Describe(removable[at]))
	})
}

// RenewRecoveryCodes replaces the caller's own recovery codes.
func (m Manager) RenewRecoveryCodes(ctx context.Context, caller *credential.Caller) (codes []string, err error) {
	err = m.editOwnFactors(ctx, caller, func(c accountTx) error {
		codes, err = factor.Owner{Env: m.Env, Person: c.Person}.RenewRecoveryCodes(c.ExclusiveTx, m.Actor)
		return err
	})
	return codes, err
}

func (m Manager) editOwnFactors(ctx context.Context, caller *credential.Caller, do func(accountTx) error) error {
	return m.edit(ctx, caller.Identity.Subject, func(c accountTx) error {
		if err := factor.CheckMayChange(c.Reader, caller); err != nil {
			return err
		}
		return do(c)
	})
}

// ResetFactors removes all of an account's factors, and counts them, recovery codes aside. It
// ends the account's sessions, since the lost device may hold one.
func (m Manager) ResetFactors(ctx context.Context, subject string) (removed int64, err error) {
	err = m.edit(ctx, subject, func(c accountTx) error {
		factors, err := c.Factors(c.Account.Subject)
		if err != nil {
			return err
		}
		removed = int64(len(factors.Of(identity.Passkey, identity.TOTP)))
		if err := c.DeleteFactors(factors...); err != nil {
			return err
		}
		for _, limit := range CodeLimits(m.Env, c.Account.Subject, 0) {
			if err := c.ClearGuesses(limit.Key); err != nil {
				return err
			}
		}
		if _, err := c.DeleteAll(store.Sessions, c.Account.Subject, ""); err != nil {
			return err
		}
		return c.record("factor.reset", fmt.Sprintf("removed %d", removed))
	})
	return removed, err
}

// GuessLimit is how many wrong answers a key is allowed in a window.
type GuessLimit struct {
	Key    string
	Count  int
	Window time.Duration
}

// CodeLimits bounds the wrong codes for an account, shortest window first. Six digits are too few
// for no limit at all, and for a short window alone: ten guesses in each would find a code within a year.
func CodeLimits(env *live.Env, account string, passwordFailures int) []GuessLimit {
	key, count := env.Keys.Tag(keys.Throttle, "code", account), cmp.Or(passwordFailures, 10)
	return []GuessLimit{{key, count, 15 * time.Minute}, {key + "/day", 5 * count, 24 * time.Hour}}
}
