package account

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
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
	action string
	// void is step 1, for each known identity with that name. It may be nil.
	void func(c accountTx, change string) (voided int64, err error)
	// undo takes back what void did besides voiding, if the plugin refuses. It may be nil.
	undo func(c accountTx) error
	// call is step 2. repeated is set if an earlier try may have got this far.
	call func(ctx context.Context, known []identity.Person, repeated bool) (core.User, error)
	// finish is step 3. added is set if the user had no account until now.
	finish func(c accountTx, user core.User, added bool) error
}

func (m Manager) changeUser(ctx context.Context, change userChange) error {
	if err := checkText("username", change.username); err != nil {
		return err
	}
	known, err := m.peopleNamed(ctx, change.provider.ID, change.username)
	if err != nil {
		return err
	}
	id, key := keys.Random(), change.action+":"+NameThrottle(m.Env, change.provider.ID, change.username)
	var first bool
	err = m.write(ctx, func(tx *store.ExclusiveTx) (err error) {
		first, err = tx.AddEntry(store.Entry{Space: store.UnfinishedChangeSpace, Key: key, ExpiresAt: tx.Now().Add(unfinishedKept)})
		if err != nil || change.void == nil {
			return err
		}
		return m.changeCredentials(tx, known, "credentials.voided", change.action, func(c accountTx) (int64, error) {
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
		return m.changeCredentials(tx, known, "credentials.restored", change.action, func(c accountTx) (int64, error) {
			return c.RestoreCredentials(c.Account.Subject, id)
		})
	}
	user, err := change.call(ctx, known, !first)
	if errors.Is(err, core.ErrDenied) {
		failed := m.write(ctx, func(tx *store.ExclusiveTx) error {
			if change.undo == nil {
				return cleanUp(tx, first)
			}
			return errors.Join(cleanUp(tx, first), m.forEach(tx, known, change.undo))
		})
		if failed != nil {
			return errUnfinished(failed)
		}
		return userError(err)
	}
	if err == nil {
		err = m.findOrAdd(ctx, change.provider.ID+":"+user.Subject, func(c accountTx, added bool) error {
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
	tx *store.ExclusiveTx, people []identity.Person, action, reason string, change func(accountTx) (int64, error),
) error {
	return m.forEach(tx, people, func(c accountTx) error {
		count, err := change(c)
		if err != nil || count == 0 {
			return err
		}
		return c.record(action, fmt.Sprintf("%d, for %s", count, reason))
	})
}

func (m Manager) forEach(tx *store.ExclusiveTx, people []identity.Person, do func(accountTx) error) error {
	for _, person := range people {
		// It may have been merged or unlinked since it was read.
		person, err := tx.Person(person.Identity.Subject)
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err == nil {
			err = do(accountTx{ExclusiveTx: tx, manager: m, Person: person})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// peopleNamed finds the known identities that a username may stand for. Only the
// plugin can say for sure, and it is asked after access has been ended.
func (m Manager) peopleNamed(ctx context.Context, provider, username string) ([]identity.Person, error) {
	name := foldName(username)
	people, err := m.Store.Read(ctx, m.Env.Name).PeopleNamed(provider, name)
	return slices.DeleteFunc(people, func(p identity.Person) bool {
		return foldName(p.Identity.Username) != name && foldName(strings.TrimPrefix(p.Identity.Subject, provider+":")) != name
	}), err
}
