package account

import (
	"context"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Manager changes one environment's accounts on behalf of one actor. The pages, the API and
// the commands all use it, and they check the actor's permission beforehand.
type Manager struct {
	Store *store.Store
	Env   *live.Env
	Actor audit.Actor
	// Authorize, if set, checks the actor again inside each transaction. Otherwise a request
	// that was already under way could undo the revocation of its own sender.
	Authorize func(store.Reader) error
	// Admin, if set, is kept from locking themselves out.
	Admin *Admin
}

// CheckActor calls Authorize, if that is set.
func (m Manager) CheckActor(r store.Reader) error {
	if m.Authorize == nil {
		return nil
	}
	return m.Authorize(r)
}

// Write runs a transaction. Every change that a manager makes goes through it.
func (m Manager) Write(ctx context.Context, do func(*store.ExclusiveTx) error) error {
	return m.Store.ExclusiveTx(ctx, m.Env.Name, func(tx *store.ExclusiveTx) error {
		if err := m.CheckActor(tx.Reader); err != nil {
			return err
		}
		if err := do(tx); err != nil {
			return err
		}
		return m.CheckWayIn(tx.Reader, "")
	})
}

// Tx is one transaction about one account.
type Tx struct {
	*store.ExclusiveTx
	manager Manager
	// Person is the identity that was named, and its account.
	identity.Person
}

// edit runs do on the account that has the named identity.
func (m Manager) edit(ctx context.Context, subject string, do func(Tx) error) error {
	return m.Write(ctx, func(tx *store.ExclusiveTx) error {
		person, err := find(tx.Reader, "subject", subject)
		if err != nil {
			return err
		}
		return do(Tx{ExclusiveTx: tx, manager: m, Person: person})
	})
}

// ForEach runs do for those of some people who still exist.
func (m Manager) ForEach(tx *store.ExclusiveTx, people []identity.Person, do func(Tx) error) error {
	for _, person := range people {
		// It may have been merged or unlinked since it was read.
		person, err := tx.Person(person.Identity.Subject)
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err == nil {
			err = do(Tx{ExclusiveTx: tx, manager: m, Person: person})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Record audits a change to the account.
func (c Tx) Record(action audit.Action, detail string) error {
	return audit.Append(c.ExclusiveTx, c.manager.Env, c.manager.Actor, audit.Event{
		Action: action, Subject: c.Account.Subject, Detail: detail,
	})
}

// End is [credential.EndAccess] for the account, or for what part names of it.
func (c Tx) End(part credential.Subject, reason *credential.Reason) (int64, error) {
	part.Account = c.Account.Subject
	return credential.EndAccess(c.ExclusiveTx, c.manager.Env, c.manager.Actor, part, reason)
}

// save stores the account, invalidates its cached credentials on every node, and audits the
// change.
func (c Tx) save(action audit.Action, detail string) error {
	c.MarkChanged(c.Account.Subject)
	if err := c.PutAccount(c.Account); err != nil {
		return err
	}
	return c.Record(action, detail)
}

func find(r store.Reader, field, subject string) (identity.Person, error) {
	if err := checkSubject(field, subject); err != nil {
		return identity.Person{}, err
	}
	person, err := r.Person(subject)
	if errors.Is(err, store.ErrNotFound) {
		return identity.Person{}, fault.NotFound("There is no account with the identity %q.", subject)
	}
	return person, err
}

func checkSubject(field, subject string) error {
	provider, rest, _ := strings.Cut(subject, ":")
	if provider == "" || rest == "" || rest != strings.TrimSpace(rest) {
		return fault.Invalid(field, "Give a subject of the form provider:subject.")
	}
	return CheckText(field, subject)
}

const maxText = 1100

// CheckText refuses what could not be stored, or sent in a header.
func CheckText(field, text string) error {
	if len(text) > maxText || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return fault.Invalid(field, "Give at most %d bytes of text, with no control characters.", maxText)
	}
	return nil
}
