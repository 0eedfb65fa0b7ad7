// Package gateway stands between visitors and apps: as a reverse proxy, as the
// forward-auth checks of another proxy, and as an embedding app's middleware.
package gateway

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/metrics"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/token"
)

// Gateway judges requests to apps.
type Gateway struct {
	live     *live.Holder
	sessions *session.Sessions
	metrics  *metrics.Metrics
	logger   *slog.Logger
	proxy    proxyParts

	closing   chan struct{}
	closeOnce sync.Once
}

// New returns a gateway.
func New(holder *live.Holder, sessions *session.Sessions, figures *metrics.Metrics, logger *slog.Logger) *Gateway {
	return &Gateway{
		live: holder, sessions: sessions, metrics: figures, logger: logger,
		proxy: newProxyParts(logger), closing: make(chan struct{}),
	}
}

// Close ends WebSockets and event streams, which would never drain, and closes
// idle connections to apps. Other requests go on.
func (g *Gateway) Close() {
	g.closeOnce.Do(func() { close(g.closing) })
	g.proxy.transport.CloseIdleConnections()
}

// Verdict is the judgement of one request.
type Verdict struct {
	// Err is nil if the request may pass.
	Err error
	// Caller is whoever is signed in, even if they are refused.
	Caller *session.Caller
	// stamp is nil if the request passes as nobody.
	stamp *session.Stamp
}

// Identified reports whether the request passes as its caller.
func (v Verdict) Identified() bool { return v.stamp != nil }

// Judge decides a request to an app, and counts it.
func (g *Gateway) Judge(ctx context.Context, app *live.App, req access.Request) Verdict {
	verdict := g.judge(ctx, app, req, true)
	status := http.StatusOK
	if verdict.Err != nil {
		status = fault.Of(verdict.Err).Status
	}
	g.metrics.Check(status)
	return verdict
}

func (g *Gateway) judge(ctx context.Context, app *live.App, req access.Request, use bool) Verdict {
	now := time.Now()
	caller, unknown := g.sessions.AtApp(ctx, app, req.Header, now, use)
	var who *access.Principal
	if caller != nil {
		who = &caller.Principal
	}
	identified, err := access.Decide(app.Env.Environment, app.App, who, req)
	switch {
	case err != nil && caller == nil:
		return Verdict{Err: unknown} // which tells an outage from a stranger
	case !identified:
		return Verdict{Err: err, Caller: caller}
	}
	stamp, err := stampFor(app, caller, now)
	return Verdict{Err: err, Caller: caller, stamp: stamp}
}

// Refuse answers a refused request for uri on an app, which is nil if unknown.
// A navigation without a login is sent to sign in.
func (g *Gateway) Refuse(w http.ResponseWriter, r *http.Request, app *live.App, uri string, verdict Verdict) {
	out := g.reply(w, r, app)
	switch {
	case app == nil:
		out.Refuse(verdict.Err)
	case verdict.Caller != nil:
		query := url.Values{"prompt": {"login"}}
		if next, err := access.ReturnPath(uri); err == nil {
			query.Set("next", app.Origin+next)
		}
		out.RefuseAs(verdict.Caller.Display(), verdict.Err,
			reply.Link{Label: "Use another account", URL: app.Env.Base + "/login?" + query.Encode()},
			reply.Link{Label: "Sign out", URL: app.Env.Base + "/logout"})
	// Signing in cannot mend a bad token.
	case errors.Is(verdict.Err, fault.ErrNotSignedIn) && !out.WantsJSON && token.FromHeader(r.Header) == "":
		signIn, err := login.StartHandoff(w, r, app, uri)
		if err != nil {
			out.Refuse(err, reply.Link{Label: "Sign in", URL: app.Origin + "/_foyer/start"})
			return
		}
		out.Redirect(signIn)
	default:
		out.Refuse(verdict.Err)
	}
}

// RefuseAsJSON answers a refused request of a program.
func (g *Gateway) RefuseAsJSON(w http.ResponseWriter, r *http.Request, app *live.App, err error) {
	out := g.reply(w, r, app)
	out.WantsJSON = true
	out.Refuse(err)
}

// reply starts an answer of Foyer's own, for an app that may be nil.
func (g *Gateway) reply(w http.ResponseWriter, r *http.Request, app *live.App) *reply.Writer {
	out := reply.New(w, r, nil, g.logger)
	if app != nil {
		out.Env, out.App = app.Env, app
	}
	out.WantsJSON = !backend.IsNavigation(r.Header) || access.IsWebSocket(r.Header)
	return out
}
