package account

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/token"
)

const maxTokens = 200

// NewToken is a token at the one moment when its secret is known.
type NewToken struct {
	store.Token
	Secret string `json:"token"`
}

// CreateToken makes an API token for an identity. parent is the token, if any,
// with which the actor asks.
func (o Office) CreateToken(ctx context.Context, identity string, req token.Request, parent *store.Token) (NewToken, error) {
	if err := checkText("name", req.Name); err != nil {
		return NewToken{}, err
	}
	made, secret, err := token.New(o.Env, req, parent)
	if err != nil {
		return NewToken{}, err
	}
	made.Identity = identity
	err = o.edit(ctx, identity, func(c change) error {
		switch {
		case o.Env.Provider(c.Identity.Provider) == nil:
			return fault.Conflict("The provider of %s is no longer configured.", identity)
		case !made.Service && made.CreatedAt.Sub(c.Identity.ConfirmedAt) > o.Env.Tokens.ConfirmWithin:
			return fault.Conflict("%s has not signed in lately, so the token would be suspended. "+
				"Sign in first, or have an operator make a service token.", identity)
		}
		held, err := c.Tokens(c.Account.Subject, store.Page{Limit: maxTokens})
		if err != nil {
			return err
		}
		if len(held) == maxTokens {
			return fault.Conflict("An account may have %d tokens. Revoke one first.", maxTokens)
		}
		if err := c.AddToken(made); err != nil {
			return err
		}
		origin := ""
		if made.Parent != "" {
			origin = ", made by the token " + made.Parent + ","
		}
		return c.record("token.created", fmt.Sprintf("%s%s %q for %s", made.ID, origin, made.Name, strings.Join(made.Scopes, " ")))
	})
	if err != nil {
		return NewToken{}, err
	}
	return NewToken{Token: made, Secret: secret}, nil
}

var nouns = map[store.Kind]string{store.Logins: "login", store.Tokens: "token"}

// Revoke ends one login or token. If owner is set, it must be that account's.
func (o Office) Revoke(ctx context.Context, kind store.Kind, id, owner string) error {
	if err := checkText("id", id); err != nil {
		return err
	}
	return o.write(ctx, func(tx *store.Tx) error {
		holder, err := tx.Holder(kind, id)
		if errors.Is(err, store.ErrNotFound) || err == nil && owner != "" && owner != holder.Account.Subject {
			return fault.NotFound("There is no %s with the id %q.", nouns[kind], id)
		}
		if err != nil {
			return err
		}
		return change{Tx: tx, office: o, Person: holder}.revoke(kind, id, id)
	})
}

func (c change) revoke(kind store.Kind, id, detail string) error {
	if _, err := c.Delete(kind, c.Account.Subject, id); err != nil {
		return err
	}
	return c.record(nouns[kind]+".revoked", detail)
}

// revokeOrphans ends the tokens that descend from one that is gone, however it went.
func (o Office) revokeOrphans(tx *store.Tx) error {
	for {
		orphans, err := tx.OrphanedTokens()
		if err != nil || len(orphans) == 0 {
			return err
		}
		for _, orphan := range orphans {
			c := change{Tx: tx, office: o, Person: orphan.Person}
			if err := c.revoke(store.Tokens, orphan.ID, orphan.ID+", made by the token "+orphan.Parent); err != nil {
				return err
			}
		}
	}
}

// RevokeAll ends an account's logins or tokens, and counts them.
func (o Office) RevokeAll(ctx context.Context, kind store.Kind, subject string) (ended int64, err error) {
	err = o.edit(ctx, subject, func(c change) error {
		if ended, err = c.DeleteAll(kind, c.Account.Subject, ""); err != nil {
			return err
		}
		return c.record(nouns[kind]+".revoked", fmt.Sprintf("all (%d)", ended))
	})
	return ended, err
}
