package issuer

import (
	"context"
	"errors"
	"time"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

var codeGrant = grantType{"authorization_code", "code", tokenRequest.redeemCode}

const minVerifier = 43

func (t tokenRequest) redeemCode(ctx context.Context, text string) (granted, error) {
	var c code
	if !open(t.env, keys.Code, text, &c) {
		return granted{}, errInvalidGrant.Because("this is not a code of this environment")
	}
	// Whoever fails these has only seen the code, and may neither spend it nor revoke its tokens.
	if err := t.checkHolder(c); err != nil {
		return granted{}, err
	}
	r := redemption{grantID: store.NewCredential(text).ID, approval: c.Approval, scopes: c.Scopes, expiresAt: time.UnixMilli(c.ExpiresAt)}
	r.spend = func(tx store.Tx) error { return credential.Spend(tx, text, r.expiresAt) }
	g, err := t.redeem(ctx, r)
	if errors.Is(err, errInvalidGrant) {
		if failed := t.revoke(ctx, t.env, r.grantID, t.visitor.Actor(audit.System.Name), "its code was used again"); failed != nil {
			return granted{}, failed
		}
	}
	g.nonce = c.Nonce
	return g, err
}

func (t tokenRequest) checkHolder(c code) error {
	verifier := t.form.Get("code_verifier")
	switch {
	case c.ClientID != t.client.ID:
		return errInvalidGrant.Because("the code was issued to the client %s", c.ClientID)
	case c.Redirect != digest(t.form.Get("redirect_uri")):
		return errInvalidGrant.Because("the redirect_uri %.500q is not that of the authorization request", t.form.Get("redirect_uri"))
	case c.Challenge == "" && (verifier != "" || t.client.IsPublic()):
		return errInvalidGrant.Because("PKCE: the authorization request had no code_challenge")
	case c.Challenge != "" && verifier == "":
		return errInvalidGrant.Because("PKCE: the code_verifier is missing")
	case c.Challenge != "" && (len(verifier) < minVerifier || !keys.Equal(digest(verifier), c.Challenge)):
		return errInvalidGrant.Because("PKCE: the code_verifier does not match the code_challenge, or has under %d characters", minVerifier)
	}
	return nil
}
