// Package oauth2 signs people in with any plain OAuth 2 service, by configuration
// alone: it reads who they are from one JSON reply.
package oauth2

import (
	"context"
	_ "embed"
	"encoding/json"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

//go:embed icon.svg
var icon string

// Plugin is the OAuth 2 provider.
var Plugin = core.Define(core.Info{
	Name:    "oauth2",
	Version: "0.2.0",
	Summary: "Any plain OAuth 2 service, by configuration alone",
	Icon:    icon,
}, newProvider)

type config struct {
	AuthURL      string            `json:"auth_url" jsonschema:"The authorization endpoint."`
	TokenURL     string            `json:"token_url" jsonschema:"The token endpoint."`
	UserURL      string            `json:"user_url" jsonschema:"Answers a GET with the access token by describing the person, in JSON."`
	ClientID     string            `json:"client_id" jsonschema:"The application's client id."`
	ClientSecret core.Secret       `json:"client_secret" jsonschema:"The application's client secret."`
	AuthStyle    string            `json:"auth_style,omitempty" jsonschema:"How the secret goes to token_url: basic (the default) or post."`
	Scopes       []string          `json:"scopes,omitempty" jsonschema:"The scopes to ask for."`
	AuthParams   map[string]string `json:"auth_params,omitempty" jsonschema:"More parameters for auth_url."`
	UserHeaders  map[string]string `json:"user_headers,omitempty" jsonschema:"More headers for user_url."`

	Subject       string `json:"subject" jsonschema:"The dotted path, in user_url's reply, of an id that never changes."`
	Username      string `json:"username,omitempty" jsonschema:"The path of the username."`
	Name          string `json:"name,omitempty" jsonschema:"The path of the name."`
	Email         string `json:"email,omitempty" jsonschema:"The path of the address."`
	EmailVerified string `json:"email_verified,omitempty" jsonschema:"The path of a value that is true for a verified address."`
	Groups        string `json:"groups,omitempty" jsonschema:"The path of the groups. It may lead through a list, as teams.slug does."`
}

type provider struct {
	config config
	client oauth.Client
	extra  url.Values
}

func newProvider(_ context.Context, inst core.Instance, c config) (*provider, error) {
	var problems core.Problems
	problems.Check("auth_url", inst.CheckURL(c.AuthURL))
	problems.Check("token_url", inst.CheckURL(c.TokenURL))
	problems.Check("user_url", inst.CheckURL(c.UserURL))
	style, known := map[string]oauth.AuthStyle{"": oauth.AuthBasic, "basic": oauth.AuthBasic, "post": oauth.AuthPost}[c.AuthStyle]
	if !known {
		problems.Add("auth_style", "must be basic or post")
	}
	extra := url.Values{}
	for name, value := range c.AuthParams {
		if oauth.IsReserved(name) {
			problems.Add("auth_params."+name, "is set by Foyer itself")
		}
		extra.Set(name, value)
	}
	return &provider{config: c, extra: extra, client: oauth.Client{
		ID: c.ClientID, Secret: c.ClientSecret, AuthStyle: style,
		AuthURL: c.AuthURL, TokenURL: c.TokenURL, RedirectURL: inst.CallbackURL,
		// Commas stay: services that want them between scopes take the whole list as one.
		Scopes: strings.Fields(strings.Join(c.Scopes, " ")),
		HTTP:   inst.HTTP,
	}}, problems.Err()
}

// Authority includes the subject's path, since another value of the reply could be someone else's subject.
func (p *provider) Authority() string {
	user, _ := url.Parse(p.config.UserURL) // newProvider has checked it
	return user.Host + "#" + p.config.Subject
}

func (p *provider) LoginURL(_ context.Context, state core.State) (core.Login, error) {
	return p.client.Login(state, p.extra), nil
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	token, err := p.client.Exchange(ctx, cb, state)
	if err != nil {
		return core.Identity{}, err
	}
	api := p.client.API(token)
	api.Header = map[string][]string{}
	for name, value := range p.config.UserHeaders {
		api.Header.Set(name, value)
	}
	var reply json.RawMessage
	if err := api.Get(ctx, p.config.UserURL, &reply); err != nil {
		return core.Identity{}, err
	}
	return p.identity(reply)
}

func (p *provider) identity(reply json.RawMessage) (core.Identity, error) {
	c := p.config
	subjects := textsAt(reply, c.Subject)
	if len(subjects) != 1 || subjects[0] == "true" || subjects[0] == "false" {
		return core.Identity{},
			core.Unavailablef("user_url's reply does not have exactly one id at %q; its members are: %s", c.Subject, memberNames(reply))
	}
	first := func(path string) string { return append(textsAt(reply, path), "")[0] }
	id := core.Identity{
		Subject: subjects[0], Authority: p.Authority(),
		Username: first(c.Username), Name: first(c.Name), Email: first(c.Email), Groups: textsAt(reply, c.Groups),
	}
	if id.Email != "" && c.EmailVerified != "" {
		id.EmailVerified = core.Unverified
		// With several addresses, there is no telling which one a flag is about.
		flags := textsAt(reply, c.EmailVerified)
		if len(textsAt(reply, c.Email)) == 1 && len(flags) == 1 && flags[0] == "true" {
			id.EmailVerified = core.Verified
		}
	}
	if len(members(reply)) > 0 {
		id.Claims = reply
	}
	return id, nil
}
