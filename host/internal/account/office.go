package account

import (
	"context"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Office acts on one environment's accounts in one actor's name. The pages, the
// API and the CLI all work through it; whether the actor may is for them to judge.
type Office struct {
	Store *store.Store
	Env   *live.Env
	Actor audit.Actor
	// Allowed, if set, judges the actor again within each transaction. Otherwise a
	// request that was under way could undo the revocation of its own sender.
	Allowed func(store.Reader) error
}

func (o Office) checkAllowed(r store.Reader) error {
	if o.Allowed == nil {
		return nil
	}
	return o.Allowed(r)
}

// write is the one way that an office changes anything.
func (o Office) write(ctx context.Context, do func(*store.Tx) error) error {
	return o.Store.Write(ctx, o.Env.Name, func(tx *store.Tx) error {
		if err := o.checkAllowed(tx.Reader); err != nil {
			return err
		}
		if err := do(tx); err != nil {
			return err
		}
		return o.revokeOrphans(tx)
	})
}

// change is one transaction about one account.
type change struct {
	*store.Tx
	office Office
	// Person is the identity that was named, and its account.
	store.Person
}

// edit runs do on the account that has the named identity.
func (o Office) edit(ctx context.Context, subject string, do func(change) error) error {
	return o.write(ctx, func(tx *store.Tx) error {
		person, err := find(tx.Reader, "subject", subject)
		if err != nil {
			return err
		}
		return do(change{Tx: tx, office: o, Person: person})
	})
}

func (c change) record(action, detail string) error {
	return audit.Append(c.Tx, c.office.Env, c.office.Actor, audit.Event{Action: action, Subject: c.Account.Subject, Detail: detail})
}

// save stores the account, has every node judge it again, and records why.
func (c change) save(action, detail string) error {
	c.Changed(c.Account.Subject)
	if err := c.PutAccount(c.Account); err != nil {
		return err
	}
	return c.record(action, detail)
}

func find(r store.Reader, field, subject string) (store.Person, error) {
	if err := checkSubject(field, subject); err != nil {
		return store.Person{}, err
	}
	person, err := r.Person(subject)
	if errors.Is(err, store.ErrNotFound) {
		return store.Person{}, fault.NotFound("There is no account with the identity %q.", subject)
	}
	return person, err
}

func checkSubject(field, subject string) error {
	provider, rest, _ := strings.Cut(subject, ":")
	if provider == "" || rest == "" || rest != strings.TrimSpace(rest) {
		return fault.Invalid(field, "Give a subject of the form provider:subject.")
	}
	return checkText(field, subject)
}

const maxText = 1100

// checkText refuses what could not be stored, or sent in a header.
func checkText(field, text string) error {
	if len(text) > maxText || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return fault.Invalid(field, "Give at most %d bytes of text, with no control characters.", maxText)
	}
	return nil
}
