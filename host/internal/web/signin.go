package web

import (
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
)

// nextParameter reads "next". Proxies often put a URL there without escaping it. If it holds a
// raw "?", the rest of the query is taken to be part of that URL.
func nextParameter(u *url.URL) string {
	if rest, ok := strings.CutPrefix(u.RawQuery, "next="); ok {
		if first, _, _ := strings.Cut(rest, "&"); strings.Contains(first, "?") && strings.Contains(first, "/") {
			return rest
		}
	}
	return u.Query().Get("next")
}

func (r *request) intent() (signin.Intent, error) {
	intent := signin.Intent{Next: r.Env.Home(), Fresh: r.R.URL.Query().Get("prompt") == "login"}
	var err error
	if next := nextParameter(r.R.URL); next != "" {
		intent.Next, err = r.returnURL(next)
	}
	if err != nil {
		r.links = []reply.Link{{Label: "Sign in", URL: r.Env.Base + "/login"}}
	}
	return intent, err
}

func startSignIn(r *request) error {
	// A script that follows redirects to here would only pile up state cookies.
	if mode := r.R.Header.Get("Sec-Fetch-Mode"); mode != "" && mode != "navigate" && r.R.Header.Get("Sec-Fetch-Dest") != "" {
		r.WantsJSON = true
		return fault.ErrNotSignedIn
	}
	intent, err := r.intent()
	if err != nil {
		return err
	}
	if err := r.identifyBrowser(); err != nil || r.reloadForStrictCookie() {
		return err
	}
	return r.begin(intent)
}

func startLink(r *request) error {
	if err := r.authorizeBrowser(); err != nil {
		return err
	}
	next := r.Env.Base + "/account"
	if err := account.CheckLink(r.web.Store.Read(r.ctx(), r.Env.Name), r.caller, r.provider.ID); err != nil {
		r.links = []reply.Link{{Label: "Back to your account", URL: next}}
		return err
	}
	return r.begin(signin.Intent{Next: next, Link: true})
}

func (r *request) begin(intent signin.Intent) error {
	r.links = []reply.Link{{Label: "Try again", URL: r.loginURL("", intent.Next, intent.Fresh)}}
	attempt, first, err := r.web.SignIn.Begin(r.ctx(), r.Env, r.provider, intent, r.visitor())
	if err != nil {
		return err
	}
	return r.beginStep(attempt, first)
}

// redirectToIdP sends the browser to an IdP.
func (r *request) redirectToIdP(to core.Redirect) {
	if len(to.Form) > 0 {
		r.AutoPost(reply.Form{Action: to.URL, Values: to.Form})
		return
	}
	r.Redirect(to.URL)
}
