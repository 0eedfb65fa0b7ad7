package issuer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/store"
)

var refreshGrant = grantType{"refresh_token", "refresh_token", tokenRequest.refresh}

const (
	// reuseGrace is how long a refresh token still works after it is replaced. Processes that share
	// one refresh in parallel, and a client may never get a reply.
	reuseGrace = 2 * time.Minute
	// maxRotations bounds the replaced tokens of one grant that can be within their grace.
	maxRotations = 64
)

var errLostRace = errors.New("another request has just rotated the grant")

// refresh takes one read, and one write that needs no lock.
func (t tokenRequest) refresh(ctx context.Context, text string) (granted, error) {
	g, err := t.tryRefresh(ctx, text)
	if errors.Is(err, errLostRace) {
		g, err = t.tryRefresh(ctx, text) // the token is now within its grace, or its grant is gone
	}
	return g, err
}

func (t tokenRequest) tryRefresh(ctx context.Context, text string) (granted, error) {
	caller, token, err := credential.LoadRefreshToken(t.Store.Read(ctx, t.env.Name), t.env, text)
	if err == nil {
		err = caller.CheckClient(t.client.ID)
	}
	if err != nil {
		return granted{}, refuseAs(errInvalidGrant, err)
	}
	if !isUsable(caller.Grant, token, t.env.Now()) {
		const why = "a refresh token was used again after it had been replaced"
		if err := t.revoke(ctx, t.env, caller.Grant.ID, t.visitor.Actor(audit.System.Name), why); err != nil {
			return granted{}, err
		}
		return granted{}, errInvalidGrant.Because("%s, so the grant of %s is revoked", why, caller.Account.Subject)
	}
	if caller, err = t.awaitRecheck(ctx, caller); err == nil {
		err = t.decide(t.client, caller, caller.Grant.Address)
	}
	if err != nil {
		return granted{}, refuseAs(errInvalidGrant, err)
	}

	grant := *caller.Grant
	scopes, err := narrowScopes(grant.Scopes, t.form.Get("scope"))
	if err != nil {
		return granted{}, err
	}
	// A token within its grace gets the present one, so that all its holders stay on one chain.
	if token.Generation == grant.Generation {
		if err := t.rotate(ctx, &grant); err != nil {
			return granted{}, err
		}
	}
	token.Generation = grant.Generation
	return granted{caller: caller, grant: &grant, refresh: token, scopes: scopes}, nil
}

// isUsable reports whether a token is the grant's present one, or was replaced within the grace.
func isUsable(grant *store.ClientGrant, token credential.RefreshToken, now time.Time) bool {
	behind, kept := grant.Generation-token.Generation, int64(len(grant.Rotations))
	return behind == 0 || behind > 0 && behind <= kept && inGrace(grant.Rotations[kept-behind], now)
}

func inGrace(replacedAt int64, now time.Time) bool {
	return now.Sub(time.UnixMilli(replacedAt)) <= reuseGrace
}

func (t tokenRequest) rotate(ctx context.Context, grant *store.ClientGrant) error {
	now, rotations := t.env.Now(), grant.Rotations
	for len(rotations) >= maxRotations || len(rotations) > 0 && !inGrace(rotations[0], now) {
		rotations = rotations[1:]
	}
	grant.Generation, grant.Rotations, grant.UsedAt = grant.Generation+1, append(slices.Clone(rotations), now.UnixMilli()), now
	if grant.Offline {
		grant.ExpiresAt = now.Add(offlineLife)
	}
	var won bool
	err := t.Store.Tx(ctx, t.env.Name, func(tx store.Tx) (err error) {
		won, err = tx.RotateClientGrant(*grant)
		return err
	})
	if err == nil && !won {
		return errLostRace
	}
	return err
}

// narrowScopes applies the scope parameter of a refresh, which is optional.
func narrowScopes(held []string, scope string) ([]string, error) {
	asked := knownScopes(scope)
	if slices.ContainsFunc(asked, func(scope string) bool { return !slices.Contains(held, scope) }) {
		return nil, badRequest("invalid_scope", "A refresh cannot add a scope.")
	}
	if len(asked) == 0 {
		return held, nil
	}
	return asked, nil
}
