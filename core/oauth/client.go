// Package oauth holds the authorization-code steps that OAuth 2 providers share.
//
// Its errors are of core's kinds, so a provider can return them as they are.
// They never quote a token, a code or a secret, nor more of a reply than its error_description.
package oauth

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/foyer-auth/foyer/core"
)

// AuthStyle is how a client proves itself to the token endpoint. It is never
// guessed, because a wrong guess would spend the code.
type AuthStyle int

// The styles of RFC 6749, section 2.3.1.
const (
	// AuthBasic sends the id and secret in the Authorization header.
	AuthBasic AuthStyle = iota
	// AuthPost sends them in the body.
	AuthPost
)

// Client is an application registered at an IdP. It holds nothing about any
// one person, so all sign-ins can share it.
type Client struct {
	ID string
	// Secret is empty for a public client, which sends its id alone.
	Secret    core.Secret
	AuthStyle AuthStyle

	AuthURL  string
	TokenURL string
	// RedirectURL is the instance's CallbackURL.
	RedirectURL string
	Scopes      []string

	// HTTP is the instance's client.
	HTTP *http.Client
	// Header is added to each request, to the token endpoint and the API alike.
	Header http.Header
}

// Token is the token endpoint's reply. Only Access is always set.
type Token struct {
	Access  core.Secret
	Refresh core.Secret
	// ID is an OpenID Connect ID token, not yet verified.
	ID core.Secret
	// Scope is what was granted, with spaces between. An IdP may leave it out if that is all that was asked for.
	Scope string
}

// Login begins a sign-in, with PKCE. The extra parameters, which may be nil,
// cannot replace those of the protocol.
func (c Client) Login(state core.State, extra url.Values) core.Login {
	var options []oauth2.AuthCodeOption
	for name := range extra {
		if !IsReserved(name) {
			options = append(options, oauth2.SetAuthURLParam(name, extra.Get(name)))
		}
	}
	options = append(options, oauth2.S256ChallengeOption(state.Verifier))
	return core.Login{URL: c.config().AuthCodeURL(state.Token, options...)}
}

// IsReserved reports whether [Client.Login] sets a parameter itself.
func IsReserved(name string) bool {
	switch name {
	case "client_id", "redirect_uri", "response_type", "scope", "state", "code_challenge", "code_challenge_method":
		return true
	}
	return false
}

// Exchange checks a callback and trades its code for a token. The person's own
// refusal is [core.ErrCancelled].
func (c Client) Exchange(ctx context.Context, cb core.Callback, state core.State) (Token, error) {
	if state.Token == "" || subtle.ConstantTimeCompare([]byte(cb.Get("state")), []byte(state.Token)) != 1 {
		return Token{}, core.Invalidf("the callback's state does not match this sign-in attempt")
	}
	if code := cb.Get("error"); code != "" {
		return Token{}, callbackError(code, cleanDescription(cb.Get("error_description"), state.Token, cb.Get("code")))
	}
	code := cb.Get("code")
	if code == "" {
		return Token{}, core.Invalidf("the callback holds no code")
	}
	reply, err := c.config().Exchange(c.context(ctx), code, oauth2.VerifierOption(state.Verifier))
	if err != nil {
		return Token{}, tokenError(c.TokenURL, err, string(c.Secret), code)
	}
	return tokenOf(reply), nil
}

// Refresh trades a refresh token for a new token, whose Refresh is the one to
// keep. A grant that has expired, was revoked or needs the person to sign in again
// is [core.ErrDenied].
func (c Client) Refresh(ctx context.Context, refresh core.Secret) (Token, error) {
	return c.refresh(ctx, refresh, "")
}

// RefreshWithScope is like Refresh, for an IdP that grants less unless it is told the
// scope again. If the IdP refuses the scope, it asks once more without.
func (c Client) RefreshWithScope(ctx context.Context, refresh core.Secret, scope string) (Token, error) {
	token, err := c.refresh(ctx, refresh, scope)
	if refusal, ok := errors.AsType[*Error](err); ok && (refusal.Code == "invalid_scope" || refusal.Code == "invalid_request") {
		return c.Refresh(ctx, refresh)
	}
	return token, err
}

func (c Client) refresh(ctx context.Context, refresh core.Secret, scope string) (Token, error) {
	// x/oauth2's own refresh cannot send a scope. This package of it takes any grant type.
	request := clientcredentials.Config{
		ClientID:       c.ID,
		ClientSecret:   string(c.Secret),
		TokenURL:       c.TokenURL,
		AuthStyle:      c.config().Endpoint.AuthStyle,
		Scopes:         strings.Fields(scope),
		EndpointParams: url.Values{"grant_type": {"refresh_token"}, "refresh_token": {string(refresh)}},
	}
	reply, err := request.Token(c.context(ctx))
	if err == nil {
		return tokenOf(reply), nil
	}
	err = tokenError(c.TokenURL, err, string(c.Secret), string(refresh))
	if refusal, ok := errors.AsType[*Error](err); ok && endsGrant(refusal.Code) {
		return Token{}, core.Deniedf("your session at the identity provider has ended")
	}
	return Token{}, err
}

// API returns a way to call the IdP as the person.
func (c Client) API(token Token) API {
	return API{HTTP: c.HTTP, Token: token.Access, Header: c.Header.Clone()}
}

func (c Client) config() *oauth2.Config {
	style := oauth2.AuthStyleInHeader
	if c.AuthStyle == AuthPost || c.Secret == "" {
		style = oauth2.AuthStyleInParams
	}
	return &oauth2.Config{
		ClientID:     c.ID,
		ClientSecret: string(c.Secret),
		RedirectURL:  c.RedirectURL,
		Scopes:       c.Scopes,
		Endpoint:     oauth2.Endpoint{AuthURL: c.AuthURL, TokenURL: c.TokenURL, AuthStyle: style},
	}
}

func (c Client) context(ctx context.Context) context.Context {
	client := c.HTTP
	if len(c.Header) > 0 {
		client = new(*c.HTTP)
		client.Transport = headerTransport{cmp.Or(client.Transport, http.DefaultTransport), c.Header}
	}
	return context.WithValue(ctx, oauth2.HTTPClient, client)
}

// headerTransport adds headers to the requests that x/oauth2 makes.
type headerTransport struct {
	next   http.RoundTripper
	header http.Header
}

func (t headerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	maps.Copy(req.Header, t.header)
	return t.next.RoundTrip(req)
}

func tokenOf(reply *oauth2.Token) Token {
	id, _ := reply.Extra("id_token").(string)
	scope, _ := reply.Extra("scope").(string)
	return Token{
		Access:  core.Secret(reply.AccessToken),
		Refresh: core.Secret(reply.RefreshToken),
		ID:      core.Secret(id),
		Scope:   scope,
	}
}
