package users

import (
	"context"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// A provider's passwords change one at a time, across nodes. Otherwise a change
// that began with the old password could overwrite the reset meant to end it.
const (
	// The call under the lock ends before the lock expires, and that before a waiter gives up.
	// So a lock that a failed change left behind only delays the next one.
	callTimeout = 15 * time.Second
	lockLife    = 25 * time.Second
	lockTimeout = 30 * time.Second
	lockPoll    = 20 * time.Millisecond
)

// SetPassword changes a password, lifts its throttle, and ends the account's sessions.
func (m Manager) SetPassword(ctx context.Context, providerID, username, password string) error {
	return m.setPassword(ctx, providerID, username, password, "")
}

// ChangePassword is SetPassword for a person who proves, in confirm, that they know the
// current password. It does not end the session whose id is keep.
func (m Manager) ChangePassword(ctx context.Context, stored identity.Identity, password, keep string, confirm func() error) error {
	confirmedAt, err := m.Store.Read(ctx, m.Env.Name).Timestamp()
	if err != nil {
		return err
	}
	if err := confirm(); err != nil {
		return err
	}
	confirmed := m
	confirmed.Authorize = func(r store.Reader) error {
		if err := m.CheckActor(r); err != nil {
			return err
		}
		voided, err := r.VoidedSince(confirmedAt, stored, "")
		if voided {
			return fault.Conflict("The password has just been changed by another request.")
		}
		return err
	}
	return confirmed.setPassword(ctx, stored.Provider, stored.Username, password, keep)
}

func (m Manager) setPassword(ctx context.Context, providerID, username, password, keep string) error {
	provider, err := m.userProvider(ctx, providerID)
	if err != nil {
		return err
	}
	if err := m.lockPasswords(ctx, provider); err != nil {
		return err
	}
	defer m.unlockPasswords(context.WithoutCancel(ctx), provider)

	action := audit.PasswordChanged
	return m.changeUser(ctx, userChange{
		provider: provider, username: username, action: action,
		void: func(c account.Tx, change string) (int64, error) {
			others := credential.Subject{Account: c.Account.Subject, Except: keep}
			return credential.VoidAccess(c.ExclusiveTx, others, credential.PasswordChanged, change)
		},
		call: func(ctx context.Context, _ []identity.Person, _ bool) (core.User, error) {
			ctx, cancel := context.WithTimeout(ctx, callTimeout)
			defer cancel()
			return provider.Remote.SetPassword(ctx, username, password)
		},
		finish: func(c account.Tx, user core.User, _ bool) error {
			err := limit.ForKeys(0,
				limit.NameKey(m.Env.Keys, provider.ID, user.Username),
				limit.NameKey(m.Env.Keys, provider.ID, user.Email),
				limit.SubjectKey(m.Env.Keys, provider.ID, user.Subject),
			).Clear(c.Tx)
			if err != nil {
				return err
			}
			if _, err := c.End(credential.Subject{Except: keep}, credential.PasswordChanged); err != nil {
				return err
			}
			return c.Record(action, c.Identity.Subject)
		},
	})
}

// lockPasswords waits for the provider's password lock, and checks the actor as it takes it.
func (m Manager) lockPasswords(ctx context.Context, provider *live.Provider) error {
	giveUp := time.After(lockTimeout)
	for {
		var mine bool
		err := m.Write(ctx, func(tx *store.ExclusiveTx) (err error) {
			mine, err = tx.AddEntry(store.Entry{Space: store.PasswordLockSpace, Key: provider.ID, ExpiresAt: tx.Now().Add(lockLife)})
			return err
		})
		if mine || err != nil {
			return err
		}
		select {
		case <-time.After(lockPoll):
		case <-giveUp:
			return fault.Conflict("Another change of password is under way. Try again in a minute.")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// unlockPasswords ignores errors, since the lock also expires by itself.
func (m Manager) unlockPasswords(ctx context.Context, provider *live.Provider) {
	_ = m.Store.Tx(ctx, m.Env.Name, func(b store.Tx) error {
		_, err := b.DeleteEntry(store.PasswordLockSpace, provider.ID)
		return err
	})
}
