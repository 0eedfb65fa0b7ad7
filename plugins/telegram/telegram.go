// Package telegram signs people in with Telegram, through OpenID Connect or the
// older login widget. Both give the same subject, so an operator can switch.
package telegram

import (
	"cmp"
	"context"
	_ "embed"
	"regexp"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/plugins/oidc"
)

//go:embed icon.svg
var icon string

// Plugin is the Telegram provider.
var Plugin = core.Define(core.Info{
	Name:    "telegram",
	Version: "0.2.0",
	Summary: "Telegram, through OpenID Connect or the login widget",
	Icon:    icon,
}, newProvider)

type config struct {
	Mode         string      `json:"mode,omitempty" jsonschema:"oidc (the default) or widget."`
	ClientID     string      `json:"client_id,omitempty" jsonschema:"oidc: the client id from BotFather."`
	ClientSecret core.Secret `json:"client_secret,omitempty" jsonschema:"oidc: the client secret from BotFather, not the bot's token."`
	BotToken     core.Secret `json:"bot_token,omitempty" jsonschema:"widget: the bot's token."`
	URL          string      `json:"url,omitempty" jsonschema:"Telegram's address. Default: https://oauth.telegram.org."`
}

var (
	userID   = regexp.MustCompile(`^[1-9][0-9]{0,19}$`)
	botToken = regexp.MustCompile(`^[0-9]+:[A-Za-z0-9_-]+$`)
)

// provider makes the two modes give one identity.
type provider struct {
	// mode's subjects are Telegram's bare user ids.
	mode      core.Provider
	authority string
}

func newProvider(ctx context.Context, inst core.Instance, c config) (*provider, error) {
	c.URL = strings.TrimRight(cmp.Or(c.URL, "https://oauth.telegram.org"), "/")
	if problems := c.check(inst); len(problems) > 0 {
		return nil, problems
	}
	if c.Mode == "widget" {
		mode, err := newWidget(inst, c)
		return &provider{mode, c.URL}, err
	}
	mode, err := oidc.New(ctx, inst, oidc.Config{
		Issuer:       c.URL,
		ClientID:     c.ClientID,
		ClientSecret: c.ClientSecret,
		Scopes:       []string{"profile"},
		OnlyScopes:   true,
		Userinfo:     "never",
		// sub differs from bot to bot, and the widget does not know it.
		Claims: oidc.ClaimNames{Subject: "id"},
		// Telegram may not echo it. PKCE ties the code to the attempt regardless.
		NonceOptional: true,
	})
	return &provider{mode, c.URL}, err
}

func (c config) check(inst core.Instance) core.Problems {
	var problems core.Problems
	problems.Check("url", inst.CheckURL(c.URL))
	switch c.Mode {
	case "widget":
		if !botToken.MatchString(string(c.BotToken)) {
			problems.Add("bot_token", "is required, in the form that BotFather gives: digits, a colon, then letters")
		}
		if c.ClientID != "" || c.ClientSecret != "" {
			problems.Add("mode", "widget takes no client_id or client_secret")
		}
	case "", "oidc":
		if c.BotToken != "" {
			problems.Add("bot_token", "is used only with mode: widget")
		}
		if c.ClientID == "" {
			problems.Add("client_id", "is required")
		}
		if c.ClientSecret == "" {
			problems.Add("client_secret", "is required")
		}
	default:
		problems.Add("mode", "is %q; want oidc or widget", c.Mode)
	}
	return problems
}

func (p *provider) Authority() string { return p.authority }

// Probe has nothing to reach in widget mode, where only the browser talks to Telegram.
func (p *provider) Probe(ctx context.Context) error {
	if prober, ok := p.mode.(core.Prober); ok {
		return prober.Probe(ctx)
	}
	return nil
}

func (p *provider) LoginURL(ctx context.Context, state core.State) (core.Login, error) {
	// Telegram documents no way to demand a fresh sign-in.
	state.ForceLogin = false
	return p.mode.LoginURL(ctx, state)
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	id, err := p.mode.HandleCallback(ctx, cb, state)
	if err != nil {
		return core.Identity{}, err
	}
	if !userID.MatchString(id.Subject) {
		return core.Identity{}, core.Invalidf("Telegram's user id %.40q is not a whole number", id.Subject)
	}
	return core.Identity{
		Subject:   "user/" + id.Subject,
		Authority: p.authority,
		Username:  id.Username,
		Name:      id.Name,
		Claims:    id.Claims,
	}, nil
}
