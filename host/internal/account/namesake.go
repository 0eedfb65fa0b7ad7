package account

import (
	"errors"
	"fmt"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/identity"
)

// removeFormerHolder keeps the new holder of a subject from inheriting anything.
// The audit event lists what was removed, so that an operator can give it back.
//
// A disabled account stays, with its grants: enabling it is the operator's word
// that the new holder may have them.
func (c Tx) removeFormerHolder(generation int64) error {
	identities, err := c.Identities(c.Account.Subject)
	if err != nil {
		return err
	}
	detail := c.Identity.Subject + " now belongs to someone else"
	switch {
	case c.IsLinked():
		err = c.Unlink()
	case c.Account.Disabled:
		err = c.handOver(identities, generation)
	default:
		subjects := make([]string, len(identities))
		for i, linked := range identities {
			subjects[i] = linked.Subject
		}
		detail += fmt.Sprintf("; deleted the account, with grants [%s], external id %q and identities [%s]",
			strings.Join(c.grantedRoles(), " "), c.Account.ExternalID, strings.Join(subjects, " "))
		err = c.remove()
	}
	if err != nil {
		return err
	}
	return c.Record(audit.IdentityReassigned, detail)
}

// handOver leaves an account with no credential, no factor and no linked identity.
func (c Tx) handOver(identities []identity.Identity, generation int64) error {
	c.Identity.Generation = generation
	if err := errors.Join(c.PutIdentity(c.Identity), c.RenewUUID(c.Account.Subject)); err != nil {
		return err
	}
	if _, err := c.End(credential.Subject{}, credential.Removed); err != nil {
		return err
	}
	factors, err := c.Factors(c.Account.Subject)
	if err != nil {
		return err
	}
	if err := c.DeleteFactors(factors...); err != nil {
		return err
	}
	for _, c.Identity = range identities {
		if c.IsLinked() {
			if err := c.Unlink(); err != nil {
				return err
			}
		}
	}
	return nil
}

// ReserveFor makes the identity a new user's, and reports whether its account is disabled.
func (c Tx) ReserveFor(id core.Identity, isNew bool) (disabled bool, err error) {
	if c.Identity.IsNamesake(id.Generation) || c.Account.Disabled && !c.IsLinked() {
		// An operator is at hand, so the former holder's grants can wait for their word.
		if !c.IsLinked() && (len(c.grantedRoles()) > 0 || c.Account.ExternalID != "") {
			c.Account.Disabled = true
		}
		if err := errors.Join(c.PutAccount(c.Account), c.removeFormerHolder(id.Generation)); err != nil {
			return false, err
		}
		if c, isNew, err = c.manager.findOrAddIn(c.ExclusiveTx, c.Identity.Subject); err != nil {
			return false, err
		}
	}
	if isNew {
		c.Identity.Origin = identity.Origin{Authority: id.Authority, ConfirmedAt: c.Now(), Generation: id.Generation}
		c.Identity.Profile = profileOf(c.Identity.Provider, id)
		if err := errors.Join(c.PutIdentity(c.Identity), c.SetLatestAuthority(c.Identity.Provider, id.Authority, c.Now())); err != nil {
			return false, err
		}
	}
	return c.Account.Disabled, c.Record(audit.UserAdded, c.Identity.Subject)
}
