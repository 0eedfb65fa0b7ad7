package account

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Add creates an account ahead of its first sign-in.
func (m Manager) Add(ctx context.Context, subject string) error {
	if err := checkSubject("subject", subject); err != nil {
		return err
	}
	provider, _, _ := strings.Cut(subject, ":")
	if m.Env.Provider(provider) == nil {
		return fault.Invalid("subject", "There is no provider named %q.", provider)
	}
	return m.FindOrAdd(ctx, subject, func(c Tx, added bool) error {
		if !added {
			return fault.Conflict("%s already exists.", subject)
		}
		return c.Record(audit.AccountAdded, "")
	})
}

// FindOrAdd is edit for an account that may not exist yet.
func (m Manager) FindOrAdd(ctx context.Context, subject string, do func(c Tx, added bool) error) error {
	return m.Write(ctx, func(tx *store.ExclusiveTx) error {
		c, added, err := m.findOrAddIn(tx, subject)
		if err != nil {
			return err
		}
		return do(c, added)
	})
}

func (m Manager) findOrAddIn(tx *store.ExclusiveTx, subject string) (c Tx, added bool, err error) {
	person, err := tx.Person(subject)
	if added = errors.Is(err, store.ErrNotFound); added {
		provider, _, _ := strings.Cut(subject, ":")
		person = newPerson(provider, subject, tx.Now())
		err = Resolved{Person: person}.Save(tx)
	}
	return Tx{ExclusiveTx: tx, manager: m, Person: person}, added, err
}

// Disable ends an account's sessions, and refuses it and its tokens until Enable.
func (m Manager) Disable(ctx context.Context, subject string) error {
	return m.edit(ctx, subject, Tx.Disable)
}

// Disable is [Manager.Disable] within a transaction.
func (c Tx) Disable() error {
	if _, err := c.End(credential.Subject{}, credential.Disabled); err != nil {
		return err
	}
	c.Account.Disabled = true
	return c.save(audit.AccountDisabled, "")
}

// Enable undoes Disable, and lifts a suspension.
func (m Manager) Enable(ctx context.Context, subject string) error {
	return m.edit(ctx, subject, func(c Tx) error {
		c.Account.Disabled, c.Account.Suspended = false, false
		return c.save(audit.AccountEnabled, "")
	})
}

// Remove deletes an account with its identities, sessions and tokens.
func (m Manager) Remove(ctx context.Context, subject string) error {
	return m.edit(ctx, subject, func(c Tx) error {
		if subject != c.Account.Subject {
			return fault.Conflict("%s is only linked to %s. Unlink it, or name the account itself.", subject, c.Account.Subject)
		}
		if err := c.remove(); err != nil {
			return err
		}
		return c.Record(audit.AccountRemoved, "")
	})
}

func (c Tx) remove() error {
	if _, err := c.End(credential.Subject{}, credential.Removed); err != nil {
		return err
	}
	return c.DeleteAccount(c.Account.Subject)
}

// Unlink deletes a linked identity with its sessions and tokens.
func (m Manager) Unlink(ctx context.Context, subject string) error {
	return m.edit(ctx, subject, Tx.Unlink)
}

// UnlinkOwn is Unlink for an identity that must be owner's.
func (m Manager) UnlinkOwn(ctx context.Context, owner, subject string) error {
	// The same error is given whether or not the identity exists, so that it reveals nothing.
	notOwn := fault.NotFound("Your account has no identity %q.", subject)
	err := m.edit(ctx, subject, func(c Tx) error {
		if owner != c.Account.Subject {
			return notOwn
		}
		return c.Unlink()
	})
	if errors.Is(err, notOwn) {
		return notOwn
	}
	return err
}

// Unlink is [Manager.Unlink] within a transaction.
func (c Tx) Unlink() error {
	if c.Identity.Subject == c.Account.Subject {
		return fault.Conflict("%s created the account, so it cannot be unlinked.", c.Identity.Subject)
	}
	if _, err := c.End(credential.Subject{Identity: c.Identity.Subject}, credential.Removed); err != nil {
		return err
	}
	if err := c.DeleteIdentity(c.Identity); err != nil {
		return err
	}
	return c.Record(audit.IdentityUnlinked, c.Identity.Subject)
}

// Merge moves an account's identities, factors, tokens and grants into another, ends its
// sessions, and deletes it.
func (m Manager) Merge(ctx context.Context, subject, into string) error {
	return m.edit(ctx, subject, func(c Tx) error {
		target, err := find(c.Reader, "into", into)
		if err != nil {
			return err
		}
		from := c.Account
		identities, err := c.Identities(from.Subject)
		if err != nil {
			return err
		}
		if err := m.checkMerge(from, target.Account, identities); err != nil {
			return err
		}

		// A client's grant cannot move, as it would then name another sub.
		if _, err := c.End(credential.Subject{}, credential.Merged); err != nil {
			return err
		}
		for _, moving := range identities {
			moving.Account = target.Account.Subject
			if err := c.PutIdentity(moving); err != nil {
				return err
			}
		}
		if err := c.MoveFactors(from.Subject, target.Account.Subject); err != nil {
			return err
		}
		if err := c.CopyRoleGrants(from.Subject, target.Account.Subject); err != nil {
			return err
		}
		if err := c.DeleteAccount(from.Subject); err != nil {
			return err
		}
		c.Account = target.Account
		if c.Account.ExternalID == "" {
			c.Account.ExternalID = from.ExternalID
		}
		return c.save(audit.AccountMerged, "from "+from.Subject)
	})
}

