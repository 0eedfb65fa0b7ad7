// Package live owns the configuration in force: one immutable snapshot of
// environments, with their keys and running providers, behind an atomic pointer.
package live

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/limit"
)

// Env is an environment of the configuration in force. A reload keeps it if it has not
// changed.
type Env struct {
	*config.Environment
	Keys keys.Root
	// Now is the node's clock.
	Now func() time.Time
	// Base is the URL that routes are appended to.
	Base          string
	SessionCookie cookie.Cookie
	StateCookies  cookie.Group
	PasskeyCookie cookie.Cookie
	// LastUsedCookie holds the id of the provider that the browser last signed in through.
	LastUsedCookie cookie.Cookie
	CrossOrigin    *http.CrossOriginProtection
	// LongLinks limits how fast visitors, who need not be signed in, can have links stored.
	LongLinks *rate.Limiter

	providers map[string]*Provider
	apps      map[string]*App

	clients       map[string]*Client
	clientOrigins map[string]bool
}

// Provider is a configured provider and its running instance.
type Provider struct {
	*config.Provider
	// Remote is nil in a process that runs no plugins.
	Remote Remote
	// Revision identifies the configuration, without revealing its secrets.
	Revision string
	// These are separate, so that a flood of sign-ins cannot hold up a logout.
	SignIns, Logouts limit.InFlight

	// wanted is the instance of this configuration. serving is the one behind Remote and
	// Revision: the same, or the last good one while wanted does not work.
	wanted, serving *instance
}

// Can reports whether the provider has an ability, waiting for it to start.
func (p *Provider) Can(ctx context.Context, ability core.Ability) bool {
	p.AwaitStart(ctx)
	return p.Remote.Can(ability)
}

// StartsWithForm reports whether the provider is known to start with a form, without asking it.
// Plugins from before [core.Info.Form] say so only by keeping users.
func (p *Provider) StartsWithForm() bool {
	return p.Remote.Info().Form || p.Remote.Can(core.CanManageUsers)
}

// AwaitStart waits until the provider's plugin has been configured, or has failed to be.
// The provider may be nil.
func (p *Provider) AwaitStart(ctx context.Context) {
	if p != nil && p.Remote != nil {
		_ = p.Remote.Configured(ctx)
	}
}

// Authority is the IdP that the provider speaks for now: the one that its plugin
// reports, or else the latest on record, which may be nil.
func (p *Provider) Authority(latest *string) (authority string, known bool) {
	if p.Remote != nil {
		authority = p.Remote.Authority()
	}
	if authority == "" && latest != nil {
		return *latest, true
	}
	return authority, authority != ""
}

// App is a configured app, with its cookies and header names worked out.
type App struct {
	*config.App
	Env    *Env
	Origin string
	// Audience tells the app from the environment's others, and each host of a wildcard from the rest.
	Audience string
	// SharesSessionCookie means that the app is on Foyer's own host name, where Cookie is
	// the session cookie and no hand-off is needed.
	SharesSessionCookie bool
	Cookie              cookie.Cookie
	NonceCookies        cookie.Group
	// IdentityHeaders lists every header by which Foyer tells the app about a visitor.
	IdentityHeaders []string
}

// Provider returns a provider, or nil.
func (e *Env) Provider(id string) *Provider { return e.providers[id] }

// App returns an app as it is configured, or nil. For one host of a wildcard, see [Snapshot.AppOf].
func (e *Env) App(name string) *App { return e.apps[name] }

// SoleApp is nil unless the environment has exactly one app.
func (e *Env) SoleApp() *App {
	if len(e.apps) == 1 {
		for _, app := range e.apps {
			return app
		}
	}
	return nil
}

// Home is where a sign-in ends if it named no other place.
func (e *Env) Home() string {
	if app := e.SoleApp(); app != nil && !app.IsWildcard() {
		return app.Origin + "/"
	}
	return e.Base + "/account"
}

func newEnv(cfg *config.Environment, root keys.Root, now func() time.Time) (*Env, error) {
	https := cfg.URL.Scheme == "https"
	env := &Env{
		Environment:    cfg,
		Now:            now,
		Keys:           root,
		Base:           cfg.URL.String(),
		SessionCookie:  cookie.New(cfg.Name, "login", https).Strict(cfg.Session.Strict),
		StateCookies:   cookie.NewGroup(cfg.Name, "state", https),
		PasskeyCookie:  cookie.New(cfg.Name, "passkey", https),
		LastUsedCookie: cookie.New(cfg.Name, "provider", https).Strict(cfg.Session.Strict),
		CrossOrigin:    http.NewCrossOriginProtection(),
		LongLinks:      rate.NewLimiter(10, 200),
		providers:      make(map[string]*Provider, len(cfg.Providers)),
		apps:           make(map[string]*App, len(cfg.Apps)),
	}
	for _, origin := range cfg.TrustedOrigins {
		if err := env.CrossOrigin.AddTrustedOrigin(origin); err != nil {
			return nil, err
		}
	}
	for _, provider := range cfg.Providers {
		revision := root.Tag(keys.Revision, provider.Fingerprint)[:12]
		env.providers[provider.ID] = &Provider{Provider: provider, Revision: revision}
	}
	for name, app := range cfg.Apps {
		env.apps[name] = newApp(env, app)
	}
	env.addClients()
	return env, nil
}

func newApp(env *Env, cfg *config.App) *App {
	https := cfg.URL.Scheme == "https"
	app := &App{
		App:                 cfg,
		Env:                 env,
		Origin:              access.Origin(cfg.URL),
		Audience:            cfg.Name,
		SharesSessionCookie: cfg.URL.Scheme == env.URL.Scheme && cfg.URL.Hostname() == env.URL.Hostname(),
		Cookie:              cookie.New(env.Name, "app."+cfg.Name, https).Strict(env.Session.Strict),
		NonceCookies:        cookie.NewGroup(env.Name, "handoff", https),
		IdentityHeaders:     backend.HeaderNames(),
	}
	if app.SharesSessionCookie {
		app.Cookie = env.SessionCookie
	}
	for name := range cfg.Headers {
		app.IdentityHeaders = append(app.IdentityHeaders, name)
	}
	// Authorization is not listed, as a visitor may send their own. It is replaced only for
	// someone signed in.
	if cfg.JWTHeader != "" && cfg.JWTHeader != "Authorization" {
		app.IdentityHeaders = append(app.IdentityHeaders, cfg.JWTHeader)
	}
	return app
}

// at returns a wildcard app as it is at one of its hosts. Everything that is bound to an app
// takes its URL and Origin from there, and so is bound to that host.
func (a *App) at(host string) *App {
	exact, cfg := *a, *a.App
	cfg.URL = &url.URL{Scheme: a.URL.Scheme, Host: host}
	exact.App, exact.Origin, exact.Audience = &cfg, access.Origin(cfg.URL), a.Name+"@"+host
	return &exact
}

// IsIdentityHeader reports whether the app might mistake a header for one of Foyer's.
func (a *App) IsIdentityHeader(name string) bool {
	return slices.ContainsFunc(a.IdentityHeaders, func(own string) bool { return backend.LooksLike(name, own) })
}
