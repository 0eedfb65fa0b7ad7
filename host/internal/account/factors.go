package account

import (
	"context"
	"fmt"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// RemoveFactor removes one of the caller's own passkeys, or their authenticator app. Recovery
// codes go with the last of those.
func (m Manager) RemoveFactor(ctx context.Context, caller *credential.Caller, id string) error {
	return m.editOwnFactors(ctx, caller, func(c Tx) error {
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
		return c.Record(audit.FactorRemoved, factor.Describe(removable[at]))
	})
}

// RenewRecoveryCodes replaces the caller's own recovery codes.
func (m Manager) RenewRecoveryCodes(ctx context.Context, caller *credential.Caller) (codes []string, err error) {
	err = m.editOwnFactors(ctx, caller, func(c Tx) error {
		codes, err = factor.Owner{Env: m.Env, Person: c.Person}.RenewRecoveryCodes(c.ExclusiveTx, m.Actor)
		return err
	})
	return codes, err
}

func (m Manager) editOwnFactors(ctx context.Context, caller *credential.Caller, do func(Tx) error) error {
	return m.edit(ctx, caller.Identity.Subject, func(c Tx) error {
		if err := factor.CheckMayChange(c.Reader, caller); err != nil {
			return err
		}
		return do(c)
	})
}

// ResetFactors removes all of an account's factors, and counts them, recovery codes aside. It
// ends the account's sessions, since the lost device may hold one.
func (m Manager) ResetFactors(ctx context.Context, subject string) (removed int64, err error) {
	err = m.edit(ctx, subject, func(c Tx) error {
		factors, err := c.Factors(c.Account.Subject)
		if err != nil {
			return err
		}
		removed = int64(len(factors.Of(identity.Passkey, identity.TOTP)))
		if err := c.DeleteFactors(factors...); err != nil {
			return err
		}
		if err := limit.FactorCodes(m.Env.Keys, c.Account.Subject, 0).Clear(c.Tx); err != nil {
			return err
		}
		if _, err := c.End(credential.Subject{}, credential.FactorsReset); err != nil {
			return err
		}
		return c.Record(audit.FactorReset, fmt.Sprintf("removed %d", removed))
	})
	return removed, err
}
