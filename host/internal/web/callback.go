package web

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
)

// repostedField marks a form that one of our pages has posted again. Anyone can make that page
// post anything, so a marked form is trusted less than one that was typed here.
const repostedField = "foyer_relayed"

// readCallback returns the request as a provider may see it.
func (r *request) readCallback() (cb core.Callback, reposted bool, err error) {
	if err := r.parseForm(); err != nil {
		return core.Callback{}, false, err
	}
	form := maps.Clone(r.R.PostForm)
	delete(form, repostedField)
	delete(form, stepField)
	cb = core.Callback{Method: r.R.Method, Query: r.R.URL.Query(), Form: form, RawQuery: r.R.URL.RawQuery}
	return cb, r.R.PostForm.Has(repostedField), nil
}

func callback(r *request) error {
	r.links = []reply.Link{{Label: "Try again", URL: r.Env.Base + "/login"}}
	cb, reposted, err := r.readCallback()
	if err != nil {
		return err
	}
	token := cmp.Or(cb.Get("state"), cb.Get("RelayState"))
	signed := r.Env.StateCookies.Member(token).Get(r.R.Header)
	if err := r.identifyBrowser(); err != nil {
		return err
	}

	if cb.Form.Has(inPlaceField) {
		return r.answerInPlace(cb, reposted)
	}
	if signed == "" {
		unsolicited := r.provider.Can(r.ctx(), core.CanUnsolicited)
		// A POST from another site comes without our Lax cookies.
		crossSitePost := cb.Method == http.MethodPost && !reposted && r.R.Header.Get("Sec-Fetch-Site") != "same-origin"
		if crossSitePost && !cb.Form.Has("password") && !r.R.PostForm.Has(stepField) && (token != "" || unsolicited) {
			r.repost(cb.Form, false)
			return nil
		}
		if unsolicited && !r.atStepURL() {
			return r.unsolicited(cb, token)
		}
	}

	attempt, err := signin.ParseAttempt(r.Env, r.provider.ID, token, signed)
	if err == nil && attempt.IsPage() {
		err = r.checkAnswerToPage(attempt, reposted)
	}
	if err != nil {
		return r.web.SignIn.Report(r.ctx(), r.Env, r.provider.ID, r.visitor(), signin.Outcome{}, err)
	}
	cb.Header = r.provider.RequestHeadersOf(r.R)
	if r.atStepURL() {
		return r.visitStep(attempt, cb.Header)
	}
	if attempt.Fragment && cb.Method == http.MethodGet && len(cb.Query) == 1 {
		r.repost(nil, true)
		return nil
	}
	outcome, err := r.web.SignIn.Complete(r.ctx(), r.Env, attempt, cb, r.visitor())
	return r.afterStep(attempt, outcome, err)
}

// checkAnswerToPage takes a form only from the page of the present step. A GET is for
// the step's own URL, or a link to a later step.
func (r *request) checkAnswerToPage(attempt signin.Attempt, reposted bool) error {
	switch {
	case r.R.Method == http.MethodGet && (attempt.Step > 0 || r.atStepURL()):
		return nil
	case r.R.Method != http.MethodPost || !attempt.Form || reposted || checkOrigin(r.R, r.Env) != nil:
		return fault.ErrInvalidState.Because("the answer was not posted from Foyer's own form")
	case cmp.Or(r.R.PostForm.Get(stepField), "0") != strconv.Itoa(attempt.Step):
		return fault.ErrInvalidState.Because("the form belongs to another step of the sign-in")
	}
	return nil
}

// visitStep handles a GET of a step's own URL: an answer to its challenge, a poll, or just a look.
func (r *request) visitStep(attempt signin.Attempt, header http.Header) error {
	if authorization := r.R.Header["Authorization"]; attempt.Challenge && len(authorization) == 1 {
		header["Authorization"] = authorization
		outcome, err := r.web.SignIn.Complete(r.ctx(), r.Env, attempt, attempt.BareCallback(header), r.visitor())
		return r.afterStep(attempt, outcome, err)
	}
	step, pollDue, err := r.web.SignIn.CurrentStep(r.ctx(), r.Env, attempt)
	switch {
	case err != nil:
		return err
	case pollDue:
		outcome, err := r.web.SignIn.Poll(r.ctx(), r.Env, attempt, header, r.visitor())
		return r.afterStep(attempt, outcome, err)
	case step.URL != "":
		r.redirectToIdP(core.Redirect{URL: step.URL, Form: step.Form})
	default:
		r.showStep(attempt, step, nil)
	}
	return nil
}

