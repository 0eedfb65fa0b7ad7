package signinpages

import (
	"net/url"
	"strings"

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

func (r request) intent(u *url.URL) (signin.Intent, error) {
	intent := signin.Intent{Next: r.Env.Home(), Fresh: u.Query().Get("prompt") == "login"}
	var err error
	if next := nextParameter(u); next != "" {
		intent.Next, err = r.returnURL(next)
	}
	if err != nil {
		r.Links = []reply.Link{{Label: "Sign in", URL: r.Env.Base + "/login"}}
	}
	return intent, err
}

func startSignIn(r request) error { return r.start(r.R.URL) }

// start begins the sign-in that a URL's query asks for.
func (r request) start(u *url.URL) error {
	// A script that follows redirects to here would only pile up state cookies.
	if mode := r.R.Header.Get("Sec-Fetch-Mode"); mode != "" && mode != "navigate" && r.R.Header.Get("Sec-Fetch-Dest") != "" {
		r.WantsJSON = true
		return fault.ErrNotSignedIn
	}
	intent, err := r.intent(u)
	if err != nil {
		return err
	}
	if err := r.IdentifyBrowser(); err != nil || r.ReloadForStrictCookie() {
		return err
	}
	return r.begin(intent)
}

func startLink(r request) error {
	next := r.Env.Base + "/account"
	if err := account.CheckLink(r.Store.Read(r.Ctx(), r.Env.Name), r.Caller, r.Provider.ID); err != nil {
		r.Links = []reply.Link{{Label: "Back to your account", URL: next}}
		return err
	}
	return r.begin(signin.Intent{Next: next, Link: true})
}

func (r request) begin(intent signin.Intent) error {
	r.Links = []reply.Link{{Label: "Try again", URL: r.LoginURL("", intent.Next, intent.Fresh)}}
	attempt, first, err := r.SignIn.Begin(r.Ctx(), r.Env, r.Provider, intent, r.Visitor())
	if err != nil {
		return err
	}
	return r.beginStep(attempt, first)
}
