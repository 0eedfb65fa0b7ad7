package web

import (
	"cmp"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// returnLife is how long a logout may take, with a question and a visit to the IdP.
const returnLife = 10 * time.Minute

// clientLogout is a logout that a client begins.
func clientLogout(r *request) error {
	r.links = []reply.Link{{Label: "Sign out", URL: r.Env.Base + "/logout"}}
	params, err := r.clientParams()
	if err != nil {
		return err
	}
	logout, err := r.web.Issuer.ParseLogout(r.ctx(), r.Env, params)
	if err != nil {
		return err
	}
	if err := r.identifyBrowser(); err != nil || r.repeatWithCookies() {
		return err
	}
	if r.caller != nil {
		own, err := r.web.Issuer.NamesSession(r.ctx(), logout, r.caller)
		if err != nil {
			return err
		}
		if !own {
			r.rememberReturn(logout.ReturnTo)
			return confirmLogout(r)
		}
	}
	if session := cmp.Or(r.caller, r.refused); session != nil {
		atIdP, err := r.web.SignIn.Logout(r.ctx(), session, r.visitor())
		if err != nil {
			return err
		}
		r.Env.SessionCookie.Clear(r.W)
		if atIdP.URL != "" {
			r.rememberReturn(logout.ReturnTo)
			r.redirectToIdP(atIdP)
			return nil
		}
	}
	r.rememberReturn("")
	if logout.ReturnTo != "" {
		r.Redirect(logout.ReturnTo)
	} else {
		r.showSignedOut()
	}
	return nil
}

func (r *request) returnCookie() cookie.Cookie {
	return cookie.New(r.Env.Name, "logout", r.Env.URL.Scheme == "https")
}

// rememberReturn sets where the browser goes once it is signed out. An empty uri forgets that.
func (r *request) rememberReturn(uri string) {
	if held := r.returnCookie(); uri != "" {
		held.Set(r.W, r.Env.Keys.SealText(keys.Link, held.Name, []byte(uri)), returnLife)
	} else if held.Get(r.R.Header) != "" {
		held.Clear(r.W)
	}
}

// signedOut ends a logout: at the client that began it, if one did, or else with a page.
func (r *request) signedOut() {
	held := r.returnCookie()
	uri, err := r.Env.Keys.OpenText(keys.Link, held.Name, held.Get(r.R.Header))
	switch {
	case err == nil:
		held.Clear(r.W)
		r.Redirect(string(uri))
	case r.Env.IsIssuer() && r.R.Method == http.MethodPost && r.R.Header.Get("Sec-Fetch-Dest") == "document":
		// An IdP's form comes without our cookies, and a GET has them.
		r.Redirect(r.Env.Base + "/logout")
	default:
		r.showSignedOut()
	}
}
