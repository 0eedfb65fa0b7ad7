package host

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/gateway"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// Errors of [Host.Validate], for [errors.Is]. They stand for 401, 403 and 503.
var (
	ErrNotSignedIn = errors.New("not signed in")
	ErrDenied      = errors.New("access denied")
	ErrUnavailable = errors.New("sign-in is unavailable")
)

// ErrSecondFactorRequired is the [ErrNotSignedIn] of someone who would pass after a second factor.
var ErrSecondFactorRequired = fmt.Errorf("%w with a second factor", ErrNotSignedIn)

func publicError(err error) error {
	if errors.Is(err, access.ErrFactorRequired) {
		return ErrSecondFactorRequired
	}
	switch refusal := fault.Of(err); refusal.Status {
	case http.StatusUnauthorized:
		return ErrNotSignedIn
	case http.StatusServiceUnavailable:
		return fmt.Errorf("%w: %s", ErrUnavailable, refusal.Reason())
	default:
		return fmt.Errorf("%w: %s", ErrDenied, refusal.Reason())
	}
}

// appDecision is the decision on one request. Stacked middleware shares it through the
// context.
type appDecision struct {
	gateway.Decision
	app *live.App
	req access.Request
}

type decisionKey struct{ host *Host }

func (h *Host) decide(r *http.Request) appDecision {
	if earlier, ok := r.Context().Value(decisionKey{h}).(appDecision); ok {
		return earlier
	}
	return h.decideAgain(r)
}

func (h *Host) decideAgain(r *http.Request) appDecision {
	snapshot := h.server.Live.Current()
	app := snapshot.App(r.Host)
	if app == nil {
		err := fault.Forbidden("There is no app at this address.").Because("no app in the configuration has the host %q", r.Host)
		return appDecision{Decision: gateway.Decision{Err: err}}
	}
	req := access.Request{Method: r.Method, Path: access.RawPath(originalURL(r)), Header: r.Header, Client: snapshot.NetworkAddress(r)}
	return appDecision{Decision: h.server.Gateway.Authorize(r.Context(), app, req), app: app, req: req}
}

// Validate returns who made a request, if the app's allow and rules admit them.
// Each call judges anew, so a long-lived connection can ask again. It checks no
// CSRF token.
func (h *Host) Validate(r *http.Request) (Identity, error) {
	switch d := h.decideAgain(r); {
	case d.Err != nil:
		return Identity{}, publicError(d.Err)
	case !d.Identified():
		return Identity{}, ErrNotSignedIn
	default:
		return d.Caller.IdentityFor(d.app.App), nil
	}
}

// RequireLogin judges requests as the gateway does: a cookie or a token passes,
// a navigation with neither is sent to sign in, and the app's public paths pass
// with no identity. When a request's access ends while it is being served, its
// context is cancelled and its reply is broken off.
func (h *Host) RequireLogin(next http.Handler) http.Handler {
	return h.guard(next, func(*http.Request, appDecision) error { return nil })
}

// RequireBearer passes only API tokens, access JWTs and the app's own OpenID access tokens, and never redirects.
func (h *Host) RequireBearer(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d := h.decide(r)
		if d.Err == nil && (!d.Identified() || d.Caller.NeedsCSRF()) {
			d.Err = fault.ErrNotSignedIn
		}
		if d.Err != nil {
			h.server.Gateway.RefuseAsJSON(w, r, d.app, d.Err)
			return
		}
		h.serve(w, r, next, d)
	})
}

// RequireCSRF is RequireLogin that also refuses a change made with a cookie,
// unless it comes from the app's own page and carries [Host.CSRFToken] in
// X-CSRF-Token or the form field csrf_token.
func (h *Host) RequireCSRF(next http.Handler) http.Handler {
	return h.guard(next, func(r *http.Request, d appDecision) error {
		if !d.Identified() {
			return nil
		}
		return web.CheckCSRF(r, d.app.Env, d.app, d.Caller)
	})
}

// CSRFToken returns the token to put in a page, or "" if the request has no session cookie.
func (h *Host) CSRFToken(r *http.Request) string {
	d := h.decide(r)
	if !d.Identified() || !d.Caller.NeedsCSRF() {
		return ""
	}
	return d.Caller.CSRFToken(d.app)
}

// RequirePermission passes only identities that hold a permission. Put it inside
// one of the Host's middleware.
func RequirePermission(permission string) func(http.Handler) http.Handler {
	return backend.RequirePermission(permission)
}

func (h *Host) guard(next http.Handler, check func(*http.Request, appDecision) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d := h.decide(r)
		if d.Err == nil {
			d.Err = check(r, d)
		}
		if d.Err != nil {
			h.server.Gateway.Refuse(w, r, d.app, r.Method, access.RawURI(originalURL(r)), d.Decision)
			return
		}
		h.serve(w, r, next, d)
	})
}

// serve passes an allowed request on. Of stacked middleware, the outermost watches it.
func (h *Host) serve(w http.ResponseWriter, r *http.Request, next http.Handler, d appDecision) {
	backend.Strip(r.Header)
	ctx := context.WithValue(r.Context(), decisionKey{h}, d)
	if d.Identified() {
		ctx = WithIdentity(ctx, d.Caller.IdentityFor(d.app.App))
	}
	if r.Context().Value(decisionKey{h}) != nil {
		next.ServeHTTP(w, r.WithContext(ctx))
		return
	}
	h.server.Gateway.ServeEmbedded(w, r.WithContext(ctx), next, d.app, d.req, d.Decision)
}

// originalURL is the URL as it arrived, even below http.StripPrefix.
func originalURL(r *http.Request) *url.URL {
	if whole, err := url.ParseRequestURI(r.RequestURI); err == nil {
		return whole
	}
	return r.URL
}
