package web

import (
	"errors"
	"net/http"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// Fail sends a visitor who is not signed in to sign in, if they asked for a
// page, and explains anything else.
func (r *Request) Fail(err error) {
	if r.offerStepUp(err) {
		return
	}
	if !errors.Is(err, fault.ErrNotSignedIn) || r.WantsJSON {
		if r.Caller != nil && (fault.Of(err).Code == "forbidden" || fault.Of(err).Code == access.CodeNotAllowed) && r.Provider == nil {
			r.web.denials.Record(r.Ctx(), r.Env, r.Visitor().Actor(r.Caller.Account.Subject), r.R.Method+" "+r.R.URL.Path, err)
		}
		who := ""
		if r.Caller != nil && fault.Of(err).Code == "forbidden" {
			next := r.Env.Home()
			if r.R.Method == http.MethodGet && r.App == nil {
				next = r.OwnURL()
			}
			who = r.Caller.DisplayName()
			r.Links = append(r.Links, reply.Link{Label: "Use another account", URL: r.LoginURL("", next, true)})
		}
		r.RefuseAs(who, err, r.Links...)
		return
	}
	switch {
	case r.R.Method == http.MethodPost:
		r.Refuse(err, reply.Link{Label: "Sign in", URL: r.Env.Base + "/login"})
	case !r.ReloadForStrictCookie():
		r.Redirect(r.LoginURL(r.SoleProvider(), r.OwnURL(), false))
	}
}

// offerStepUp helps a session that would pass after a step-up or a new sign-in. It reports
// whether it has sent the reply, and otherwise may have added a link to the refusal.
func (r *Request) offerStepUp(err error) bool {
	if r.WantsJSON || r.App != nil || r.Caller == nil || !r.Caller.NeedsCSRF() {
		return false
	}
	next, demand := r.BackURL().String(), config.AnyTime
	if r.R.Method == http.MethodGet {
		next = r.OwnURL()
	}
	if r.isAdministering() {
		demand = demand.And(r.Env.Factors.Admin)
	}
	switch stepUp := handoff.StepUpURL(r.Env, next, demand); {
	case errors.Is(err, account.ErrNotRecent):
		r.Links = slices.Insert(r.Links, 0, reply.Link{Label: "Sign in again", URL: r.LoginURL(r.Caller.Identity.Provider, next, true)})
	case !errors.Is(err, access.ErrFactorRequired) || access.CheckFactor(demand, &r.Caller.Principal, r.Env.Now()) == nil:
	case r.R.Method == http.MethodGet:
		r.Redirect(stepUp)
		return true
	default:
		r.Links = slices.Insert(r.Links, 0, reply.Link{Label: "Use your second factor", URL: stepUp})
	}
	return false
}
