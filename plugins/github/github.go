// Package github signs people in with github.com or GitHub Enterprise. Their
// organisations and teams become groups.
package github

import (
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

//go:embed icon.svg
var icon string

// Plugin is the GitHub provider.
var Plugin = core.Define(core.Info{
	Name:    "github",
	Version: "0.2.0",
	Summary: "GitHub and GitHub Enterprise, with organisations and teams as groups",
	Icon:    icon,
}, newProvider)

type config struct {
	ClientID        string      `json:"client_id" jsonschema:"The OAuth app's client id."`
	ClientSecret    core.Secret `json:"client_secret" jsonschema:"The OAuth app's client secret."`
	Orgs            []string    `json:"orgs,omitempty" jsonschema:"The organisations whose members may sign in. Default: anyone may."`
	AllowNonMembers bool        `json:"allow_non_members,omitempty" jsonschema:"Let people outside orgs sign in, with no groups."`
	URL             string      `json:"url,omitempty" jsonschema:"The address of GitHub Enterprise. Default: https://github.com."`
	CA              string      `json:"ca,omitempty" jsonschema:"PEM certificates to trust in place of the system's."`
}

type provider struct {
	config config
	client oauth.Client
	api    *url.URL
	logger *slog.Logger
}

var orgName = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func newProvider(_ context.Context, inst core.Instance, c config) (*provider, error) {
	var problems core.Problems
	c.URL = strings.TrimRight(cmp.Or(c.URL, "https://github.com"), "/")
	problems.Check("url", inst.CheckURL(c.URL))
	if c.Orgs != nil && len(c.Orgs) == 0 {
		problems.Add("orgs", "is empty; name some, or remove the key to admit anyone")
	}
	for _, org := range c.Orgs {
		if !orgName.MatchString(org) {
			problems.Add("orgs", "%q is not an organisation's name; to require a team, use the provider's allow rule", org)
		}
	}
	httpClient := inst.HTTP
	if c.CA != "" {
		var err error
		httpClient, err = inst.NewHTTPClient(core.HTTPOptions{CA: c.CA})
		problems.Check("ca", err)
	}
	if len(problems) > 0 {
		return nil, problems
	}

	api, err := apiOf(c.URL)
	return &provider{config: c, api: api, logger: inst.Logger, client: oauth.Client{
		ID:          c.ClientID,
		Secret:      c.ClientSecret,
		AuthStyle:   oauth.AuthPost,
		AuthURL:     c.URL + "/login/oauth/authorize",
		TokenURL:    c.URL + "/login/oauth/access_token",
		RedirectURL: inst.CallbackURL,
		Scopes:      []string{"user:email", "read:org"},
		HTTP:        httpClient,
	}}, err
}

func apiOf(site string) (*url.URL, error) {
	api, err := url.Parse(site)
	if err != nil {
		return nil, err
	}
	api.Host = strings.ToLower(api.Host)
	if api.Host == "github.com" || strings.HasSuffix(api.Host, ".ghe.com") {
		api.Host = "api." + api.Host
	} else {
		api.Path += "/api/v3"
	}
	return api, nil
}

func (p *provider) Authority() string { return p.api.Host }

func (p *provider) LoginURL(_ context.Context, state core.State) (core.Login, error) {
	extra := url.Values{}
	if state.ForceLogin {
		// GitHub cannot be made to ask for the password again.
		extra.Set("prompt", "select_account")
	}
	return p.client.Login(state, extra), nil
}

type user struct {
	ID    int64  `json:"id"`
	Login string `json:"login"`
	Name  string `json:"name"`
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	token, err := p.client.Exchange(ctx, cb, state)
	if err != nil {
		return core.Identity{}, exchangeError(err)
	}
	api := p.client.API(token)
	api.Header = http.Header{"Accept": {"application/vnd.github+json"}, "User-Agent": {"Foyer"}}

	var u user
	header, err := api.GetPage(ctx, p.api.String()+"/user", &u)
	if err != nil {
		return core.Identity{}, err
	}
	if u.ID <= 0 {
		return core.Identity{}, core.Unavailablef("GitHub's /user holds no id")
	}
	// A login can be renamed, and then taken by someone else.
	id := core.Identity{Subject: strconv.FormatInt(u.ID, 10), Authority: p.Authority(), Username: u.Login, Name: u.Name}
	if id.Groups, err = p.groups(ctx, api, id.Subject, hasScope(header, "read:org", "write:org", "admin:org")); err != nil {
		return core.Identity{}, err
	}
	if id.Email, err = p.verifiedEmail(ctx, api, hasScope(header, "user:email", "user")); err != nil {
		return core.Identity{}, err
	}
	if id.Email != "" {
		id.EmailVerified = core.Verified
	}
	id.Claims, err = json.Marshal(u)
	return id, err
}

// exchangeError gives GitHub's own error codes their kinds.
func exchangeError(err error) error {
	if refusal, ok := errors.AsType[*oauth.Error](err); ok {
		switch refusal.Code {
		case "bad_verification_code":
			return core.Invalidf("%w", err)
		case "unverified_user_email":
			return core.Deniedf("verify your email address at GitHub, then try again")
		}
	}
	return err
}
