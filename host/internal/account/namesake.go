package account

import (
	"errors"
	"fmt"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// isNamesake reports whether a generation is someone other than the stored identity's holder.
// An identity that an operator added belongs to whoever first signs in with it.
func isNamesake(stored identity.Identity, generation int64) bool {
	if generation == 0 || stored.ConfirmedAt.IsZero() {
		return false
	}
	// Whoever was stored before the provider kept generations is its first.
	return generation != stored.Generation && (stored.Generation != 0 || generation != 1)
}

// removeFormerHolder keeps the new holder of a subject from inheriting anything.
// The audit event lists what was removed, so that an operator can give it back.
//
// A disabled account stays, with its grants: enabling it is the operator's word
// that the new holder may have them.
func (c accountTx) removeFormerHolder(generation int64) error {
	identities, err := c.Identities(c.Account.Subject)
	if err != nil {
		return err
	}
	detail := c.Identity.Subject + " now belongs to someone else"
	switch {
	case c.IsLinked():
		err = c.unlink()
	case c.Account.Disabled:
		err = c.handOver(identities, generation)
	default:
		subjects := make([]string, len(identities))
		for i, linked := range identities {
			subjects[i] = linked.Subject
		}
		detail += fmt.Sprintf("; deleted the account, with grants [%s], external id %q and identities [%s]",
			strings.Join(c.grantedRoles(), " "), c.Account.ExternalID, strings.Join(subjects, " "))
		err = c.DeleteAccount(c.Account.Subject)
	}
	if err != nil {
		return err
	}
	if err := c.record("identity.reassigned", detail); err != nil {
		return err
	}
	return c.manager.revokeOrphans(c.ExclusiveTx)
}

// handOver leaves an account with no credential, no factor and no linked identity.
func (c accountTx) handOver(identities []identity.Identity, generation int64) error {
	c.Identity.Generation = generation
	if err := errors.Join(c.PutIdentity(c.Identity), c.RenewUUID(c.Account.Subject)); err != nil {
		return err
	}
	for _, table := range []store.Table{store.Sessions, store.Tokens, store.ClientGrants} {
		if _, err := c.DeleteAll(table, c.Account.Subject, ""); err != nil {
			return err
		}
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
			if err := c.unlink(); err != nil {
				return err
			}
		}
	}
	return nil
}
