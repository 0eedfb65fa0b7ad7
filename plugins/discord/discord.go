// Package discord signs people in with Discord. The configured servers and a
// person's roles in them become groups.
package discord

import (
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

//go:embed icon.svg
var icon string

// Plugin is the Discord provider.
var Plugin = core.Define(core.Info{
	Name:    "discord",
	Version: "0.2.0",
	Summary: "Discord, with servers and their roles as groups",
	Icon:    icon,
}, newProvider)

// Discord's reference requires this form of any API client.
const userAgent = "DiscordBot (https://github.com/foyer-auth/foyer, 0.2.0)"

var snowflake = regexp.MustCompile(`^[1-9][0-9]{0,19}$`)

type config struct {
	ClientID        string      `json:"client_id" jsonschema:"The application's client id."`
	ClientSecret    core.Secret `json:"client_secret" jsonschema:"The application's client secret."`
	Servers         []string    `json:"servers,omitempty" jsonschema:"Ids of the servers whose members may sign in. Default: anyone may."`
	AllowNonMembers bool        `json:"allow_non_members,omitempty" jsonschema:"Let people outside servers sign in, with no groups."`
	URL             string      `json:"url,omitempty" jsonschema:"Discord's address. Default: https://discord.com."`
}

type provider struct {
	config    config
	client    oauth.Client
	api       string
	authority string
}

func newProvider(_ context.Context, inst core.Instance, c config) (*provider, error) {
	var problems core.Problems
	site := strings.TrimRight(cmp.Or(c.URL, "https://discord.com"), "/")
	problems.Check("url", inst.CheckURL(site))
	if c.Servers != nil && len(c.Servers) == 0 {
		problems.Add("servers", "is empty; name some, or remove the key to admit anyone")
	}
	for _, server := range c.Servers {
		if !snowflake.MatchString(server) {
			problems.Add("servers", "%q is not a server id; in Developer Mode, use Copy Server ID", server)
		}
	}
	scopes := []string{"identify", "email"}
	if len(c.Servers) > 0 {
		scopes = append(scopes, "guilds.members.read")
	}
	_, host, _ := strings.Cut(site, "://")
	return &provider{config: c, api: site + "/api/v10", authority: host, client: oauth.Client{
		ID:          c.ClientID,
		Secret:      c.ClientSecret,
		AuthStyle:   oauth.AuthPost,
		AuthURL:     site + "/oauth2/authorize",
		TokenURL:    site + "/api/oauth2/token",
		RedirectURL: inst.CallbackURL,
		Scopes:      scopes,
		HTTP:        inst.HTTP,
		Header:      http.Header{"User-Agent": {userAgent}},
	}}, problems.Err()
}

func (p *provider) Authority() string { return p.authority }

func (p *provider) LoginURL(_ context.Context, state core.State) (core.Login, error) {
	extra := url.Values{}
	if state.ForceLogin {
		// Discord cannot be made to ask for the password again. This page offers another account.
		extra.Set("prompt", "consent")
	}
	return p.client.Login(state, extra), nil
}

type user struct {
	ID         string `json:"id"`
	Username   string `json:"username"`
	GlobalName string `json:"global_name,omitempty"`
	Email      string `json:"email,omitempty"`
	Verified   bool   `json:"verified"`
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	token, err := p.client.Exchange(ctx, cb, state)
	if err != nil {
		return core.Identity{}, err
	}
	api := p.client.API(token)

	var u user
	if err := api.Get(ctx, p.api+"/users/@me", &u); err != nil {
		return core.Identity{}, err
	}
	if !snowflake.MatchString(u.ID) {
		return core.Identity{}, core.Unavailablef("Discord's /users/@me holds no id")
	}
	id := core.Identity{
		Subject:   u.ID,
		Authority: p.authority,
		Username:  u.Username,
		Name:      cmp.Or(u.GlobalName, u.Username),
		Email:     u.Email,
	}
	if u.Email != "" && u.Verified {
		id.EmailVerified = core.Verified
	} else if u.Email != "" {
		id.EmailVerified = core.Unverified
	}
	if id.Groups, err = p.groups(ctx, api, id.Subject); err != nil {
		return core.Identity{}, err
	}
	id.Claims, err = json.Marshal(u)
	return id, err
}

type member struct {
	Roles []string `json:"roles"`
	// Pending is set until the person has passed the server's screening.
	Pending bool   `json:"pending"`
	Flags   uint64 `json:"flags"`
}

// guestFlag is IS_GUEST: someone invited to one voice channel, and not to the server.
const guestFlag = 1 << 4

// groups asks about one server at a time, since the calls share a rate limit.
func (p *provider) groups(ctx context.Context, api oauth.API, subject string) ([]string, error) {
	var groups []string
	for _, server := range p.config.Servers {
		var m member
		err := api.Get(ctx, p.api+"/users/@me/guilds/"+server+"/member", &m)
		switch {
		// An outsider gets 404, whether its code says Unknown Guild or Unknown Member.
		case oauth.HasStatus(err, http.StatusNotFound), m.Pending, m.Flags&guestFlag != 0:
			continue
		case err != nil:
			return nil, err
		case m.Roles == nil:
			return nil, core.Unavailablef("Discord's answer about membership of the server %s has no roles field", server)
		}
		groups = append(groups, server)
		for _, role := range m.Roles {
			groups = append(groups, server+"/"+role)
		}
	}
	if len(groups) == 0 && len(p.config.Servers) > 0 && !p.config.AllowNonMembers {
		return nil, core.DeniedSubjectf(subject, "you must be a member of this site's Discord server, and have accepted its rules")
	}
	return groups, nil
}
