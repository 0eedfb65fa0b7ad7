package account

import (
	"context"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// The events that void a password.
const (
	passwordChanged = "user.password_changed"
	userRemoved     = "user.removed"
)

// A provider's passwords change one at a time, across nodes. Otherwise a change
// that began with the old password could overwrite the reset meant to end it.
const (
	turnSpace = "password-turn"
	// turnLimit bounds both the wait for a turn and the provider's call within one.
	turnLimit = 30 * time.Second
	turnPoll  = 20 * time.Millisecond
)

// SetPassword changes a password, lifts its throttle, and ends the account's logins.
func (o Office) SetPassword(ctx context.Context, providerID, username, password string) error {
	return o.setPassword(ctx, providerID, username, password, "")
}

// ChangePassword is SetPassword for a person whom confirm finds to know the
// present one. The login named by keep goes on.
func (o Office) ChangePassword(ctx context.Context, identity store.Identity, password, keep string, confirm func() error) error {
	head, err := o.Store.Read(ctx, o.Env.Name).LastEvent()
	if err != nil {
		return err
	}
	if err := confirm(); err != nil {
		return err
	}
	confirmed := o
	confirmed.Allowed = func(r store.Reader) error {
		if err := o.checkAllowed(r); err != nil {
			return err
		}
		voided, err := PasswordVoided(r, identity.Subject, head.Seq)
		if voided {
			return fault.Conflict("The password has just been changed by another request.")
		}
		return err
	}
	return confirmed.setPassword(ctx, identity.Provider, identity.Username, password, keep)
}

func (o Office) setPassword(ctx context.Context, providerID, username, password, keep string) error {
	provider, err := o.userProvider(ctx, providerID)
	if err != nil {
		return err
	}
	if err := o.takeTurn(ctx, provider); err != nil {
		return err
	}
	o, ctx = o.committed(ctx)
	defer o.endTurn(ctx, provider)

	limited, cancel := context.WithTimeout(ctx, turnLimit)
	defer cancel()
	user, err := provider.Remote.SetPassword(limited, username, password)
	if err != nil {
		return userError(err)
	}
	subject := listed(provider, user).Subject
	return o.findOrAdd(ctx, subject, func(c change, _ bool) error {
		for _, key := range []string{
			NameThrottle(o.Env, provider.ID, user.Username),
			NameThrottle(o.Env, provider.ID, user.Email),
			SubjectThrottle(o.Env, provider.ID, user.Subject),
		} {
			if err := c.ClearAttempts(key); err != nil {
				return err
			}
		}
		if _, err := c.DeleteAll(store.Logins, c.Account.Subject, keep); err != nil {
			return err
		}
		return c.record(passwordChanged, subject)
	})
}

// takeTurn waits for the provider's turn, and judges the actor as it gets it.
func (o Office) takeTurn(ctx context.Context, provider *live.Provider) error {
	giveUp := time.After(turnLimit)
	for {
		var mine bool
		err := o.write(ctx, func(tx *store.Tx) (err error) {
			mine, err = tx.AddEntry(store.Entry{Space: turnSpace, Key: provider.ID, ExpiresAt: store.Now().Add(2 * turnLimit)})
			return err
		})
		if mine || err != nil {
			return err
		}
		select {
		case <-time.After(turnPoll):
		case <-giveUp:
			return fault.Conflict("Another change of password is under way. Try again in a minute.")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// endTurn may fail, since the turn also runs out by itself.
func (o Office) endTurn(ctx context.Context, provider *live.Provider) {
	_ = o.Store.Update(ctx, o.Env.Name, func(b store.Batch) error {
		_, err := b.DeleteEntry(turnSpace, provider.ID)
		return err
	})
}

// PasswordVoided reports whether an identity's password has been changed, or its
// user removed, since the audit event numbered seq.
func PasswordVoided(r store.Reader, subject string, seq int64) (bool, error) {
	if changed, err := r.HappenedAfter(seq, passwordChanged, subject); changed || err != nil {
		return changed, err
	}
	return r.HappenedAfter(seq, userRemoved, subject)
}

// NameThrottle is the key under which guesses at a typed name are counted, in
// all its spellings. It is a keyed hash, since people type passwords as names.
func NameThrottle(env *live.Env, provider, name string) string {
	folded := strings.Join(strings.Fields(strings.ToLower(norm.NFKC.String(name))), " ")
	return env.Keys.Tag(keys.Throttle, "name", provider, folded)
}

// SubjectThrottle is the key under which guesses at a person are counted.
func SubjectThrottle(env *live.Env, provider, subject string) string {
	return env.Keys.Tag(keys.Throttle, "subject", provider, subject)
}
