package web

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// request is one request to one of Foyer's own routes.
type request struct {
	*reply.Writer
	web      *Web
	snapshot *live.Snapshot
	// provider is the one that the path names.
	provider *live.Provider
	// caller is set by identify, and nil for a visitor who is not signed in.
	caller *credential.Caller
	// refused is set by identifyBrowser if the browser has a session that is not good.
	refused *credential.Caller
	// permission is the permission that the caller was found to hold, if one was required.
	permission string
	// links are shown on the error page if the request is refused.
	links []reply.Link
	// fromClient is set on the routes that an OpenID client calls itself.
	fromClient bool
	// posted is set if a page is to show a form again.
	posted *reply.Posted
}

func (r *request) ctx() context.Context { return r.R.Context() }

// identify finds out who is signed in, if anyone. It fails only in an outage.
func (r *request) identify() (err error) {
	if r.App != nil {
		r.caller, err = r.web.Credentials.ForApp(r.ctx(), r.App, r.R.Header, r.Env.Now(), true)
	} else {
		r.caller, err = r.web.Credentials.ForEnv(r.ctx(), r.Env, r.R.Header)
	}
	if errors.Is(err, fault.ErrNotSignedIn) {
		return nil
	}
	return err
}

// identifyBrowser is identify for the routes that take only a cookie.
func (r *request) identifyBrowser() error {
	err := r.identify()
	if r.caller != nil && !r.caller.NeedsCSRF() {
		return fault.Forbidden("This needs a browser's session, not a token.")
	}
	if err == nil && r.caller == nil {
		if r.refused, err = r.web.Credentials.AnySession(r.ctx(), r.Env, r.App, r.R.Header); errors.Is(err, fault.ErrNotSignedIn) {
			return nil
		}
	}
	return err
}

// require refuses anyone who is not signed in or lacks a permission, which may be
// empty, and any change that the caller's browser may have been tricked into.
func (r *request) require(permission string) error {
	if r.caller == nil {
		return fault.ErrNotSignedIn
	}
	if err := CheckCSRF(r.R, r.Env, r.App, r.caller); err != nil {
		return err
	}
	r.permission = permission
	return r.checkPermission(r.caller)
}

func (r *request) checkPermission(caller *credential.Caller) error {
	if r.permission != "" && !caller.Can(r.permission) {
		return fault.Forbidden("This needs the permission %s.", r.permission).
			Because("%s", caller.CheckPermission("this route", r.permission).Refusal(&caller.Principal))
	}
	if r.isAdministering() {
		return access.CheckFactor(r.Env.Factors.Admin, &caller.Principal, r.Env.Now())
	}
	return nil
}

func (r *request) isAdministering() bool {
	return r.permission != "" && r.permission != permission.Self
}

// authorizeAgain repeats require's check against the database, bypassing the cache.
func (r *request) authorizeAgain(db store.Reader) error {
	now, err := r.web.Rechecks.Reload(db, r.caller)
	if err != nil {
		return err
	}
	return r.checkPermission(now)
}

func (r *request) authorize(permission string) error {
	if err := r.identify(); err != nil {
		return err
	}
	return r.require(permission)
}

func (r *request) authorizeBrowser() error {
	if err := r.identifyBrowser(); err != nil {
		return err
	}
	return r.require("")
}

// refuse sends a visitor who is not signed in to sign in, if they asked for a
// page, and explains anything else.
func (r *request) refuse(err error) {
	if r.fromClient {
		r.refuseClient(err)
		return
	}
	if r.offerStepUp(err) {
		return
	}
	if !errors.Is(err, fault.ErrNotSignedIn) || r.WantsJSON {
		if r.caller != nil && (fault.Of(err).Code == "forbidden" || fault.Of(err).Code == access.CodeNotAllowed) && r.provider == nil {
			r.web.denials.Record(r.ctx(), r.Env, r.visitor().Actor(r.caller.Account.Subject), r.R.Method+" "+r.R.URL.Path, err)
		}
		who := ""
		if r.caller != nil && fault.Of(err).Code == "forbidden" {
			next := r.Env.Home()
			if r.R.Method == http.MethodGet && r.App == nil {
				next = r.ownURL()
			}
			who = r.caller.DisplayName()
			r.links = append(r.links, reply.Link{Label: "Use another account", URL: r.loginURL("", next, true)})
		}
		r.RefuseAs(who, err, r.links...)
		return
	}
	switch {
	case r.R.Method == http.MethodPost:
		r.Refuse(err, reply.Link{Label: "Sign in", URL: r.Env.Base + "/login"})
	case !r.reloadForStrictCookie():
		r.Redirect(r.loginURL(r.soleProvider(), r.ownURL(), false))
	}
}

