package users

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	unfinishedKept = 30 * 24 * time.Hour
)

// userChange is a change to a password user, which has one half in the plugin and
// one in the database. Either can fail, so it runs in three steps:
//
//  1. A transaction voids the credentials that the change will end.
//  2. The plugin makes its change. If it refuses, the credentials are restored.
//  3. A transaction finishes the change.
//
// After any other failure the credentials stay void, and the change can be repeated.
type userChange struct {
	provider *live.Provider
	username string
	// action is the audit action of the finished change.
	action audit.Action
	// void is step 1, for each known identity with that name. It may be nil.
	void func(c account.Tx, change string) (voided int64, err error)
	// undo takes back what void did besides voiding, if the plugin refuses. It may be nil.
	undo func(c account.Tx) error
	// call is step 2. repeated is set if an earlier try may have got this far.
	call func(ctx context.Context, known []identity.Person, repeated bool) (core.User, error)
	// finish is step 3. added is set if the user had no account until now.
	finish func(c account.Tx, user core.User, added bool) error
}

func (m Manager) changeUser(ctx context.Context, change userChange) error {
	if err := account.CheckText("username", change.username); err != nil {
		return err
	}
	known, err := m.peopleNamed(ctx, change.provider.ID, change.username)
	if err != nil {
		return err
	}
	id, key := keys.Random(), change.action.Name+":"+limit.NameKey(m.Env.Keys, change.provider.ID, change.username)
	var first bool
	err = m.Write(ctx, func(tx *store.ExclusiveTx) (err error) {
		first, err = tx.AddEntry(store.Entry{Space: store.UnfinishedChangeSpace, Key: key, ExpiresAt: tx.Now().Add(unfinishedKept)})
		if err != nil || change.void == nil {
			return err
		}
		return m.changeCredentials(tx, known, audit.CredentialsVoided, change.action, func(c account.Tx) (int64, error) {
			return change.void(c, id)
		})
	})
	if err != nil {
		return err
	}

	// The rest must run even if the actor disconnects, or has just voided their own credential.
	m.Authorize, m.Admin, ctx = nil, nil, context.WithoutCancel(ctx)
	cleanUp := func(tx *store.ExclusiveTx, forget bool) error {
		if forget {
			if _, err := tx.DeleteEntry(store.UnfinishedChangeSpace, key); err != nil {
				return err
			}
		}
		return m.changeCredentials(tx, known, audit.CredentialsRestored, change.action, func(c account.Tx) (int64, error) {
			return c.RestoreCredentials(c.Account.Subject, id)
		})
	}
	user, err := change.call(ctx, known, !first)
	if errors.Is(err, core.ErrDenied) {
		failed := m.Write(ctx, func(tx *store.ExclusiveTx) error {
			if change.undo == nil {
				return cleanUp(tx, first)
			}
			return errors.Join(cleanUp(tx, first), m.ForEach(tx, known, change.undo))
		})
		if failed != nil {
			return errUnfinished(failed)
		}
		return userError(err)
	}
	if err == nil {
		err = m.FindOrAdd(ctx, change.provider.ID+":"+user.Subject, func(c account.Tx, added bool) error {
			if err := change.finish(c, user, added); err != nil {
				return err
			}
			return cleanUp(c.ExclusiveTx, true)
		})
	}
	return errUnfinished(err)
}

func errUnfinished(cause error) error {
	if cause == nil {
		return nil
	}
	unfinished := fault.ErrUnavailable.Because("%w", cause)
	unfinished.Message = "The change may be only half made. Repeat it to finish."
	return unfinished
}

// changeCredentials audits each person's change, if it touched any credential.
func (m Manager) changeCredentials(
	tx *store.ExclusiveTx, people []identity.Person, action, reason audit.Action, change func(account.Tx) (int64, error),
) error {
	return m.ForEach(tx, people, func(c account.Tx) error {
		count, err := change(c)
		if err != nil || count == 0 {
			return err
		}
		return c.Record(action, fmt.Sprintf("%d, for %s", count, reason.Name))
	})
}

// peopleNamed finds the known identities that a username may stand for. Only the
// plugin can say for sure, and it is asked after access has been ended.
func (m Manager) peopleNamed(ctx context.Context, provider, username string) ([]identity.Person, error) {
	name := identity.FoldName(username)
	people, err := m.Store.Read(ctx, m.Env.Name).PeopleNamed(provider, name)
	return slices.DeleteFunc(people, func(p identity.Person) bool {
		return identity.FoldName(p.Identity.Username) != name &&
			identity.FoldName(strings.TrimPrefix(p.Identity.Subject, provider+":")) != name
	}), err
}
