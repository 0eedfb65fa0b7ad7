package web

import (
	"maps"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// loginHint is the parameter that fills in the name on a sign-in form.
const loginHint = "login_hint"

// RepostedField marks a form that one of our pages has posted again. Anyone can make that page
// post anything, so a marked form is trusted less than one that was typed here.
const RepostedField = "foyer_relayed"

// ReloadForStrictCookie reloads the page from our own site if a Strict cookie may have been
// withheld, and reports whether it did.
func (r *Request) ReloadForStrictCookie() bool {
	withheld := r.Caller == nil && r.Env.Session.Strict && r.R.Header.Get("Sec-Fetch-Site") == "cross-site"
	if withheld {
		r.RedirectWithCookies(r.OwnURL())
	}
	return withheld
}

// OwnURL is the URL that was asked for.
func (r *Request) OwnURL() string { return access.Origin(r.Env.URL) + r.R.URL.RequestURI() }

// SoleProvider is empty unless there is no choice to make.
func (r *Request) SoleProvider() string {
	if len(r.Env.Providers) == 1 {
		return r.Env.Providers[0].ID
	}
	return ""
}

// LoginURL leads to a provider, or to the chooser if that is empty.
func (r *Request) LoginURL(provider, next string, fresh bool) string {
	query := url.Values{"next": {next}}
	if fresh {
		query.Set("prompt", "login")
	}
	return WithLoginHint(strings.TrimSuffix(r.Env.Base+"/login/"+provider, "/")+"?"+query.Encode(), r.LoginHint())
}

// LoginHint is the hint that a client's request has passed on to a sign-in page.
func (r *Request) LoginHint() string {
	if !r.Env.IsIssuer() || !strings.HasPrefix(r.R.URL.Path, r.Env.URL.Path+"/login") {
		return ""
	}
	return r.R.URL.Query().Get(loginHint)
}

// WithLoginHint adds a hint, which may be empty.
func WithLoginHint(loginURL, hint string) string {
	if hint == "" {
		return loginURL
	}
	return loginURL + "&" + url.Values{loginHint: {hint}}.Encode()
}

// Repost has the browser post a form again, from our own page.
func (r *Request) Repost(form url.Values, fragment bool) {
	values := url.Values{RepostedField: {"1"}}
	maps.Copy(values, form)
	r.AutoPost(reply.Form{Action: r.OwnURL(), Values: values, Fragment: fragment})
}

// RedirectToIdP sends the browser to an IdP.
func (r *Request) RedirectToIdP(to core.Redirect) {
	if len(to.Form) > 0 {
		r.AutoPost(reply.Form{Action: to.URL, Values: to.Form})
		return
	}
	r.Redirect(to.URL)
}

// AppBehind returns the app that a sign-in which leads to next is for, or nil.
func (r *Request) AppBehind(next string) *config.App {
	u, err := url.Parse(next)
	if err != nil {
		return nil
	}
	route, own := strings.CutPrefix(u.Path, r.Env.URL.Path)
	if own && access.Origin(u) == access.Origin(r.Env.URL) && r.web.Owns(r.Env, route) {
		if leadsTo := r.web.pages[route].LeadsTo; leadsTo != nil {
			return leadsTo(r, u.Query())
		}
		return nil
	}
	if app := r.Snapshot.App(u.Host); app != nil && app.Env == r.Env {
		return app.App
	}
	return nil
}
