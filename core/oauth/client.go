// Package oauth holds the authorization-code steps that OAuth 2 providers share.
//
// Its errors are of core's kinds, so a provider can return them as they are.
// They never quote a token, a code, a secret or the body of a reply.
package oauth

import (
	"context"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"

	"golang.org/x/oauth2"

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
}

// Token is the token endpoint's reply. Only Access is always set.
type Token struct {
	Access  core.Secret
	Refresh core.Secret
	// ID is an OpenID Connect ID token, not yet verified.
	ID core.Secret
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
		return Token{}, core.Invalidf("the callback's state is not this attempt's")
	}
	if code := cb.Get("error"); code != "" {
		return Token{}, callbackError(code)
	}
	code := cb.Get("code")
	if code == "" {
		return Token{}, core.Invalidf("the callback holds no code")
	}
	reply, err := c.config().Exchange(c.context(ctx), code, oauth2.VerifierOption(state.Verifier))
	if err != nil {
		return Token{}, tokenError(c.TokenURL, err)
	}
	return tokenOf(reply), nil
}

// Refresh trades a refresh token for a new token, whose Refresh is the one to
// keep. A grant that has expired, was revoked or needs the person to sign in again
// is [core.ErrDenied].
func (c Client) Refresh(ctx context.Context, refresh core.Secret) (Token, error) {
	reply, err := c.config().TokenSource(c.context(ctx), &oauth2.Token{RefreshToken: string(refresh)}).Token()
	if err == nil {
		return tokenOf(reply), nil
	}
	err = tokenError(c.TokenURL, err)
	if refusal, ok := errors.AsType[*Error](err); ok && endsGrant(refusal.Code) {
		return Token{}, core.Deniedf("your session at the identity provider has ended")
	}
	return Token{}, err
}

// API returns a way to call the IdP as the person.
func (c Client) API(token Token) API {
	return API{HTTP: c.HTTP, Token: token.Access}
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
	return context.WithValue(ctx, oauth2.HTTPClient, c.HTTP)
}

func tokenOf(reply *oauth2.Token) Token {
	id, _ := reply.Extra("id_token").(string)
	return Token{
		Access:  core.Secret(reply.AccessToken),
		Refresh: core.Secret(reply.RefreshToken),
		ID:      core.Secret(id),
	}
}
