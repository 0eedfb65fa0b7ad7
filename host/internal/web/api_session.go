package web

import (
	"net/http"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/signin"
)

// waitsForRecheck reports whether an operation can confer access. Every change under
// foyer:admin is taken to, except those listed as only ending access.
func (o operation) waitsForRecheck() bool {
	switch o.path {
	case "/admin/accounts/remove", "/admin/accounts/ungrant", "/admin/users/remove":
		return false
	case "/account/tokens/create", "/account/factors/recovery/renew", "/admin/accounts/enable":
		return true
	}
	return o.needs == permission.Admin
}

func operations() []operation {
	return slices.Concat([]operation{
		op(http.MethodGet, "/providers", anyone, "List the ways to sign in", listProviders),
		op(http.MethodPost, "/login", anyone, "Sign in with a password", loginJSON),
		op(http.MethodPost, "/logout", anyone, "End the browser's session; needs its CSRF token", logoutJSON),
		op(http.MethodGet, "/me", signedIn, "Describe the caller", showMe),
		op(http.MethodPost, "/token", signedIn, "Trade the session cookie for an access JWT", accessToken),
	}, accountOperations(), factorOperations(), adminOperations(), clientOperations())
}

type providerList struct {
	Providers []providerChoice `json:"providers"`
}

func listProviders(r *request, _ nothing) (providerList, error) {
	return providerList{r.providerChoices(signin.Intent{Next: r.Env.Home()})}, nil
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

func showMe(r *request, _ nothing) (me, error) {
	var app *config.App
	if r.App != nil {
		app = r.App.App
	}
	caller := r.caller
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

func appMe(r *request) error {
	r.WantsJSON = true
	if err := r.authorize(signedIn); err != nil {
		return err
	}
	if err := access.CheckApp(r.App.App, &r.caller.Principal, r.snapshot.NetworkAddress(r.R), r.Env.Now()); err != nil {
		return err
	}
	shown, err := showMe(r, nothing{})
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

func loginJSON(r *request, in loginInput) (me, error) {
	if err := checkOrigin(r.R, r.Env); err != nil {
		return me{}, err
	}
	if in.Provider == "" {
		in.Provider = r.soleProvider()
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
	if err := r.identifyBrowser(); err != nil {
		return me{}, err
	}
	outcome, err := r.web.SignIn.WithPassword(r.ctx(), r.Env, provider, in.Username, in.Password, in.Code, r.visitor())
	if err != nil {
		return me{}, err
	}
	next, err := r.applyOutcome(outcome)
	if err != nil {
		return me{}, err
	}
	if outcome.Question != "" {
		r.W.Header().Set("Location", next)
		return me{}, fault.Conflict("This browser is signed in to another account. Sign out first, or open the URL in Location.")
	}
	if r.caller, err = credential.LoadSession(r.web.Store.Read(r.ctx(), r.Env.Name), r.Env, outcome.SessionID); err != nil {
		return me{}, err
	}
	return showMe(r, nothing{})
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

func accessToken(r *request, in accessRequest) (accessGrant, error) {
	if r.caller.Kind != credential.SessionCookie {
		return accessGrant{}, fault.Forbidden("Only a session cookie can be traded for an access token.")
	}
	app := r.Env.App(in.App)
	if in.App == "" {
		app = r.Env.SoleApp()
	}
	if app == nil {
		return accessGrant{}, fault.Invalid("app", "Give the name of a configured app.")
	}
	if app = r.snapshot.AppOf(app, in.Host); app == nil {
		return accessGrant{}, fault.Invalid("host", "Give a host name that matches the app's url.")
	}
	if err := access.CheckApp(app.App, &r.caller.Principal, r.snapshot.NetworkAddress(r.R), r.Env.Now()); err != nil {
		return accessGrant{}, err
	}
	signed, err := credential.SignAccessJWT(app, r.caller.IdentityFor(app.App), r.caller, r.Env.Now())
	return accessGrant{AccessToken: signed, TokenType: "Bearer", ExpiresIn: int(r.Env.Tokens.AccessLifetime.Seconds())}, err
}
