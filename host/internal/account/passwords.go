package account

import (
	"context"
	"errors"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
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
		if err := m.checkActor(r); err != nil {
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

	const action = "user.password_changed"
	return m.changeUser(ctx, userChange{
		provider: provider, username: username, action: action,
		void: func(c accountTx, change string) (int64, error) {
			return c.VoidCredentials(store.Sessions, c.Account.Subject, "", keep, change)
		},
		call: func(ctx context.Context, _ []identity.Person, _ bool) (core.User, error) {
			ctx, cancel := context.WithTimeout(ctx, callTimeout)
			defer cancel()
			return provider.Remote.SetPassword(ctx, username, password)
		},
		finish: func(c accountTx, user core.User, _ bool) error {
			for _, key := range []string{
				NameThrottle(m.Env, provider.ID, user.Username),
				NameThrottle(m.Env, provider.ID, user.Email),
				SubjectThrottle(m.Env, provider.ID, user.Subject),
			} {
				if err := c.ClearGuesses(key); err != nil {
					return err
				}
			}
			if _, err := c.DeleteAll(store.Sessions, c.Account.Subject, keep); err != nil {
				return err
			}
			return errors.Join(c.endInvites(), c.Void(c.Identity.Subject), c.record(action, c.Identity.Subject))
		},
	})
}

// lockPasswords waits for the provider's password lock, and checks the actor as it takes it.
func (m Manager) lockPasswords(ctx context.Context, provider *live.Provider) error {
	giveUp := time.After(lockTimeout)
	for {
		var mine bool
		err := m.write(ctx, func(tx *store.ExclusiveTx) (err error) {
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

// NameThrottle is the key under which guesses at a typed name are counted, in
// all its spellings. It is a keyed hash, since people type passwords as names.
func NameThrottle(env *live.Env, provider, name string) string {
	return env.Keys.Tag(keys.Throttle, "name", provider, foldName(name))
}

func foldName(name string) string {
	return strings.Join(strings.Fields(strings.ToLower(norm.NFKC.String(name))), " ")
}

// SubjectThrottle is the key under which guesses at a person are counted.
func SubjectThrottle(env *live.Env, provider, subject string) string {
	return env.Keys.Tag(keys.Throttle, "subject", provider, subject)
}
