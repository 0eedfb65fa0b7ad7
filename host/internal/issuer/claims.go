package issuer

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const idTokenType = "JWT"

// subjectOf is the sub claim.
func subjectOf(client *live.Client, account identity.Account) string {
	if client.SubjectIsAccount {
		return account.Subject
	}
	return account.UUID
}

// claimsOf describes a person to a client, in the ID token and at userinfo alike.
func claimsOf(client *live.Client, caller *credential.Caller, grant *store.ClientGrant, scopes []string) jwt.MapClaims {
	claims := jwt.MapClaims{
		"sub": subjectOf(client, caller.Account), "account": caller.Account.Subject,
		"sid": grant.SID, "auth_time": grant.AuthTime.Unix(), "amr": grant.Methods.Names(),
	}
	id := caller.IdentityFor(client.Policy)
	set := func(name, field string) { setClaim(claims, name, field, id, caller) }
	if slices.Contains(scopes, "profile") {
		set("name", "name")
		set("preferred_username", "login")
	}
	if slices.Contains(scopes, "email") && id.Email != "" {
		claims["email"], claims["email_verified"] = id.Email, true
	}
	if slices.Contains(scopes, "groups") {
		set("groups", "groups")
		set("roles", "roles")
	}
	for name, field := range client.Claims {
		set(name, field)
	}
	return claims
}

// setClaim gives a claim the value of a field, as [config.App.Headers] names them. A claim with
// no value is left out, but an empty list is a value.
func setClaim(claims jwt.MapClaims, claim, name string, id backend.Identity, caller *credential.Caller) {
	delete(claims, claim)
	known := identity.Known{Identity: id, Roles: caller.Roles}
	switch field, isField := identity.FieldNamed(name); {
	case !isField:
		if kept := caller.KeptClaim(strings.TrimPrefix(name, config.ClaimPrefix)); kept != nil {
			claims[claim] = kept
		}
	case field.List != nil:
		claims[claim] = field.List(known)
	case field.Text(known) != "":
		claims[claim] = field.Text(known)
	}
}

// addEnvelope adds the claims that every token for a client has.
func addEnvelope(claims jwt.MapClaims, env *live.Env, client *live.Client) {
	now := env.Now()
	claims["iss"], claims["aud"] = env.Base, client.ID
	claims["iat"], claims["exp"] = now.Unix(), now.Add(env.Tokens.AccessLifetime).Unix()
}

// accessTokenHash is the at_hash claim. Both algorithms use SHA-256.
func accessTokenHash(token string) string {
	sum := sha256.Sum256([]byte(token))
	return keys.Encode(sum[:len(sum)/2])
}

// hint is what an id_token_hint says.
type hint struct {
	jwt.RegisteredClaims
	SID string `json:"sid"`
}

// parseHint verifies an ID token that the environment once issued. It may have expired.
func (s *Service) parseHint(ctx context.Context, env *live.Env, text string) (hint, error) {
	var outage error
	findKey := func(token *jwt.Token) (any, error) {
		var loaded *loadedKeys
		if loaded, outage = s.keyring.get(ctx, env, token.Method.Alg()); outage != nil {
			return nil, outage
		}
		for _, key := range loaded.published {
			if token.Header["kid"] == key.public.ID && token.Header["typ"] == idTokenType {
				return key.private.Public(), nil
			}
		}
		return nil, errors.New("it is not an ID token, or its key is not one that is published")
	}
	var claims hint
	_, err := jwt.ParseWithClaims(text, &claims, findKey,
		jwt.WithValidMethods(algorithms), jwt.WithStrictDecoding(), jwt.WithoutClaimsValidation())
	switch {
	case outage != nil:
		return hint{}, outage
	case err != nil:
		return hint{}, errBadHint.Because("id_token_hint: %w", err)
	case claims.Issuer != env.Base || len(claims.Audience) != 1:
		return hint{}, errBadHint.Because("id_token_hint has the issuer %q", claims.Issuer)
	}
	return claims, nil
}

var errBadHint = invalidRequest("The id_token_hint is not an ID token that was issued here to this app.")
