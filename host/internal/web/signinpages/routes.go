// Package signinpages owns the routes of signing in and out, on Foyer's host and on each app's.
package signinpages

import (
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// request adds this package's methods.
type request struct{ *web.Request }

// Routes are mostly open to anyone, since they are how a visitor becomes someone.
func Routes() []web.Route {
	const get, post, anyone = http.MethodGet, http.MethodPost, permission.Anyone
	route := func(method, path, needs string, handle func(request) error) web.Route {
		return web.Route{Method: method, Path: path, Needs: needs, Handle: func(r *web.Request) error { return handle(request{r}) }}
	}
	toApp, stepUp := route(get, "/handoff", anyone, grantHandoff), route(get, handoff.StepUpRoute, anyone, secondFactor)
	toApp.LeadsTo = func(r *web.Request, query url.Values) *config.App { return r.Env.Apps[query.Get("app")] }
	stepUp.LeadsTo = func(r *web.Request, query url.Values) *config.App { return r.AppBehind(query.Get("next")) }
	return []web.Route{
		route(get, "/login", anyone, chooseProvider),
		route(get, "/login/{provider}", anyone, startSignIn),
		route(post, "/link/{provider}", permission.Browser, startLink),
		route(web.GetOnce, "/callback/{provider}", anyone, callback),
		route(post, "/callback/{provider}", anyone, callback),
		route(post, passkeySignInPath, anyone, signInWithPasskey),
		route(get, "/question", permission.Browser, showQuestion),
		route(post, "/question", permission.Browser, answerQuestion),
		toApp,
		// These take a sign-in's state, or else a browser's session.
		stepUp,
		route(post, handoff.StepUpRoute, anyone, secondFactor),
		route(get, addFactorPath, anyone, addFactor),
		route(post, addFactorPath, anyone, addFactor),

		{Method: get, Path: "/logout", Needs: anyone, Handle: ConfirmLogout, Tab: "Sign out"},
		route(post, "/logout", anyone, logout),
		route(web.GetOnce, "/logout/{provider}", anyone, receiveLogout),
		route(post, "/logout/{provider}", anyone, receiveLogout),

		route(get, "/logo", anyone, logo),
		route(get, "/metadata/{provider}", anyone, metadata),
		{Method: get, Path: "/.well-known/jwks.json", Needs: anyone, Handle: publicKeys, JSON: true},

		route(get, "/_foyer/start", anyone, startHandoff),
		route(web.GetOnce, "/_foyer/handoff", anyone, finishHandoff),
		route(get, handoff.LinkRoute, anyone, followLink),
		route(get, handoff.SignedInRoute, anyone, confirmSignedIn),
		route(get, "/_foyer/logout", anyone, appConfirmLogout),
		route(post, "/_foyer/logout", anyone, appLogout),
		route(get, "/_foyer/logo", anyone, logo),
	}
}

// ApplyOutcome sets an outcome's cookie, and returns where the browser goes next.
func ApplyOutcome(r *web.Request, outcome signin.Outcome) (string, error) {
	return request{r}.applyOutcome(outcome)
}
