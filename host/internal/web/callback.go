package web

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// relayMark is on a form that one of our pages has posted again. Anyone can have
// that page post anything, so the mark only ever takes trust away.
const relayMark = "foyer_relayed"

// message returns the request as a provider may see it.
func (v *visit) message() (cb core.Callback, relayed bool, err error) {
	if err := v.parseForm(); err != nil {
		return core.Callback{}, false, err
	}
	form := maps.Clone(v.R.PostForm)
	delete(form, relayMark)
	cb = core.Callback{Method: v.R.Method, Query: v.R.URL.Query(), Form: form, RawQuery: v.R.URL.RawQuery}
	return cb, v.R.PostForm.Has(relayMark), nil
}

func callback(v *visit) error {
	v.links = []reply.Link{{Label: "Try again", URL: v.Env.Base + "/login"}}
	cb, relayed, err := v.message()
	if err != nil {
		return err
	}
	token := cmp.Or(cb.Get("state"), cb.Get("RelayState"))
	signed := v.Env.StateCookies.Member(token).Get(v.R.Header)
	if err := v.identifyBrowser(); err != nil {
		return err
	}

	if signed == "" {
		unsolicited := v.provider.Can(v.ctx(), core.CanUnsolicited)
		// A POST from another site comes without our Lax cookies.
		crossSitePost := cb.Method == http.MethodPost && !relayed && v.R.Header.Get("Sec-Fetch-Site") != "same-origin"
		if crossSitePost && !cb.Form.Has("password") && (token != "" || unsolicited) {
			v.relay(cb.Form, false)
			return nil
		}
		if unsolicited {
			return v.unsolicited(cb, token)
		}
	}

	attempt, err := login.ParseAttempt(v.Env, v.provider.ID, token, signed)
	if err == nil && attempt.Password && (cb.Method != http.MethodPost || relayed || checkOrigin(v.R, v.Env) != nil) {
		err = login.ErrState.Because("a password came from elsewhere than our form")
	}
	if err != nil {
		return v.web.Login.Report(v.ctx(), v.Env, v.provider.ID, v.visitor(), login.Outcome{}, err)
	}
	if attempt.Fragment && cb.Method == http.MethodGet && len(cb.Query) == 1 {
		v.relay(nil, true)
		return nil
	}
	return v.complete(attempt, cb)
}

func (v *visit) relay(form url.Values, fragment bool) {
	values := url.Values{relayMark: {"1"}}
	maps.Copy(values, form)
	v.Post(reply.Form{Action: v.ownURL(), Values: values, Fragment: fragment})
}

func (v *visit) complete(attempt login.Attempt, cb core.Callback) error {
	outcome, err := v.web.Login.Complete(v.ctx(), v.Env, attempt, cb, v.visitor())
	if attempt.Password && err != nil && v.askAgain(attempt, err) {
		return nil
	}
	if err == nil {
		v.Env.StateCookies.Member(attempt.Token).Clear(v.W)
		v.arrive(outcome)
		return nil
	}

	switch refusal := fault.Of(err); {
	case refusal.Is(login.ErrState):
		// The page is that of every other failure of the state.
	case refusal.Is(login.ErrCancelled):
		v.Message(http.StatusOK, "Sign-in cancelled", reply.Message{
			Text:  "Nothing has changed. You can start again whenever you like.",
			Links: []reply.Link{{Label: "Go back", URL: v.loginURL("", attempt.Next, false)}},
		})
		return nil
	case refusal.Status == http.StatusForbidden && refusal.Code != "invalid_reply":
		v.links = []reply.Link{{Label: "Use another account", URL: v.loginURL("", attempt.Next, true)}}
	default:
		v.links = []reply.Link{{Label: "Try again", URL: v.loginURL("", attempt.Next, attempt.Fresh)}}
	}
	return err
}

// askAgain shows the form once more after a wrong or throttled password, and
// reports whether it did.
func (v *visit) askAgain(attempt login.Attempt, refused error) bool {
	if !errors.Is(refused, login.ErrWrongPassword) && fault.Of(refused).Status != http.StatusTooManyRequests {
		return false
	}
	again, err := login.Prompt(v.ctx(), v.Env, attempt)
	if err != nil {
		return false
	}
	refusal := v.Note(refused)
	v.passwordForm(refusal.Status, attempt, again.Fields, refusal.Message)
	return true
}

// unsolicited handles a sign-in that began at the IdP, where RelayState may say where to go.
func (v *visit) unsolicited(cb core.Callback, relayState string) error {
	next, err := access.ReturnURL(v.Env.Environment, relayState)
	if err != nil {
		next = v.Env.Home()
	}
	outcome, err := v.web.Login.CompleteUnsolicited(v.ctx(), v.Env, v.provider, cb, next, v.visitor())
	switch {
	case err != nil:
		return err
	case outcome.Restart:
		v.Redirect(v.loginURL(v.provider.ID, next, false))
	default:
		v.arrive(outcome)
	}
	return nil
}

func (v *visit) arrive(outcome login.Outcome) { v.Land(v.accept(outcome)) }

// accept sets an outcome's cookie, and returns where the browser goes next.
func (v *visit) accept(outcome login.Outcome) string {
	if outcome.Cookie != "" {
		v.Env.LoginCookie.Set(v.W, outcome.Cookie, v.Env.Session.Lifetime)
	}
	if outcome.Question != "" {
		return v.Env.Base + "/question?id=" + outcome.Question
	}
	return outcome.Next
}
