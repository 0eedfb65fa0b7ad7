package oidc

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

// session is an identity's private bytes.
type session struct {
	// Sub is the IdP's own, whichever claim is the subject.
	Sub          string      `json:"sub"`
	IDToken      core.Secret `json:"id_token"`
	RefreshToken core.Secret `json:"refresh_token,omitempty"`
	// Scope is what the IdP granted, if it said.
	Scope string `json:"scope,omitempty"`
	// SignedClaims names the claims of the sign-in's ID token.
	SignedClaims []string `json:"signed_claims,omitempty"`
}

func (s session) encode() []byte {
	encoded, _ := json.Marshal(s) // Strings always encode.
	return encoded
}

// sessionOf returns the zero session for an identity that has none.
func sessionOf(id core.Identity) session {
	var s session
	if json.Unmarshal(id.Private, &s) != nil {
		return session{}
	}
	return s
}

// Refresh implements [core.Refresher], for sessions that came with a refresh token.
func (p *Provider) Refresh(ctx context.Context, old core.Identity) (core.Identity, error) {
	private := sessionOf(old)
	if private.RefreshToken == "" {
		return core.Identity{}, errors.ErrUnsupported
	}
	idp, err := p.discovery.Get(ctx)
	if err != nil {
		return core.Identity{}, err
	}
	if idp.issuer != old.Authority {
		return core.Identity{}, core.Deniedf("this sign-in came from another identity provider")
	}
	if err := p.backoff.Check(ctx); err != nil {
		return core.Identity{}, err
	}
	token, err := p.refreshToken(ctx, idp, private)
	if refusesClient(err) {
		err = cmp.Or(p.confirmRefusal(ctx, idp), err)
	}
	if err != nil {
		return core.Identity{}, err
	}
	private.RefreshToken = token.Refresh

	id, err := p.refreshedIdentity(ctx, idp, old, token)
	switch {
	case errors.Is(err, core.ErrUnavailable):
		// The old refresh token is spent, and an error would lose the new one.
		p.inst.Logger.Warn("the IdP confirmed a session, but the person's profile could not be read", "error", err)
		id = old
	case errors.Is(err, core.ErrInvalid):
		p.inst.Logger.Warn("ending a session, as the IdP's answer to the token refresh was not valid", "error", err)
		return core.Identity{}, core.Deniedf("the identity provider no longer confirms this sign-in")
	case err != nil:
		return core.Identity{}, err
	default:
		private.IDToken = cmp.Or(logoutHint(token.ID), private.IDToken)
	}
	id.Private = private.encode()
	return id, nil
}

func refusesClient(err error) bool {
	refusal, ok := errors.AsType[*oauth.Error](err)
	return ok && errors.Is(err, core.ErrMisconfigured) && (refusal.Code == "invalid_client" || refusal.Code == "unauthorized_client")
}

// confirmRefusal starts the back-off if the IdP also refuses the client for a token that is nobody's.
// An IdP can refuse the client for one person or tenant, and that must not stop the rechecks of others.
func (p *Provider) confirmRefusal(ctx context.Context, idp discovery) error {
	return p.backoff.Try(ctx, func() error {
		if _, err := p.client(idp).Refresh(ctx, core.Secret(rand.Text())); refusesClient(err) {
			return err
		}
		return nil
	})
}

// refreshToken repeats the scope to AD FS, which otherwise leaves out claims. No other
// IdP is sent it: RFC 6749 needs none, and some refuse one.
func (p *Provider) refreshToken(ctx context.Context, idp discovery, private session) (oauth.Token, error) {
	if p.config.Preset != "adfs" && !strings.HasSuffix(strings.ToLower(idp.issuer), "/adfs") {
		return p.client(idp).Refresh(ctx, private.RefreshToken)
	}
	return p.client(idp).RefreshWithScope(ctx, private.RefreshToken, cmp.Or(private.Scope, strings.Join(p.config.Scopes, " ")))
}

func (p *Provider) refreshedIdentity(ctx context.Context, idp discovery, old core.Identity, token oauth.Token) (core.Identity, error) {
	if token.ID == "" {
		return p.updateFromUserinfo(ctx, idp, old, token)
	}
	signed, err := p.verifyIDToken(ctx, idp, token.ID)
	if err != nil {
		return core.Identity{}, err
	}
	id, err := p.identify(ctx, idp, signed, token)
	if err != nil {
		return core.Identity{}, err
	}
	if id.Subject != old.Subject || signed.text("sub") != sessionOf(old).Sub {
		return core.Identity{}, core.Invalidf("the refreshed ID token is for another person")
	}
	id.SessionID = cmp.Or(id.SessionID, old.SessionID)
	return id, nil
}

// updateFromUserinfo serves IdPs that send no new ID token, as OpenID Connect
// Core allows in section 12.2. Groups that userinfo does not confirm are dropped.
func (p *Provider) updateFromUserinfo(ctx context.Context, idp discovery, id core.Identity, token oauth.Token) (core.Identity, error) {
	info, err := p.userinfo(ctx, idp, token, sessionOf(id).Sub)
	if err != nil || info == nil || idp.multiTenant() {
		return id, err
	}
	fresh, err := p.config.Claims.profile(info, nil)
	if err != nil {
		return core.Identity{}, err
	}
	id.Username = cmp.Or(fresh.Username, id.Username)
	id.Name = cmp.Or(fresh.Name, id.Name)
	id.Groups = fresh.Groups
	id.Claims = p.updatedClaims(id, info)
	if fresh.Email == id.Email {
		id.EmailVerified = cmp.Or(fresh.EmailVerified, id.EmailVerified)
	} else if fresh.Email != "" {
		id.Email, id.EmailVerified = fresh.Email, fresh.EmailVerified
	}
	return id, nil
}

// updatedClaims returns userinfo's claims, and those old ones that came from the ID token, less the groups.
func (p *Provider) updatedClaims(old core.Identity, info claims) json.RawMessage {
	var former claims
	_ = json.Unmarshal(old.Claims, &former) // There may be none.
	all := claims{}
	for _, name := range sessionOf(old).SignedClaims {
		if former[name] != nil && name != p.config.Claims.Groups {
			all[name] = former[name]
		}
	}
	maps.Copy(all, info)
	return all.encode()
}
