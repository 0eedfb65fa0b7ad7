package issuer

import (
	"cmp"

	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/web/signinpages"
)

// clientLogout is a logout that a client begins.
func clientLogout(r request) error {
	r.Links = []reply.Link{{Label: "Sign out", URL: r.Env.Base + "/logout"}}
	params, err := r.clientParams()
	if err != nil {
		return err
	}
	logout, err := r.issuer.ParseLogout(r.Ctx(), r.Env, params)
	if err != nil {
		return err
	}
	if err := r.IdentifyBrowser(); err != nil || r.repeatWithCookies() {
		return err
	}
	if r.Caller != nil {
		own, err := r.issuer.NamesSession(r.Ctx(), logout, r.Caller)
		if err != nil {
			return err
		}
		if !own {
			signinpages.RememberReturn(r.Request, logout.ReturnTo)
			return signinpages.ConfirmLogout(r.Request)
		}
	}
	if session := cmp.Or(r.Caller, r.Refused); session != nil {
		atIdP, err := r.SignIn.Logout(r.Ctx(), session, r.Visitor())
		if err != nil {
			return err
		}
		r.Env.SessionCookie.Clear(r.W)
		if atIdP.URL != "" {
			signinpages.RememberReturn(r.Request, logout.ReturnTo)
			r.RedirectToIdP(atIdP)
			return nil
		}
	}
	signinpages.RememberReturn(r.Request, "")
	if logout.ReturnTo != "" {
		r.Redirect(logout.ReturnTo)
	} else {
		signinpages.ShowSignedOut(r.Request)
	}
	return nil
}
