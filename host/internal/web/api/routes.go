// Package api owns the JSON API and its OpenAPI file.
package api

import (
	"net/http"
	"reflect"

	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/signinpages"
)

// endpoint is an operation, and how a request runs it.
type endpoint struct {
	ops.Operation
	run func(*web.Request) (any, error)
}

// aboutRequest declares an endpoint that is about the HTTP request itself, and so has no form and no command.
func aboutRequest[In, Out any](method, path, needs, summary string, run func(*web.Request, In) (Out, error)) endpoint {
	op := ops.Operation{
		Method: method, Path: path, Needs: needs, Summary: summary, Input: reflect.TypeFor[In](), Output: reflect.TypeFor[Out](),
	}
	return endpoint{op, func(r *web.Request) (any, error) {
		var in In
		if err := r.Decode(&in); err != nil {
			return nil, err
		}
		return run(r, in)
	}}
}

func endpoints() []endpoint {
	all := []endpoint{
		aboutRequest(http.MethodGet, "/providers", permission.Anyone, "List the ways to sign in", listProviders),
		aboutRequest(http.MethodPost, "/login", permission.Anyone, "Sign in with a password", loginJSON),
		aboutRequest(http.MethodPost, "/logout", permission.Anyone, "End the browser's session; needs its CSRF token",
			func(r *web.Request, _ ops.Nothing) (signinpages.NextStep, error) { return signinpages.Logout(r) }),
		aboutRequest(http.MethodGet, "/me", permission.SignedIn, "Describe the caller", showMe),
		aboutRequest(http.MethodPost, "/token", permission.SignedIn, "Trade the session cookie for an access JWT", accessToken),
	}
	for _, op := range ops.All() {
		all = append(all, endpoint{op, func(r *web.Request) (any, error) { return op.Run(r.Call(), r.Decode) }})
	}
	return all
}

// Routes has one for each operation.
func Routes() []web.Route {
	routes := []web.Route{
		web.Get(web.APIPrefix+"/openapi.json", permission.Anyone, serveOpenAPI),
		{Method: http.MethodGet, Path: "/_foyer/me", Needs: permission.SignedIn, Handle: appMe, JSON: true},
	}
	for _, e := range endpoints() {
		serve := func(r *web.Request) error {
			out, err := e.run(r)
			if err == nil {
				r.JSON(http.StatusOK, out)
			}
			return err
		}
		routes = append(routes, web.Route{Method: e.Method, Path: web.APIPrefix + e.Path, Needs: e.Needs, Handle: serve})
	}
	return routes
}
