package account

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	defaultPage = 50
	// MaxPage is the most rows that one page holds.
	MaxPage = 500
)

// Query selects a page of a list.
type Query struct {
	// Search applies to accounts, and Subject to the other lists.
	Search  string `json:"search,omitempty"`
	Subject string `json:"subject,omitempty"`
	// Action and Reference apply to the audit log.
	Action    string `json:"action,omitempty"`
	Reference string `json:"reference,omitempty"`
	// After is the Next of the page before.
	After string `json:"after,omitempty"`
	Limit int    `json:"limit,omitempty"`
}

// List is a page of rows.
type List[T any] struct {
	Items []T `json:"items"`
	// Next is empty on the last page.
	Next string `json:"next,omitempty"`
}

// paged fetches one row more than asked for, to learn whether another page follows.
func paged[T any](q Query, key func(T) string, fetch func(store.Page) ([]T, error)) (List[T], error) {
	limit := cmp.Or(q.Limit, defaultPage)
	if limit < 0 || limit > MaxPage {
		return List[T]{}, fault.Invalid("limit", "Give a limit between 1 and %d.", MaxPage)
	}
	if err := errors.Join(CheckText("search", q.Search), CheckText("subject", q.Subject), CheckText("after", q.After)); err != nil {
		return List[T]{}, err
	}
	items, err := fetch(store.Page{After: q.After, Limit: limit + 1})
	if len(items) > limit {
		return List[T]{Items: items[:limit], Next: key(items[limit-1])}, err
	}
	return List[T]{Items: items}, err
}

// Summary is an account as lists show it, with the name and email of its first identity.
type Summary struct {
	identity.Account
	Name  string   `json:"name"`
	Email string   `json:"email"`
	Roles []string `json:"roles"`
	// Grants are those of the roles that someone gave, with any that is no longer configured.
	Grants []string `json:"grants"`
	// FactorKinds holds passkey, totp, both or neither.
	FactorKinds []identity.FactorKind `json:"factor_kinds,omitempty"`
}

func (m Manager) summarize(person identity.Person) Summary {
	granted, _ := person.Account.GrantedRoles(m.Env.Now())
	return Summary{
		Grants:  granted,
		Account: person.Account,
		Name:    cmp.Or(person.Identity.Name, person.Identity.Username),
		Email:   person.Identity.Email,
		Roles:   append([]string{}, access.NewPrincipal(m.Env.Environment, person, m.Env.Now()).Roles...),
	}
}

// Accounts lists and searches accounts.
func (m Manager) Accounts(ctx context.Context, q Query) (List[Summary], error) {
	return paged(q, func(s Summary) string { return s.Subject }, func(page store.Page) ([]Summary, error) {
		r := m.Store.Read(ctx, m.Env.Name)
		people, err := r.Accounts(strings.TrimSpace(q.Search), page)
		if err != nil || len(people) == 0 {
			return []Summary{}, err
		}
		kinds, err := r.FactorKinds(people[0].Account.Subject, people[len(people)-1].Account.Subject)
		summaries := make([]Summary, len(people))
		for i, person := range people {
			summaries[i] = m.summarize(person)
			summaries[i].FactorKinds = kinds[person.Account.Subject]
		}
		return summaries, err
	})
}

// Sessions lists one account's sessions, or everyone's.
func (m Manager) Sessions(ctx context.Context, q Query) (List[store.Session], error) {
	return credentials(m.Store.Read(ctx, m.Env.Name), q, store.Reader.Sessions, func(l store.Session) string { return l.ID })
}

// Tokens lists one account's API tokens, or everyone's.
func (m Manager) Tokens(ctx context.Context, q Query) (List[store.Token], error) {
	return credentials(m.Store.Read(ctx, m.Env.Name), q, store.Reader.Tokens, func(t store.Token) string { return t.ID })
}

func credentials[T any](
	r store.Reader, q Query, list func(store.Reader, string, store.Page) ([]T, error), id func(T) string,
) (List[T], error) {
	return paged(q, id, func(page store.Page) ([]T, error) {
		if q.Subject == "" {
			return list(r, "", page)
		}
		person, err := find(r, "subject", q.Subject)
		if err != nil {
			return nil, err
		}
		return list(r, person.Account.Subject, page)
	})
}

// Events lists the audit log, newest first.
func (m Manager) Events(ctx context.Context, q Query) (List[store.Event], error) {
	before, err := strconv.ParseInt(cmp.Or(q.After, "0"), 10, 64)
	if err != nil {
		return List[store.Event]{}, fault.Invalid("after", "Give the number of an event.")
	}
	if err := errors.Join(CheckText("action", q.Action), CheckText("reference", q.Reference)); err != nil {
		return List[store.Event]{}, err
	}
	filter := store.EventFilter{
		Subject: strings.TrimSpace(q.Subject), Action: strings.TrimSpace(q.Action),
		Reference: strings.ToUpper(strings.TrimSpace(q.Reference)),
	}
	seq := func(e store.Event) string { return strconv.FormatInt(e.Seq, 10) }
	return paged(q, seq, func(page store.Page) ([]store.Event, error) {
		return m.Store.Read(ctx, m.Env.Name).EventsBefore(before, filter, page.Limit)
	})
}

// Detail is all about one account.
type Detail struct {
	Summary
	Identities []identity.Identity `json:"identities"`
	Sessions   []store.Session     `json:"logins"`
	Tokens     []store.Token       `json:"tokens"`
	// Factors leaves out the recovery codes, of which RecoveryCodes counts those that are left.
	Factors       store.Factors `json:"factors"`
	RecoveryCodes int           `json:"recovery_codes_left"`

	ConnectedApps []store.ConnectedApp `json:"connected_apps"`
}

// Show describes the account that has the named identity.
func (m Manager) Show(ctx context.Context, subject string) (Detail, error) {
	r := m.Store.Read(ctx, m.Env.Name)
	person, err := find(r, "subject", subject)
	if err == nil && subject != person.Account.Subject {
		person, err = find(r, "subject", person.Account.Subject)
	}
	if err != nil {
		return Detail{}, err
	}
	detail := Detail{Summary: m.summarize(person)}
	if detail.Identities, err = r.Identities(detail.Subject); err != nil {
		return Detail{}, err
	}
	if detail.Sessions, err = r.Sessions(detail.Subject, store.Page{Limit: MaxPage}); err != nil {
		return Detail{}, err
	}
	if detail.Tokens, err = r.Tokens(detail.Subject, store.Page{Limit: MaxPage}); err != nil {
		return Detail{}, err
	}
	factors, err := r.Factors(detail.Subject)
	if err != nil {
		return Detail{}, err
	}
	detail.Factors, detail.RecoveryCodes = factors.Of(identity.Passkey, identity.TOTP), len(factors.Of(identity.RecoveryCode))
	if detail.ConnectedApps, err = r.ConnectedApps(detail.Subject); err != nil {
		return Detail{}, err
	}
	slices.SortFunc(detail.Sessions, func(a, b store.Session) int { return b.CreatedAt.Compare(a.CreatedAt) })
	slices.SortFunc(detail.Tokens, func(a, b store.Token) int { return b.CreatedAt.Compare(a.CreatedAt) })
	return detail, nil
}