// offerStepUp helps a session that would pass after a step-up or a new sign-in. It reports
// whether it has sent the reply, and otherwise may have added a link to the refusal.
func (r *request) offerStepUp(err error) bool {
	if r.WantsJSON || r.App != nil || r.caller == nil || !r.caller.NeedsCSRF() {
		return false
	}
	next, demand := r.backURL().String(), config.AnyTime
	if r.R.Method == http.MethodGet {
		next = r.ownURL()
	}
	if r.isAdministering() {
		demand = demand.And(r.Env.Factors.Admin)
	}
	switch stepUp := handoff.StepUpURL(r.Env, next, demand); {
	case errors.Is(err, account.ErrNotRecent):
		r.links = slices.Insert(r.links, 0, reply.Link{Label: "Sign in again", URL: r.loginURL(r.caller.Identity.Provider, next, true)})
	case !errors.Is(err, access.ErrFactorRequired) || access.CheckFactor(demand, &r.caller.Principal, r.Env.Now()) == nil:
	case r.R.Method == http.MethodGet:
		r.Redirect(stepUp)
		return true
	default:
		r.links = slices.Insert(r.links, 0, reply.Link{Label: "Use your second factor", URL: stepUp})
	}
	return false
}

// reloadForStrictCookie reloads the page from our own site if a Strict cookie may have been
// withheld, and reports whether it did.
func (r *request) reloadForStrictCookie() bool {
	withheld := r.caller == nil && r.Env.Session.Strict && r.R.Header.Get("Sec-Fetch-Site") == "cross-site"
	if withheld {
		r.RedirectWithCookies(r.ownURL())
	}
	return withheld
}

// skipRedirect turns the request into the one that a redirect to one of our own URLs would bring, so that
// the caller can serve it at once. It reports false if the browser's next request could differ in more than its URL.
func (r *request) skipRedirect(to string) bool {
	target, err := url.Parse(to)
	if err != nil || r.R.Method != http.MethodGet || r.WantsJSON || r.Env.Session.Strict {
		return false
	}
	r.R = r.R.Clone(r.ctx())
	r.R.URL, r.caller, r.refused, r.provider = target, nil, nil, nil
	return true
}

func (r *request) ownURL() string { return access.Origin(r.Env.URL) + r.R.URL.RequestURI() }

// soleProvider is empty unless there is no choice to make.
func (r *request) soleProvider() string {
	if len(r.Env.Providers) == 1 {
		return r.Env.Providers[0].ID
	}
	return ""
}

// loginURL leads to a provider, or to the chooser if that is empty.
func (r *request) loginURL(provider, next string, fresh bool) string {
	query := url.Values{"next": {next}}
	if fresh {
		query.Set("prompt", "login")
	}
	return withLoginHint(strings.TrimSuffix(r.Env.Base+"/login/"+provider, "/")+"?"+query.Encode(), r.loginHint())
}

func (r *request) visitor() signin.Visitor {
	client := signin.Visitor{Address: r.snapshot.ClientAddress(r.R), UserAgent: r.R.UserAgent(), Reference: r.Reference}
	if session := cmp.Or(r.caller, r.refused); session != nil {
		client.SessionID = session.SessionID()
	}
	return client
}

// accounts returns a manager that acts on behalf of the caller.
func (r *request) accounts() account.Manager {
	actor := r.visitor().Actor(r.caller.Account.Subject)
	manager := account.Manager{Store: r.web.Store, Env: r.Env, Actor: actor, Authorize: r.authorizeAgain}
	if r.isAdministering() {
		manager.Admin = &account.Admin{Identity: r.caller.Identity.Subject, Account: r.caller.Account.Subject, Permission: r.permission}
	}
	return manager
}

var errTooLarge = fault.New(http.StatusRequestEntityTooLarge, "too_large", "The request is larger than 1 MiB.")

// bodyFault explains a body that could not be read.
func bodyFault(err error) error {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return errTooLarge
	}
	// The cause is left out: it may quote a password.
	return fault.Invalid("", "The request is malformed.")
}

func (r *request) parseForm() error {
	if err := r.R.ParseForm(); err != nil {
		return bodyFault(err)
	}
	return nil
}
