package web

import (
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

func (v *visit) signedOut() {
	v.Message(http.StatusOK, "You are signed out", reply.Message{
		Text:  "It is safe to close this window.",
		Links: []reply.Link{{Label: "Sign in again", URL: v.Env.Base + "/login"}},
	})
}

func askLogout(v *visit) error {
	if err := v.identifyBrowser(); err != nil || v.bounce() {
		return err
	}
	if v.caller == nil {
		v.signedOut()
		return nil
	}
	v.Page(http.StatusOK, reply.Page{
		Template: "logout", Title: "Sign out?", Data: v.caller.Display(), CSRF: v.caller.CSRFToken(nil), Leaves: true,
	})
	return nil
}

// endLogin ends the caller's login, if any, and says where the browser goes next.
func (v *visit) endLogin() (core.Redirect, error) {
	if err := v.identifyBrowser(); err != nil {
		return core.Redirect{}, err
	}
	var next core.Redirect
	err := checkOrigin(v.R, v.Env)
	if err == nil && v.caller != nil {
		if err = v.require(""); err == nil {
			next, err = v.web.Login.Logout(v.ctx(), v.caller, v.visitor())
		}
	}
	if err != nil {
		return core.Redirect{}, err
	}
	if v.App != nil {
		v.App.Cookie.Clear(v.W)
	} else {
		v.Env.LoginCookie.Clear(v.W)
	}
	if next.URL == "" {
		next.URL = v.Env.Base + "/logout"
	}
	return next, nil
}

func logout(v *visit) error {
	v.links = []reply.Link{{Label: "Try again", URL: v.Env.Base + "/logout"}}
	next, err := v.endLogin()
	if err == nil {
		v.leave(next)
	}
	return err
}

// onward tells a script where to send the browser, posting Form if that is set.
type onward struct {
	URL  string     `json:"url"`
	Form url.Values `json:"form,omitempty"`
}

func logoutJSON(v *visit, _ nothing) (onward, error) {
	next, err := v.endLogin()
	return onward(next), err
}

func appAskLogout(v *visit) error {
	v.Redirect(v.Env.Base + "/logout")
	return nil
}

func appLogout(v *visit) error {
	if v.WantsJSON = !backend.IsNavigation(v.R.Header); !v.WantsJSON {
		return logout(v)
	}
	next, err := logoutJSON(v, nothing{})
	if err == nil {
		v.JSON(http.StatusOK, next)
	}
	return err
}

// receiveLogout takes the IdP's own logout messages, and the browser's return from it.
func receiveLogout(v *visit) error {
	cb, _, err := v.message()
	if err != nil {
		return err
	}
	var next core.Redirect
	if len(cb.Query)+len(cb.Form) > 0 && v.provider.Can(v.ctx(), core.CanReceiveLogout) {
		if next, err = v.web.Login.ReceiveLogout(v.ctx(), v.Env, v.provider, cb, v.visitor()); err != nil {
			return err
		}
	} else if v.R.Method == http.MethodPost {
		// An IdP must not take a message that nobody judged for one that worked.
		if err := v.provider.Remote.Configured(v.ctx()); err != nil {
			return err
		}
		return fault.Invalid("", "This is not a logout message that %s takes.", v.provider.Label)
	}
	if next.URL != "" {
		v.leave(next)
		return nil
	}
	if v.R.Method == http.MethodPost {
		v.signedOut()
		return nil
	}
	// Anyone can link here, so say "signed out" only to a browser that is.
	return askLogout(v)
}