func (r *request) repost(form url.Values, fragment bool) {
	values := url.Values{repostedField: {"1"}}
	maps.Copy(values, form)
	r.AutoPost(reply.Form{Action: r.ownURL(), Values: values, Fragment: fragment})
}

// afterStep shows what an answer led to.
func (r *request) afterStep(attempt signin.Attempt, outcome signin.Outcome, err error) error {
	if err != nil && r.showStepAgain(attempt, err) {
		return nil
	}
	if err == nil && outcome.Step != nil {
		return r.beginStep(outcome.Attempt, *outcome.Step)
	}
	if err == nil {
		r.Env.StateCookies.Member(attempt.Token).Clear(r.W)
		return r.finishSignIn(outcome)
	}

	switch refusal := fault.Of(err); {
	case refusal.Is(fault.ErrInvalidState):
		// No special links, so that every failure of the state looks the same.
	case refusal.Is(signin.ErrCancelled):
		r.Message(http.StatusOK, "Sign-in cancelled", reply.Message{
			Text:  "Nothing has changed. You can start again whenever you like.",
			Links: []reply.Link{{Label: "Go back", URL: r.loginURL("", attempt.Next, false)}},
		})
		return nil
	case refusal.Status == http.StatusForbidden && refusal.Code != "invalid_reply" && !strings.HasPrefix(refusal.Code, "too_many_"):
		r.links = []reply.Link{{Label: "Use another account", URL: r.loginURL("", attempt.Next, true)}}
	default:
		r.links = []reply.Link{{Label: "Try again", URL: r.loginURL("", attempt.Next, attempt.Fresh)}}
	}
	return err
}

// showStepAgain shows a page once more, with the reason why its answer was refused, and
// reports whether it did. A first step is cheap to start again after anything but a denial.
func (r *request) showStepAgain(attempt signin.Attempt, refused error) bool {
	status := fault.Of(refused).Status
	denied := status == http.StatusUnauthorized || status == http.StatusTooManyRequests
	if !attempt.IsPage() || !signin.CanRetry(refused) || attempt.Step == 0 && !denied {
		return false
	}
	step, _, err := r.web.SignIn.CurrentStep(r.ctx(), r.Env, attempt)
	if err != nil {
		return false
	}
	r.showStep(attempt, step, refused)
	return true
}

// unsolicited handles a sign-in that began at the IdP, where RelayState may say where to go.
func (r *request) unsolicited(cb core.Callback, relayState string) error {
	next, err := access.ReturnURL(r.Env.Environment, relayState)
	if err != nil {
		next = r.Env.Home()
	}
	outcome, err := r.web.SignIn.CompleteUnsolicited(r.ctx(), r.Env, r.provider, cb, next, r.visitor())
	switch {
	case err != nil:
		return err
	case outcome.Restart:
		r.Redirect(r.loginURL(r.provider.ID, next, false))
		return nil
	}
	return r.finishSignIn(outcome)
}

func (r *request) finishSignIn(outcome signin.Outcome) error {
	if outcome.Provider != "" && len(r.Env.Providers) > 1 {
		r.Env.LastUsedCookie.Set(r.W, outcome.Provider, 365*24*time.Hour)
	}
	next, err := r.applyOutcome(outcome)
	if err != nil {
		return err
	}
	if outcome.Cookie != "" && strings.HasPrefix(next, r.Env.Base+"/handoff?") && r.skipRedirect(next) {
		r.R.Header.Del("Authorization")
		r.R.Header.Set("Cookie", r.Env.SessionCookie.Name+"="+outcome.Cookie)
		return grantHandoff(r)
	}
	r.RedirectWithCookies(next)
	return nil
}

// applyOutcome sets an outcome's cookie, and returns where the browser goes next.
func (r *request) applyOutcome(outcome signin.Outcome) (string, error) {
	if outcome.FactorDue {
		return r.Env.Base + handoff.StepUpRoute + "?state=" + outcome.Attempt.Token, r.setStateCookie(outcome.Attempt, true)
	}
	if outcome.Cookie != "" {
		r.Env.SessionCookie.Set(r.W, outcome.Cookie, r.Env.Session.Lifetime)
	}
	if outcome.Question != "" {
		return r.Env.Base + "/question?id=" + outcome.Question, nil
	}
	return outcome.Next, nil
}
