package oidc

import (
	"maps"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

// Config is the provider's config block.
type Config struct {
	Preset       string      `json:"preset,omitempty" jsonschema:"google, entra, okta, auth0, cognito, keycloak, gitlab, adfs or apple."`
	Issuer       string      `json:"issuer,omitempty" jsonschema:"The issuer, exactly as the IdP spells it. A preset works it out."`
	ClientID     string      `json:"client_id" jsonschema:"The client's id at the IdP."`
	ClientSecret core.Secret `json:"client_secret,omitempty" jsonschema:"The client's secret. A public client has none."`

	AuthMethod string `json:"auth_method,omitempty" jsonschema:"client_secret_basic, client_secret_post or none. Default: from discovery."`

	Scopes       []string          `json:"scopes,omitempty" jsonschema:"Scopes to ask for besides openid, email and profile."`
	OnlyScopes   bool              `json:"only_scopes,omitempty" jsonschema:"Ask for openid and the listed scopes alone."`
	AuthParams   map[string]string `json:"auth_params,omitempty" jsonschema:"Extra parameters of the authorization request."`
	ResponseMode string            `json:"response_mode,omitempty" jsonschema:"query (the default) or form_post."`
	Userinfo     string            `json:"userinfo,omitempty" jsonschema:"When to call it: auto (if a claim is missing), always or never."`
	Claims       ClaimNames        `json:"claims,omitzero" jsonschema:"Which claim holds what. Each is a name or a dotted path."`

	DiscoveryURL string    `json:"discovery_url,omitempty" jsonschema:"The discovery document, if Foyer cannot reach it under the issuer."`
	Endpoints    Endpoints `json:"endpoints,omitzero" jsonschema:"Endpoints to use in place of the discovered ones."`
	CA           string    `json:"ca,omitempty" jsonschema:"PEM certificates to trust in place of the system's."`

	URL           string      `json:"url,omitempty" jsonschema:"The server's address, for okta, auth0, keycloak, adfs, gitlab and entra."`
	Realm         string      `json:"realm,omitempty" jsonschema:"keycloak: the realm."`
	UserPoolID    string      `json:"user_pool_id,omitempty" jsonschema:"cognito: the user pool, such as eu-west-1_AbCdEf123."`
	HostedDomains []string    `json:"hosted_domains,omitempty" jsonschema:"google: the Workspace domains whose people may sign in."`
	Tenants       []string    `json:"tenants,omitempty" jsonschema:"entra: the ids of the tenants whose people may sign in."`
	GraphURL      string      `json:"graph_url,omitempty" jsonschema:"entra: Microsoft Graph's address in a national cloud."`
	TeamID        string      `json:"team_id,omitempty" jsonschema:"apple: the developer team's id."`
	KeyID         string      `json:"key_id,omitempty" jsonschema:"apple: the id of the Sign in with Apple key."`
	PrivateKey    core.Secret `json:"private_key,omitempty" jsonschema:"apple: the text of the key's .p8 file."`

	// NonceOptional accepts an ID token with no nonce, though never a wrong one.
	// It is for a plugin whose IdP enforces PKCE; operators cannot set it.
	NonceOptional bool `json:"-"`
}

// ClaimNames says where the parts of an identity are found.
type ClaimNames struct {
	Subject       string `json:"subject,omitempty" jsonschema:"An id that never changes. Default: sub."`
	Username      string `json:"username,omitempty" jsonschema:"Default: preferred_username."`
	Name          string `json:"name,omitempty" jsonschema:"Default: name."`
	Email         string `json:"email,omitempty" jsonschema:"Default: email."`
	EmailVerified string `json:"email_verified,omitempty" jsonschema:"Default: email_verified, if the address comes from email."`
	Groups        string `json:"groups,omitempty" jsonschema:"Default: groups."`
}

// Endpoints are the IdP's URLs.
type Endpoints struct {
	Authorization string `json:"authorization,omitempty" jsonschema:"Where the browser goes to sign in."`
	Token         string `json:"token,omitempty" jsonschema:"Where Foyer exchanges the authorization code for tokens."`
	JWKS          string `json:"jwks,omitempty" jsonschema:"The IdP's public keys."`
	Userinfo      string `json:"userinfo,omitempty" jsonschema:"Where Foyer asks for further claims."`
	EndSession    string `json:"end_session,omitempty" jsonschema:"Where the browser goes to sign out."`
}

const (
	authBasic = "client_secret_basic"
	authPost  = "client_secret_post"
	authNone  = "none"

	userinfoAuto   = "auto"
	userinfoAlways = "always"
	userinfoNever  = "never"
)

// check returns the faults of the endpoints that are set.
func (e Endpoints) check(inst core.Instance, prefix string) core.Problems {
	return checkURLs(inst, map[string]string{
		prefix + "authorization": e.Authorization,
		prefix + "token":         e.Token,
		prefix + "jwks":          e.JWKS,
		prefix + "userinfo":      e.Userinfo,
		prefix + "end_session":   e.EndSession,
	})
}

func (e Endpoints) hasRequired() bool {
	return e.Authorization != "" && e.Token != "" && e.JWKS != ""
}

func checkURLs(inst core.Instance, urls map[string]string) core.Problems {
	var problems core.Problems
	for _, field := range slices.Sorted(maps.Keys(urls)) {
		if urls[field] != "" {
			problems.Check(field, inst.CheckURL(urls[field]))
		}
	}
	return problems
}

// check returns the faults of a configuration to which its preset has been applied.
func (c Config) check(inst core.Instance) core.Problems {
	problems := checkURLs(inst, map[string]string{
		"issuer": c.Issuer, "discovery_url": c.DiscoveryURL, "graph_url": c.GraphURL,
	})
	problems = append(problems, c.Endpoints.check(inst, "endpoints.")...)
	if strings.HasSuffix(c.Issuer, discoveryPath) {
		problems.Add("issuer", "leave out %s", discoveryPath)
	}

	oneOf := func(field, value string, choices ...string) {
		if value != "" && !slices.Contains(choices, value) {
			problems.Add(field, "is %q; want one of %s", value, strings.Join(choices, ", "))
		}
	}
	oneOf("auth_method", c.AuthMethod, authBasic, authPost, authNone)
	oneOf("response_mode", c.ResponseMode, "query", "form_post")
	oneOf("userinfo", c.Userinfo, userinfoAuto, userinfoAlways, userinfoNever)

	switch {
	case c.ClientSecret != "" && (c.AuthMethod == authNone || c.Preset == "apple"):
		problems.Add("client_secret", "would not be used; remove it")
	case c.ClientSecret == "" && c.AuthMethod != authNone && c.Preset != "apple":
		problems.Add("client_secret", "is required; for a public client, set auth_method: none")
	}
	for _, name := range slices.Sorted(maps.Keys(c.AuthParams)) {
		if oauth.IsReserved(name) || name == "nonce" || name == "response_mode" {
			problems.Add("auth_params."+name, "is set by Foyer")
		}
	}
	if slices.Contains([]string{"email", "preferred_username", "name"}, c.Claims.Subject) {
		problems.Add("claims.subject", "%s can be reassigned to another person; use a permanent id, such as sub", c.Claims.Subject)
	}
	return problems
}
