package issuer

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// grantType is one way to get tokens. Each has a file of its own.
type grantType struct {
	// parameter holds the code or token that the client presents.
	name, parameter string
	exchange        func(t tokenRequest, ctx context.Context, presented string) (granted, error)
}

var grantTypes = []grantType{codeGrant, refreshGrant, deviceGrant}

// Tokens is the token endpoint's reply.
type Tokens struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int    `json:"expires_in"`
	RefreshToken string `json:"refresh_token"`
	IDToken      string `json:"id_token,omitempty"`
	Scope        string `json:"scope"`
}

// tokenRequest is one request of an authenticated client to the token endpoint.
type tokenRequest struct {
	*Service
	env     *live.Env
	client  *live.Client
	form    url.Values
	visitor Visitor
}

// granted is what a grant type has found a client to be entitled to.
type granted struct {
	caller  *credential.Caller
	grant   *store.ClientGrant
	refresh credential.RefreshToken
	scopes  []string
	nonce   string
}

// Token answers a client at the token endpoint.
func (s *Service) Token(ctx context.Context, env *live.Env, client *live.Client, form url.Values, visitor Visitor) (Tokens, error) {
	t := tokenRequest{Service: s, env: env, client: client, form: form, visitor: visitor}
	at := slices.IndexFunc(grantTypes, func(g grantType) bool { return g.name == form.Get("grant_type") })
	switch {
	case form.Get("grant_type") == "":
		return Tokens{}, invalidRequest("The grant_type is missing. Post the parameters as a form.")
	case at < 0:
		return Tokens{}, badRequest("unsupported_grant_type", "The grant types are "+strings.Join(grantTypeNames(), ", ")+".")
	}
	tokens, err := t.issue(ctx, grantTypes[at])
	outcome := "success"
	if err != nil {
		outcome = ProblemOf(fault.Of(err)).Code
	}
	s.Metrics.TokenRequest(env.Name, grantTypes[at].parameter, outcome)
	return tokens, err
}

func (t tokenRequest) issue(ctx context.Context, kind grantType) (Tokens, error) {
	presented := t.form.Get(kind.parameter)
	if presented == "" {
		return Tokens{}, invalidRequest("The " + kind.parameter + " is missing.")
	}
	// Before the exchange, so that a failure here spends nothing.
	signing, err := t.keyring.get(ctx, t.env, t.client.Signing)
	if err != nil {
		return Tokens{}, err
	}
	g, err := kind.exchange(t, ctx, presented)
	if err != nil {
		return Tokens{}, err
	}
	// An offline grant has recorded its own use.
	if g.caller.SessionID() != "" {
		t.Credentials.RecordUse(g.caller)
	}

	life := t.env.Tokens.AccessLifetime
	tokens := Tokens{
		AccessToken: credential.AccessToken{
			Grant: g.grant.ID, Audience: t.client.ID, Scopes: g.scopes, ExpiresAt: t.env.Now().Add(life),
		}.Sign(t.env),
		TokenType:    "Bearer",
		ExpiresIn:    int(life.Seconds()),
		RefreshToken: g.refresh.Text(g.grant),
		Scope:        strings.Join(g.scopes, " "),
	}
	if !slices.Contains(g.scopes, scopeOpenID) {
		return tokens, nil
	}
	claims := claimsOf(t.client, g.caller, g.grant, g.scopes)
	addEnvelope(claims, t.env, t.client)
	claims["at_hash"] = accessTokenHash(tokens.AccessToken)
	if g.nonce != "" {
		claims["nonce"] = g.nonce
	}
	tokens.IDToken, err = signing.current.sign(idTokenType, claims)
	return tokens, err
}

func grantTypeNames() (names []string) {
	for _, kind := range grantTypes {
		names = append(names, kind.name)
	}
	return names
}
