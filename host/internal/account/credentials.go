package account

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const maxTokens = 200

// NewToken is a token that has just been made. Its secret is not stored, so only this has it.
type NewToken struct {
	store.Token
	Secret string `json:"token"`
	// Warnings name the scopes that do nothing.
	Warnings []string `json:"warnings,omitempty"`
}

// CreateToken makes an API token for an identity. maker is nil for a command.
func (m Manager) CreateToken(
	ctx context.Context, subject string, req credential.TokenRequest, maker *credential.Caller,
) (NewToken, error) {
	var parent *store.Token
	if maker != nil {
		parent = maker.Token
	}
	if err := CheckText("name", req.Name); err != nil {
		return NewToken{}, err
	}
	made, secret, err := credential.NewToken(m.Env, req, parent)
	if err != nil {
		return NewToken{}, err
	}
	made.Identity = subject
	var warnings []string
	err = m.edit(ctx, subject, func(c Tx) error {
		_, validity := credential.Validate(m.Env, credential.Stored{Kind: credential.APIToken, Person: c.Person, Token: &made})
		switch {
		case m.Env.Provider(c.Identity.Provider) == nil:
			return fault.Conflict("The provider of %s is no longer configured.", subject)
		case validity.Expired(made.CreatedAt.UnixMilli(), 0), c.Identity.State == identity.Gone && !made.Service:
			return fault.Conflict("%s has not signed in lately, so the token would be suspended. "+
				"Sign in first, or have an operator make a service token.", subject)
		}
		if made.Methods, err = c.tokenMethods(maker); err != nil {
			return err
		}
		existing, err := c.Tokens(c.Account.Subject, store.Page{Limit: maxTokens})
		if err != nil {
			return err
		}
		if len(existing) == maxTokens {
			return fault.Conflict("An account may have %d tokens. Revoke one first.", maxTokens)
		}
		if err := c.AddToken(made); err != nil {
			return err
		}
		warnings = tokenWarnings(m.Env, c.Person, made.Scopes)
		origin := ""
		if made.Parent != "" {
			origin = ", made by the token " + made.Parent + ","
		}
		return c.Record(audit.TokenCreated, fmt.Sprintf("%s%s %q for %s", made.ID, origin, made.Name, strings.Join(made.Scopes, " ")))
	})
	if err != nil {
		return NewToken{}, err
	}
	return NewToken{Token: made, Secret: secret, Warnings: warnings}, nil
}

// tokenMethods is what a new token counts as having proved. An admin is an operator to other
// accounts, but cannot give their own token a factor that they have not proved.
func (c Tx) tokenMethods(maker *credential.Caller) (identity.Methods, error) {
	if maker != nil {
		// Its account may have been merged into another since the request began.
		var err error
		if maker, err = maker.Reload(c.Reader, c.manager.Env); err == nil {
			err = factor.CheckProved(c.Reader, maker)
		}
		if err != nil {
			return nil, err
		}
	}
	switch {
	case maker == nil || maker.Account.Subject != c.Account.Subject:
		return identity.Methods{{Factor: identity.Operator, At: c.Now()}}, nil
	case maker.FactorAt == 0:
		return nil, nil
	}
	return maker.Credential.Methods, nil
}

// revocations says how each table's credentials are revoked.
var revocations = map[store.Table]struct {
	noun     string
	one, all *credential.Reason
	action   audit.Action
}{
	store.Sessions: {"login", credential.SessionEnded, credential.SessionsRevoked, audit.SessionRevoked},
	store.Tokens:   {"token", credential.TokenRevoked, credential.TokensRevoked, audit.TokenRevoked},
}

// Revoke ends one session or token. If owner is set, it must be that account's.
func (m Manager) Revoke(ctx context.Context, table store.Table, id, owner string) error {
	if err := CheckText("id", id); err != nil {
		return err
	}
	return m.Write(ctx, func(tx *store.ExclusiveTx) error {
		person, err := tx.Owner(table, id)
		if errors.Is(err, store.ErrNotFound) || err == nil && owner != "" && owner != person.Account.Subject {
			return fault.NotFound("There is no %s with the id %q.", revocations[table].noun, id)
		}
		if err != nil {
			return err
		}
		c := Tx{ExclusiveTx: tx, manager: m, Person: person}
		if _, err := c.End(credential.Subject{ID: id}, revocations[table].one); err != nil {
			return err
		}
		return c.Record(revocations[table].action, id)
	})
}

// RevokeAll ends an account's sessions or tokens, and counts them.
func (m Manager) RevokeAll(ctx context.Context, table store.Table, subject string) (ended int64, err error) {
	err = m.edit(ctx, subject, func(c Tx) error {
		if ended, err = c.End(credential.Subject{}, revocations[table].all); err != nil {
			return err
		}
		return c.Record(revocations[table].action, fmt.Sprintf("all (%d)", ended))
	})
	return ended, err
}
