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

func public(err error) error {
	switch refusal := fault.Of(err); refusal.Status {
	case http.StatusUnauthorized:
		return ErrNotSignedIn
	case http.StatusServiceUnavailable:
		return fmt.Errorf("%w: %s", ErrUnavailable, refusal.Reason())
	default:
		return fmt.Errorf("%w: %s", ErrDenied, refusal.Reason())
	}
}

// judgement is a request's verdict. Stacked middleware shares it through the context.
type judgement struct {
	gateway.Verdict
	app *live.App
}

type judgementKey struct{ host *Host }

func (h *Host) judge(r *http.Request) judgement {
	if earlier, ok := r.Context().Value(judgementKey{h}).(judgement); ok {
		return earlier
	}
	return h.judgeAfresh(r)
}

func (h *Host) judgeAfresh(r *http.Request) judgement {
	app := h.server.Live.Current().App(r.Host)
	if app == nil {
		err := fault.Forbidden("There is no app at this address.").Because("no app in the configuration has the host %q", r.Host)
		return judgement{Verdict: gateway.Verdict{Err: err}}
	}
	req := access.Request{Method: r.Method, Path: wholeURL(r).EscapedPath(), Header: r.Header}
	return judgement{Verdict: h.server.Gateway.Judge(r.Context(), app, req), app: app}
}

// Validate returns who made a request, if the app's allow and rules admit them.
// Each call judges anew, so a long-lived connection can ask again. It checks no
// CSRF token.
func (h *Host) Validate(r *http.Request) (Identity, error) {
	switch j := h.judgeAfresh(r); {
	case j.Err != nil:
		return Identity{}, public(j.Err)
	case !j.Identified():
		return Identity{}, ErrNotSignedIn
	default:
		return j.Caller.Public(j.app.App), nil
	}
}

// RequireLogin judges requests as the gateway does: a cookie or a token passes,
// a navigation with neither is sent to sign in, and the app's public paths pass
// with no identity.
func (h *Host) RequireLogin(next http.Handler) http.Handler {
	return h.guard(next, func(*http.Request, judgement) error { return nil })
}

// RequireBearer passes only API tokens and access JWTs, and never redirects.
func (h *Host) RequireBearer(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		j := h.judge(r)
		if j.Err == nil && (!j.Identified() || j.Caller.NeedsCSRF()) {
			j.Err = fault.ErrNotSignedIn
		}
		if j.Err != nil {
			h.server.Gateway.RefuseAsJSON(w, r, j.app, j.Err)
			return
		}
		next.ServeHTTP(w, h.admit(r, j))
	})
}

// RequireCSRF is RequireLogin that also refuses a change made with a cookie,
// unless it comes from the app's own page and carries [Host.CSRFToken] in
// X-CSRF-Token or the form field csrf_token.
func (h *Host) RequireCSRF(next http.Handler) http.Handler {
	return h.guard(next, func(r *http.Request, j judgement) error {
		if !j.Identified() {
			return nil
		}
		return web.CheckCSRF(r, j.app.Env, j.app, j.Caller)
	})
}

// CSRFToken returns the token to put in a page, or "" if the request has no login cookie.
func (h *Host) CSRFToken(r *http.Request) string {
	j := h.judge(r)
	if !j.Identified() || !j.Caller.NeedsCSRF() {
		return ""
	}
	return j.Caller.CSRFToken(j.app)
}

// RequirePermission passes only identities that hold a permission. Put it inside
// one of the Host's middleware.
func RequirePermission(permission string) func(http.Handler) http.Handler {
	return backend.RequirePermission(permission)
}

func (h *Host) guard(next http.Handler, check func(*http.Request, judgement) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		j := h.judge(r)
		if j.Err == nil {
			j.Err = check(r, j)
		}
		if j.Err != nil {
			h.server.Gateway.Refuse(w, r, j.app, wholeURL(r).RequestURI(), j.Verdict)
			return
		}
		next.ServeHTTP(w, h.admit(r, j))
	})
}

func (h *Host) admit(r *http.Request, j judgement) *http.Request {
	backend.Strip(r.Header)
	ctx := context.WithValue(r.Context(), judgementKey{h}, j)
	if j.Identified() {
		ctx = WithIdentity(ctx, j.Caller.Public(j.app.App))
	}
	return r.WithContext(ctx)
}

// wholeURL is the URL as it arrived, even below http.StripPrefix.
func wholeURL(r *http.Request) *url.URL {
	if whole, err := url.ParseRequestURI(r.RequestURI); err == nil {
		return whole
	}
	return r.URL
}
