// Package web owns the router and the request kit for Foyer's own routes. The packages below it, and the
// OpenID provider, declare the routes.
package web

import (
	"net/http"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// Web serves the routes.
type Web struct {
	*ops.Services
	// issuerRoutes is envRoutes with those of the OpenID provider.
	envRoutes, issuerRoutes, appRoutes *router
	// pages holds the GET routes by path.
	pages   map[string]Route
	tabs    []Route
	denials *audit.DenialLog
}

// New panics on a route that does not say what it needs. Tabs are in the order of their routes.
func New(services *ops.Services, routes []Route) *Web {
	web := &Web{Services: services, pages: map[string]Route{}, denials: audit.NewDenialLog(services.Store, services.Logger)}
	var envRoutes, issuerRoutes, appRoutes []Route
	for _, route := range routes {
		switch {
		case route.Needs == "":
			panic("the route " + route.Path + " does not say what it needs")
		case strings.HasPrefix(route.Path, "/_foyer/"):
			appRoutes = append(appRoutes, route)
		case route.IssuerOnly:
			issuerRoutes = append(issuerRoutes, route)
		default:
			envRoutes = append(envRoutes, route)
		}
		if route.Method == http.MethodGet || route.Method == GetOnce {
			web.pages[route.Path] = route
		}
		if route.Tab != "" {
			web.tabs = append(web.tabs, route)
		}
	}
	web.envRoutes, web.appRoutes = newRouter(envRoutes), newRouter(appRoutes)
	web.issuerRoutes = newRouter(slices.Concat(envRoutes, issuerRoutes))
	return web
}

func (web *Web) routesOf(env *live.Env) *router {
	if env.IsIssuer() {
		return web.issuerRoutes
	}
	return web.envRoutes
}

// Owns reports whether a path below an environment's URL is one of Foyer's
// routes. An app that has the same URL gets every other path, and the home page.
func (web *Web) Owns(env *live.Env, path string) bool {
	return path != "/" && web.routesOf(env).has(path)
}

// ServeEnv serves a path below an environment's URL. Call [reply.BufferBody] first.
func (web *Web) ServeEnv(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot, env *live.Env, path string) {
	req := web.newRequest(w, r, snapshot, env)
	req.WantsJSON = strings.HasPrefix(path, APIPrefix+"/")
	if req.WantsJSON && req.answerCORS() {
		return
	}
	web.routesOf(env).serve(req, path)
}

// ServeApp serves a path below /_foyer/ on an app's host. Call [reply.BufferBody] first.
func (web *Web) ServeApp(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot, app *live.App) {
	req := web.newRequest(w, r, snapshot, app.Env)
	req.App = app
	web.appRoutes.serve(req, r.URL.Path)
}

func (web *Web) newRequest(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot, env *live.Env) *Request {
	return &Request{Writer: reply.New(w, r, env, web.Logger), Services: web.Services, web: web, Snapshot: snapshot}
}

// answerCORS lets the pages of trusted origins use the API, and reports whether
// the request was only a preflight.
func (r *Request) answerCORS() bool {
	origin := r.R.Header.Get("Origin")
	if !slices.Contains(r.Env.TrustedOrigins, origin) {
		return false
	}
	header := r.W.Header()
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Allow-Credentials", "true")
	header.Set("Vary", "Origin")
	if r.R.Method != http.MethodOptions {
		return false
	}
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, X-CSRF-Token, X-Foyer-Token")
	r.W.WriteHeader(http.StatusNoContent)
	return true
}
