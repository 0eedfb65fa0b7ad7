package signinpages

import (
	"net/http"
	"net/url"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// ShowSignedOut sends the page that ends a logout.
func ShowSignedOut(r *web.Request) {
	r.Message(http.StatusOK, "You are signed out", reply.Message{
		Text:  "It is safe to close this window.",
		Links: []reply.Link{{Label: "Sign in again", URL: r.Env.Base + "/login"}},
	})
}

// ConfirmLogout asks whether to sign out.
func ConfirmLogout(page *web.Request) error {
	r := request{page}
	if err := r.IdentifyBrowser(); err != nil || r.ReloadForStrictCookie() {
		return err
	}
	if r.Caller == nil {
		// Its owner already sees it as ended, so there is nothing to confirm.
		if _, err := r.endRefusedSession(); err != nil {
			return err
		}
		r.signedOut()
		return nil
	}
	r.Page(http.StatusOK, reply.Page{
		Template: "logout", Title: "Sign out?", Data: r.Caller.DisplayName(), CSRF: r.Caller.CSRFToken(nil), FormLeavesSite: true,
	})
	return nil
}

// endRefusedSession deletes the browser's session if it has one that is not good.
// Otherwise undoing whatever refuses it would sign the browser in again.
func (r request) endRefusedSession() (core.Redirect, error) {
	if r.Refused == nil {
		return core.Redirect{}, nil
	}
	return r.SignIn.Logout(r.Ctx(), r.Refused, r.Visitor())
}

// endSession ends the caller's session, if any, and says where the browser goes next.
func (r request) endSession() (core.Redirect, error) {
	if err := r.IdentifyBrowser(); err != nil {
		return core.Redirect{}, err
	}
	var next core.Redirect
	err := web.CheckOrigin(r.R, r.Env)
	if err == nil && r.Caller == nil {
		next, err = r.endRefusedSession()
	} else if err == nil {
		if err = r.Authorize(permission.Browser); err == nil {
			next, err = r.SignIn.Logout(r.Ctx(), r.Caller, r.Visitor())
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

func logout(r request) error {
	r.Links = []reply.Link{{Label: "Try again", URL: r.Env.Base + "/logout"}}
	next, err := r.endSession()
	if err == nil {
		r.RedirectToIdP(next)
	}
	return err
}

// NextStep tells a script where to send the browser, posting Form if that is set.
type NextStep struct {
	URL  string     `json:"url"`
	Form url.Values `json:"form,omitempty"`
}

// Logout ends the browser's session for a script.
func Logout(r *web.Request) (NextStep, error) {
	next, err := request{r}.endSession()
	return NextStep(next), err
}

func appConfirmLogout(r request) error {
	r.Redirect(r.Env.Base + "/logout")
	return nil
}

func appLogout(r request) error {
	if r.WantsJSON = !backend.IsNavigation(r.R.Header); !r.WantsJSON {
		return logout(r)
	}
	next, err := Logout(r.Request)
	if err == nil {
		r.JSON(http.StatusOK, next)
	}
	return err
}

// receiveLogout takes the IdP's own logout messages, and the browser's return from it.
func receiveLogout(r request) error {
	cb, _, err := r.readCallback()
	if err != nil {
		return err
	}
	var next core.Redirect
	if len(cb.Query)+len(cb.Form) > 0 && r.Provider.Can(r.Ctx(), core.CanReceiveLogout) {
		if next, err = r.SignIn.ReceiveLogout(r.Ctx(), r.Env, r.Provider, cb, r.Visitor()); err != nil {
			return err
		}
	} else if r.R.Method == http.MethodPost {
		// Answer with an error, or the IdP would think that the message had been acted on.
		if err := r.Provider.Remote.Configured(r.Ctx()); err != nil {
			return err
		}
		return fault.Invalid("", "This is not a logout message that %s accepts.", r.Provider.Label)
	}
	if next.URL != "" {
		r.RedirectToIdP(next)
		return nil
	}
	if r.R.Method == http.MethodPost {
		r.signedOut()
		return nil
	}
	// Anyone can link here, so say "signed out" only to a browser that is.
	return ConfirmLogout(r.Request)
}

// returnLife is how long a logout may take, with a question and a visit to the IdP.
const returnLife = 10 * time.Minute

func returnCookie(r *web.Request) cookie.Cookie {
	return cookie.New(r.Env.Name, "logout", r.Env.URL.Scheme == "https")
}

// RememberReturn sets where the browser goes once it is signed out. An empty uri forgets that.
func RememberReturn(r *web.Request, uri string) {
	if held := returnCookie(r); uri != "" {
		held.Set(r.W, r.Env.Keys.SealText(keys.Link, held.Name, []byte(uri)), returnLife)
	} else if held.Get(r.R.Header) != "" {
		held.Clear(r.W)
	}
}

// signedOut ends a logout: at the client that began it, if one did, or else with a page.
func (r request) signedOut() {
	held := returnCookie(r.Request)
	uri, err := r.Env.Keys.OpenText(keys.Link, held.Name, held.Get(r.R.Header))
	switch {
	case err == nil:
		held.Clear(r.W)
		r.Redirect(string(uri))
	case r.Env.IsIssuer() && r.R.Method == http.MethodPost && r.R.Header.Get("Sec-Fetch-Dest") == "document":
		// An IdP's form comes without our cookies, and a GET has them.
		r.Redirect(r.Env.Base + "/logout")
	default:
		ShowSignedOut(r.Request)
	}
}
