package api

import (
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/signinpages"
)

type providerList struct {
	Providers []signinpages.ProviderChoice `json:"providers"`
}

func listProviders(r *web.Request, _ ops.Nothing) (providerList, error) {
	return providerList{signinpages.ProviderChoices(r, signin.Intent{Next: r.Env.Home()})}, nil
}

type me struct {
	backend.Identity
	// SignedInAs is the identity in use, which may be a linked one.
	SignedInAs string    `json:"identity"`
	Provider   string    `json:"provider"`
	Roles      []string  `json:"roles"`
	ExpiresAt  time.Time `json:"expires_at,omitzero"`
	CSRFToken  string    `json:"csrf_token,omitempty"`
}

func showMe(r *web.Request, _ ops.Nothing) (me, error) {
	var app *config.App
	if r.App != nil {
		app = r.App.App
	}
	caller := r.Caller
	shown := me{
		Identity:   caller.IdentityFor(app),
		SignedInAs: caller.Identity.Subject,
		Provider:   caller.Identity.Provider,
		Roles:      append([]string{}, caller.Roles...),
		ExpiresAt:  caller.Credential.ExpiresAt,
	}
	if caller.NeedsCSRF() {
		shown.CSRFToken = caller.CSRFToken(r.App)
	}
	return shown, nil
}

func appMe(r *web.Request) error {
	if err := access.CheckApp(r.App.App, &r.Caller.Principal, r.Snapshot.NetworkAddress(r.R), r.Env.Now()); err != nil {
		return err
	}
	shown, err := showMe(r, ops.Nothing{})
	if err == nil {
		r.JSON(http.StatusOK, shown)
	}
	return err
}

type loginInput struct {
	// Provider may be left out when there is only one.
	Provider string `json:"provider,omitempty"`
	Username string `json:"username"`
	Password string `json:"password"`
	// Code is a TOTP code or a recovery code, for an account that has a second factor.
	Code string `json:"code,omitempty"`
}

func loginJSON(r *web.Request, in loginInput) (me, error) {
	if err := web.CheckOrigin(r.R, r.Env); err != nil {
		return me{}, err
	}
	if in.Provider == "" {
		in.Provider = r.SoleProvider()
	}
	provider := r.Env.Provider(in.Provider)
	switch {
	case provider == nil:
		return me{}, fault.Invalid("provider", "Give the id of a configured provider.")
	case in.Username == "":
		return me{}, fault.Invalid("username", "Give a username.")
	case in.Password == "":
		return me{}, fault.Invalid("password", "Give a password.")
	}
	if err := r.IdentifyBrowser(); err != nil {
		return me{}, err
	}
	outcome, err := r.SignIn.WithPassword(r.Ctx(), r.Env, provider, in.Username, in.Password, in.Code, r.Visitor())
	if err != nil {
		return me{}, err
	}
	next, err := signinpages.ApplyOutcome(r, outcome)
	if err != nil {
		return me{}, err
	}
	if outcome.Question != "" {
		r.W.Header().Set("Location", next)
		return me{}, fault.Conflict("This browser is signed in to another account. Sign out first, or open the URL in Location.")
	}
	if r.Caller, err = credential.LoadSession(r.Store.Read(r.Ctx(), r.Env.Name), r.Env, outcome.SessionID); err != nil {
		return me{}, err
	}
	return showMe(r, ops.Nothing{})
}

type accessRequest struct {
	// App may be left out when there is only one.
	App string `json:"app,omitempty"`
	// Host is needed only if the app's url has a wildcard.
	Host string `json:"host,omitempty"`
}

type accessGrant struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int    `json:"expires_in"`
}

func accessToken(r *web.Request, in accessRequest) (accessGrant, error) {
	if r.Caller.Kind != credential.SessionCookie {
		return accessGrant{}, fault.Forbidden("Only a session cookie can be traded for an access token.")
	}
	app := r.Env.App(in.App)
	if in.App == "" {
		app = r.Env.SoleApp()
	}
	if app == nil {
		return accessGrant{}, fault.Invalid("app", "Give the name of a configured app.")
	}
	if app = r.Snapshot.AppOf(app, in.Host); app == nil {
		return accessGrant{}, fault.Invalid("host", "Give a host name that matches the app's url.")
	}
	if err := access.CheckApp(app.App, &r.Caller.Principal, r.Snapshot.NetworkAddress(r.R), r.Env.Now()); err != nil {
		return accessGrant{}, err
	}
	signed, err := credential.SignAccessJWT(app, r.Caller.IdentityFor(app.App), r.Caller, r.Env.Now())
	return accessGrant{AccessToken: signed, TokenType: "Bearer", ExpiresIn: int(r.Env.Tokens.AccessLifetime.Seconds())}, err
}
