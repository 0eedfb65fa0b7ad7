package web

import (
	"cmp"
	"context"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
)

// Request is one request to one of Foyer's own routes.
type Request struct {
	*reply.Writer
	*ops.Services
	web      *Web
	route    *Route
	Snapshot *live.Snapshot
	// Provider is the one that the path names.
	Provider *live.Provider
	// Caller is set by identify, and nil for a visitor who is not signed in.
	Caller *credential.Caller
	// Refused is set by IdentifyBrowser if the browser has a session that is not good.
	Refused *credential.Caller
	// permission is the permission that the caller was found to hold, if one was required.
	permission string
	// Links are shown on the error page if the request is refused.
	Links []reply.Link
	// Posted is set if a page is to show a form again.
	Posted *reply.Posted
}

// Ctx is the request's context.
func (r *Request) Ctx() context.Context { return r.R.Context() }

// Visitor is who sent the request.
func (r *Request) Visitor() signin.Visitor {
	client := signin.Visitor{Address: r.Snapshot.ClientAddress(r.R), UserAgent: r.R.UserAgent(), Reference: r.Reference}
	if session := cmp.Or(r.Caller, r.Refused); session != nil {
		client.SessionID = session.SessionID()
	}
	return client
}

// SetSessionCookie does nothing if the secret is empty.
func (r *Request) SetSessionCookie(secret string) {
	if secret != "" {
		r.Env.SessionCookie.Set(r.W, secret, r.Env.Session.Lifetime)
	}
}