func (m Manager) checkMerge(from, into identity.Account, moving []identity.Identity) error {
	switch {
	case from.Subject == into.Subject:
		return fault.Conflict("Both subjects belong to %s already.", into.Subject)
	case from.Disabled || from.Suspended:
		return fault.Conflict("%s is disabled or suspended, and merging would let it back in. Enable it first.", from.Subject)
	case from.ExternalID != "" && into.ExternalID != "" && from.ExternalID != into.ExternalID:
		return fault.Conflict("The accounts are bound to different external ids. Unbind one first.")
	}
	for _, linked := range append(moving, identity.Identity{Subject: into.Subject}) {
		if !access.MayLink(m.Env.Environment, linked.Subject) {
			return fault.Conflict("The provider of %s has linking: false.", linked.Subject)
		}
	}
	return nil
}

// Bind ties an account to an id in an app's own database. An empty id unbinds it.
func (m Manager) Bind(ctx context.Context, subject, externalID string) error {
	externalID = strings.TrimSpace(externalID)
	if err := CheckText("external_id", externalID); err != nil {
		return err
	}
	return m.edit(ctx, subject, func(c Tx) error {
		c.Account.ExternalID = externalID
		return c.save(audit.AccountBound, externalID)
	})
}

// Grant gives an account a role from the configuration.
func (m Manager) Grant(ctx context.Context, subject, role string) error {
	if m.Env.Roles[role] == nil {
		return fault.Invalid("role", "There is no role named %q. The roles are: %s.",
			role, strings.Join(slices.Sorted(maps.Keys(m.Env.Roles)), ", "))
	}
	return m.edit(ctx, subject, func(c Tx) error {
		if err := c.PutRoleGrant(c.Account.Subject, identity.RoleGrant{Role: role}, m.Actor.Name, ""); err != nil {
			return err
		}
		return c.Record(audit.RoleGranted, role)
	})
}

// Ungrant takes back a grant.
func (m Manager) Ungrant(ctx context.Context, subject, role string) error {
	return m.edit(ctx, subject, func(c Tx) error {
		if !slices.Contains(c.grantedRoles(), role) {
			return fault.Conflict("%s was not granted %q. A role from a members rule changes in the configuration.",
				c.Account.Subject, role)
		}
		if err := c.DeleteRoleGrant(c.Account.Subject, role); err != nil {
			return err
		}
		return c.Record(audit.RoleUngranted, role)
	})
}

// Rehome confirms that a provider's people have moved to another authority, and
// counts them. from may be empty if they come from only one.
func (m Manager) Rehome(ctx context.Context, provider, from, to string) (moved int64, err error) {
	if m.Env.Provider(provider) == nil {
		return 0, fault.Invalid("provider", "There is no provider named %q.", provider)
	}
	if to == "" {
		return 0, fault.Invalid("to", "Give the new authority, as the log of the refused sign-in shows it.")
	}
	if err := errors.Join(CheckText("from", from), CheckText("to", to)); err != nil {
		return 0, err
	}
	m.Env.Provider(provider).AwaitStart(ctx)
	err = m.Write(ctx, func(tx *store.ExclusiveTx) error {
		latest, err := tx.LatestAuthority(provider)
		if err != nil {
			return err
		}
		if current, _ := m.Env.Provider(provider).Authority(latest); current != to {
			return fault.Invalid("to", "The authority of %s is %q, not %q. If you have just changed it, "+
				"have someone try to sign in first.", provider, current, to)
		}
		authorities, err := tx.Authorities(provider)
		if err != nil {
			return err
		}
		others := slices.DeleteFunc(authorities, func(authority string) bool { return authority == to })
		if from == "" && len(others) == 1 {
			from = others[0]
		}
		if moved, err = tx.MoveAuthority(provider, from, to); err != nil {
			return err
		}
		if moved == 0 {
			return fault.Invalid("from", "Name the old authority. Those on record for %s are: %q.", provider, others)
		}
		detail := fmt.Sprintf("%s: %d identities from %s to %s", provider, moved, from, to)
		return audit.Append(tx, m.Env, m.Actor, audit.Event{Action: audit.ProviderRehomed, Detail: detail})
	})
	return moved, err
}

func (c Tx) grantedRoles() []string {
	roles, _ := c.Account.GrantedRoles(c.Now())
	return roles
}
