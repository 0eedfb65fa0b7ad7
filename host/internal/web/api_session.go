package web

import (
	"net/http"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/token"
)

func operations() []operation {
	return slices.Concat([]operation{
		op(http.MethodGet, "/providers", anyone, "List the ways to sign in", listProviders),
		op(http.MethodPost, "/login", anyone, "Sign in with a password", loginJSON),
		op(http.MethodPost, "/logout", anyone, "End the browser's login, which takes its CSRF token", logoutJSON),
		op(http.MethodGet, "/me", signedIn, "Describe the caller", showMe),
		op(http.MethodPost, "/token", signedIn, "Trade the login cookie for an access JWT", accessToken),
	}, accountOperations(), adminOperations())
}

type providerList struct {
	Providers []offer `json:"providers"`
}

func listProviders(v *visit, _ nothing) (providerList, error) {
	return providerList{v.offers(login.Intent{Next: v.Env.Home()})}, nil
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

func showMe(v *visit, _ nothing) (me, error) {
	var app *config.App
	if v.App != nil {
		app = v.App.App
	}
	caller := v.caller
	shown := me{
		Identity:   caller.Public(app),
		SignedInAs: caller.Identity.Subject,
		Provider:   caller.Identity.Provider,
		Roles:      append([]string{}, caller.Roles...),
		ExpiresAt:  caller.Credential.ExpiresAt,
	}
	if caller.NeedsCSRF() {
		shown.CSRFToken = caller.CSRFToken(v.App)
	}
	return shown, nil
}

func appMe(v *visit) error {
	v.WantsJSON = true
	if err := v.authorize(signedIn); err != nil {
		return err
	}
	if err := access.Enter(v.App.App, &v.caller.Principal); err != nil {
		return err
	}
	shown, err := showMe(v, nothing{})
	if err == nil {
		v.JSON(http.StatusOK, shown)
	}
	return err
}

type credentials struct {
	// Provider may be left out when there is only one.
	Provider string `json:"provider,omitempty"`
	Username string `json:"username"`
	Password string `json:"password"`
}

func loginJSON(v *visit, in credentials) (me, error) {
	if err := checkOrigin(v.R, v.Env); err != nil {
		return me{}, err
	}
	if in.Provider == "" {
		in.Provider = v.soleProvider()
	}
	provider := v.Env.Provider(in.Provider)
	switch {
	case provider == nil:
		return me{}, fault.Invalid("provider", "Name one of the providers.")
	case in.Username == "":
		return me{}, fault.Invalid("username", "Give a name.")
	case in.Password == "":
		return me{}, fault.Invalid("password", "Give a password.")
	}
	if err := v.identifyBrowser(); err != nil {
		return me{}, err
	}
	attempt, _, err := v.web.Login.Begin(v.ctx(), v.Env, provider, login.Intent{Next: v.Env.Home()}, v.visitor())
	if err != nil {
		return me{}, err
	}
	if !attempt.Password {
		return me{}, fault.Invalid("provider", "%s takes no password. Send the browser to its login_url.", provider.Label)
	}
	outcome, err := v.web.Login.Complete(v.ctx(), v.Env, attempt, login.PasswordCallback(in.Username, in.Password), v.visitor())
	if err != nil {
		return me{}, err
	}
	if next := v.accept(outcome); outcome.Question != "" {
		v.W.Header().Set("Location", next)
		return me{}, fault.Conflict("This browser is signed in to another account. Sign out first, or open the URL in Location.")
	}
	if v.caller, err = session.ByLoginID(v.web.Store.Read(v.ctx(), v.Env.Name), v.Env, outcome.Login); err != nil {
		return me{}, err
	}
	return showMe(v, nothing{})
}

type accessRequest struct {
	// App may be left out when there is only one.
	App string `json:"app,omitempty"`
}

type accessGrant struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int    `json:"expires_in"`
}

func accessToken(v *visit, in accessRequest) (accessGrant, error) {
	if v.caller.Via != session.LoginCookie {
		return accessGrant{}, fault.Forbidden("Only a login cookie can be traded for an access token.")
	}
	app := v.Env.App(in.App)
	if in.App == "" {
		app = v.Env.SoleApp()
	}
	if app == nil {
		return accessGrant{}, fault.Invalid("app", "Name one of the apps.")
	}
	if err := access.Enter(app.App, &v.caller.Principal); err != nil {
		return accessGrant{}, err
	}
	signed, err := token.SignAccess(app, v.caller.Public(app.App), v.caller.LoginID(), time.Now())
	return accessGrant{AccessToken: signed, TokenType: "Bearer", ExpiresIn: int(v.Env.Tokens.AccessLifetime.Seconds())}, err
}
