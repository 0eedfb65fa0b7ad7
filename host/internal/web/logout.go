package web

import (
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

func (r *request) showSignedOut() {
	r.Message(http.StatusOK, "You are signed out", reply.Message{
		Text:  "It is safe to close this window.",
		Links: []reply.Link{{Label: "Sign in again", URL: r.Env.Base + "/login"}},
	})
}

func confirmLogout(r *request) error {
	if err := r.identifyBrowser(); err != nil || r.reloadForStrictCookie() {
		return err
	}
	if r.caller == nil {
		// Its owner already sees it as ended, so there is nothing to confirm.
		if _, err := r.endRefusedSession(); err != nil {
			return err
		}
		r.signedOut()
		return nil
	}
	r.Page(http.StatusOK, reply.Page{
		Template: "logout", Title: "Sign out?", Data: r.caller.DisplayName(), CSRF: r.caller.CSRFToken(nil), FormLeavesSite: true,
	})
	return nil
}

// endRefusedSession deletes the browser's session if it has one that is not good.
// Otherwise undoing whatever refuses it would sign the browser in again.
func (r *request) endRefusedSession() (core.Redirect, error) {
	if r.refused == nil {
		return core.Redirect{}, nil
	}
	return r.web.SignIn.Logout(r.ctx(), r.refused, r.visitor())
}

// endSession ends the caller's session, if any, and says where the browser goes next.
func (r *request) endSession() (core.Redirect, error) {
	if err := r.identifyBrowser(); err != nil {
		return core.Redirect{}, err
	}
	var next core.Redirect
	err := checkOrigin(r.R, r.Env)
	if err == nil && r.caller == nil {
		next, err = r.endRefusedSession()
	} else if err == nil {
		if err = r.require(""); err == nil {
			next, err = r.web.SignIn.Logout(r.ctx(), r.caller, r.visitor())
		}
	}
	if err != nil {
		return core.Redirect{}, err
	}
	if r.App != nil {
		r.App.Cookie.Clear(r.W)
	} else {
		r.Env.SessionCookie.Clear(r.W)
	}
	if next.URL == "" {
		next.URL = r.Env.Base + "/logout"
	}
	return next, nil
}

func logout(r *request) error {
	r.links = []reply.Link{{Label: "Try again", URL: r.Env.Base + "/logout"}}
	next, err := r.endSession()
	if err == nil {
		r.redirectToIdP(next)
	}
	return err
}

// nextStep tells a script where to send the browser, posting Form if that is set.
type nextStep struct {
	URL  string     `json:"url"`
	Form url.Values `json:"form,omitempty"`
}

func logoutJSON(r *request, _ nothing) (nextStep, error) {
	next, err := r.endSession()
	return nextStep(next), err
}

func appConfirmLogout(r *request) error {
	r.Redirect(r.Env.Base + "/logout")
	return nil
}

func appLogout(r *request) error {
	if r.WantsJSON = !backend.IsNavigation(r.R.Header); !r.WantsJSON {
		return logout(r)
	}
	next, err := logoutJSON(r, nothing{})
	if err == nil {
		r.JSON(http.StatusOK, next)
	}
	return err
}

// receiveLogout takes the IdP's own logout messages, and the browser's return from it.
func receiveLogout(r *request) error {
	cb, _, err := r.readCallback()
	if err != nil {
		return err
	}
	var next core.Redirect
	if len(cb.Query)+len(cb.Form) > 0 && r.provider.Can(r.ctx(), core.CanReceiveLogout) {
		if next, err = r.web.SignIn.ReceiveLogout(r.ctx(), r.Env, r.provider, cb, r.visitor()); err != nil {
			return err
		}
	} else if r.R.Method == http.MethodPost {
		// Answer with an error, or the IdP would think that the message had been acted on.
		if err := r.provider.Remote.Configured(r.ctx()); err != nil {
			return err
		}
		return fault.Invalid("", "This is not a logout message that %s accepts.", r.provider.Label)
	}
	if next.URL != "" {
		r.redirectToIdP(next)
		return nil
	}
	if r.R.Method == http.MethodPost {
		r.signedOut()
		return nil
	}
	// Anyone can link here, so say "signed out" only to a browser that is.
	return confirmLogout(r)
}
