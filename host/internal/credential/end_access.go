package credential

import (
	"errors"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Subject says whose access ends.
type Subject = store.Selection

// EndAccess is the only way that access ends. It counts the sessions, tokens and grants that it deletes.
// The caller audits its own change. Tokens that those tokens made end too, and are audited after that.
func EndAccess(tx *store.ExclusiveTx, env *live.Env, actor audit.Actor, subject Subject, reason *Reason) (ended int64, err error) {
	if reason.reach == one && subject.ID == "" {
		return 0, errors.New("no credential is named")
	}
	if reason.reach == clientsToo {
		if err := tx.QueueLogoutsOfGrants(subject); err != nil {
			return 0, err
		}
	}
	if ended, err = apply(tx, subject, reason, tx.DeleteCredentials); err != nil {
		return 0, err
	}
	if reason.Tokens == Ends {
		tx.BeforeCommit(func() error { return revokeOrphans(tx, env, actor) })
	}
	if reason.Invitations != Ends {
		return ended, nil
	}
	return ended, forEachIdentity(tx, subject, func(identity string) error {
		_, err := tx.DeleteEntry(store.InviteSpace, inviteKey(identity))
		return err
	})
}

// VoidAccess is for a change that a plugin may still refuse. It has what [EndAccess] will delete refused meanwhile,
// and counts it. [store.ExclusiveTx.RestoreCredentials] undoes it, given the same change.
func VoidAccess(tx *store.ExclusiveTx, subject Subject, reason *Reason, change string) (int64, error) {
	return apply(tx, subject, reason, func(table store.Table, subject Subject) (int64, error) {
		return tx.VoidCredentials(table, subject, change)
	})
}

func apply(tx *store.ExclusiveTx, subject Subject, reason *Reason, end func(store.Table, Subject) (int64, error)) (total int64, err error) {
	if subject.Account != "" {
		for _, table := range reason.tables() {
			count, err := end(table, subject)
			if total += count; err != nil {
				return 0, err
			}
		}
	}
	switch {
	case reason.Attempts != Ends:
		return total, nil
	case subject.IdPSession != "":
		return total, tx.VoidIdPSession(subject.IdPSession)
	}
	return total, forEachIdentity(tx, subject, tx.Void)
}

func forEachIdentity(tx *store.ExclusiveTx, subject Subject, do func(identity string) error) error {
	if subject.Identity != "" {
		return do(subject.Identity)
	}
	identities, err := tx.Identities(subject.Account)
	for i := 0; err == nil && i < len(identities); i++ {
		err = do(identities[i].Subject)
	}
	return err
}

// revokeOrphans revokes every token whose parent no longer exists, and then their children.
func revokeOrphans(tx *store.ExclusiveTx, env *live.Env, actor audit.Actor) error {
	for {
		orphans, err := tx.OrphanedTokens()
		if err != nil || len(orphans) == 0 {
			return err
		}
		for _, orphan := range orphans {
			subject := Subject{Account: orphan.Person.Account.Subject, ID: orphan.ID}
			if _, err := apply(tx, subject, TokenRevoked, tx.DeleteCredentials); err != nil {
				return err
			}
			detail := orphan.ID + ", made by the token " + orphan.Parent
			event := audit.Event{Action: audit.TokenRevoked, Subject: subject.Account, Detail: detail}
			if err := audit.Append(tx, env, actor, event); err != nil {
				return err
			}
		}
	}
}
