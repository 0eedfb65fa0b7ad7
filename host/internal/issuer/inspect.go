package issuer

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

var errNoToken = invalidRequest("The token is missing.")

// Userinfo describes the owner of an access token to its client. When the token is cached it costs no I/O.
func (s *Service) Userinfo(ctx context.Context, env *live.Env, token string) (*live.Client, jwt.MapClaims, error) {
	caller, err := s.Credentials.ForSecret(ctx, env, credential.ClientToken, token)
	if err != nil {
		return nil, nil, refuseAs(ErrInvalidToken, err)
	}
	client, err := findClient(env, caller.Grant.Client, ErrInvalidToken)
	if err != nil {
		return nil, nil, err
	}
	scopes := caller.AccessToken().Scopes
	if err := s.decide(client, caller, caller.Grant.Address); err != nil {
		return nil, nil, refuseAs(ErrInvalidToken, err)
	}
	if !slices.Contains(scopes, scopeOpenID) {
		return nil, nil, NameClient(client, fault.New(http.StatusForbidden, "insufficient_scope", "The app must ask for the scope openid."))
	}
	return client, claimsOf(client, caller, caller.Grant, scopes), nil
}

// Introspection is the reply of RFC 7662. For a token that is not active, all else is left out.
type Introspection struct {
	Active    bool   `json:"active"`
	Issuer    string `json:"iss,omitempty"`
	ClientID  string `json:"client_id,omitempty"`
	Audience  string `json:"aud,omitempty"`
	Subject   string `json:"sub,omitempty"`
	Account   string `json:"account,omitempty"`
	Username  string `json:"username,omitempty"`
	SID       string `json:"sid,omitempty"`
	Scope     string `json:"scope,omitempty"`
	TokenType string `json:"token_type,omitempty"`
	ExpiresAt int64  `json:"exp,omitempty"`
}

// Introspect tells a confidential client whether one of its own tokens would work.
func (s *Service) Introspect(ctx context.Context, env *live.Env, client *live.Client, token string) (Introspection, error) {
	switch {
	case client.IsPublic():
		return Introspection{}, ErrInvalidClient.Because("only a client with a client_secret may introspect")
	case token == "":
		return Introspection{}, errNoToken
	}
	caller, err := s.findValid(ctx, env, token)
	if err != nil && isOutage(err) {
		return Introspection{}, err
	}
	if active := err == nil && caller.CheckClient(client.ID) == nil && s.decide(client, caller, caller.Grant.Address) == nil; !active {
		return Introspection{}, nil
	}
	result := Introspection{
		Active: true, Issuer: env.Base, ClientID: client.ID, Audience: caller.Audience(), SID: caller.Grant.SID,
		Subject: subjectOf(client, caller.Account), Account: caller.Account.Subject,
	}
	scopes, expires := caller.Grant.Scopes, caller.Grant.ExpiresAt
	// Only an access token has a token_type, so that a resource server can refuse a refresh token.
	if credential.IsAccessToken(token) {
		result.TokenType, scopes, expires = "Bearer", caller.AccessToken().Scopes, caller.AccessToken().ExpiresAt
	}
	if slices.Contains(scopes, "profile") {
		result.Username = caller.ShortName()
	}
	result.Scope, result.ExpiresAt = strings.Join(scopes, " "), expires.Unix()
	return result, nil
}

// findValid returns the caller of an access or refresh token, if the token is valid now.
func (s *Service) findValid(ctx context.Context, env *live.Env, token string) (*credential.Caller, error) {
	if credential.IsAccessToken(token) {
		return s.Credentials.ForSecret(ctx, env, credential.ClientToken, token)
	}
	caller, refresh, err := credential.LoadRefreshToken(s.Store.Read(ctx, env.Name), env, token)
	if err != nil {
		return nil, err
	}
	if !isUsable(caller.Grant, refresh, env.Now()) {
		return nil, fault.ErrNotSignedIn
	}
	return caller, caller.Check(env.Now())
}

// Revoke ends the grant of an access or refresh token. An unknown token is no error (RFC 7009).
func (s *Service) Revoke(ctx context.Context, env *live.Env, client *live.Client, token string, visitor Visitor) error {
	var caller *credential.Caller
	var err error
	switch r := s.Store.Read(ctx, env.Name); {
	case token == "":
		return errNoToken
	case credential.IsAccessToken(token):
		caller, err = credential.ClientToken.Load(r, env, token)
	default:
		caller, _, err = credential.LoadRefreshToken(r, env, token)
	}
	if errors.Is(err, fault.ErrNotSignedIn) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := caller.CheckClient(client.ID); err != nil {
		return refuseAs(errInvalidGrant, err)
	}
	return s.revoke(ctx, env, caller.Grant.ID, visitor.Actor("client "+client.ID), "the client asked")
}

// revoke deletes a grant, if it exists.
func (s *Service) revoke(ctx context.Context, env *live.Env, id string, actor audit.Actor, why string) error {
	// Whoever has replayed a token must not be able to stop this by hanging up.
	return s.Store.ExclusiveTx(context.WithoutCancel(ctx), env.Name, func(tx *store.ExclusiveTx) error {
		grant, err := tx.ClientGrant(id)
		if errors.Is(err, store.ErrNotFound) {
			return nil
		}
		if err != nil {
			return err
		}
		subject := grant.Person.Account.Subject
		_, err = credential.EndAccess(tx, env, actor, credential.Subject{Account: subject, ID: id}, credential.GrantRevoked)
		if err != nil {
			return err
		}
		detail := grant.Client + " " + id + ": " + why
		return audit.Append(tx, env, actor, audit.Event{Action: audit.ClientRevoked, Subject: subject, Detail: detail})
	})
}
