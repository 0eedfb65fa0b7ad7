package signinpages

import (
	"cmp"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// readCallback returns the request as a provider may see it.
func (r request) readCallback() (cb core.Callback, reposted bool, err error) {
	if err := r.ParseForm(); err != nil {
		return core.Callback{}, false, err
	}
	form := maps.Clone(r.R.PostForm)
	delete(form, web.RepostedField)
	delete(form, stepField)
	cb = core.Callback{Method: r.R.Method, Query: r.R.URL.Query(), Form: form, RawQuery: r.R.URL.RawQuery}
	return cb, r.R.PostForm.Has(web.RepostedField), nil
}

func callback(r request) error {
	r.Links = []reply.Link{{Label: "Try again", URL: r.Env.Base + "/login"}}
	cb, reposted, err := r.readCallback()
	if err != nil {
		return err
	}
	token := cmp.Or(cb.Get("state"), cb.Get("RelayState"))
	signed := r.Env.StateCookies.Member(token).Get(r.R.Header)
	if err := r.IdentifyBrowser(); err != nil {
		return err
	}

	if cb.Form.Has(inPlaceField) {
		return r.answerInPlace(cb, reposted)
	}
	if signed == "" {
		unsolicited := r.Provider.Can(r.Ctx(), core.CanUnsolicited)
		// A POST from another site comes without our Lax cookies.
		crossSitePost := cb.Method == http.MethodPost && !reposted && r.R.Header.Get("Sec-Fetch-Site") != "same-origin"
		if crossSitePost && !cb.Form.Has("password") && !r.R.PostForm.Has(stepField) && (token != "" || unsolicited) {
			r.Repost(cb.Form, false)
			return nil
		}
		if unsolicited && !r.atStepURL() {
			return r.unsolicited(cb, token)
		}
	}

	attempt, err := signin.ParseAttempt(r.Env, r.Provider.ID, token, signed)
	if err == nil && attempt.IsPage() {
		err = r.checkAnswerToPage(attempt, reposted)
	}
	if err != nil {
		return r.SignIn.Report(r.Ctx(), r.Env, r.Provider.ID, r.Visitor(), signin.Outcome{}, err)
	}
	cb.Header = r.Provider.RequestHeadersOf(r.R)
	if r.atStepURL() {
		return r.visitStep(attempt, cb.Header)
	}
	if attempt.Fragment && cb.Method == http.MethodGet && len(cb.Query) == 1 {
		r.Repost(nil, true)
		return nil
	}
	outcome, err := r.SignIn.Complete(r.Ctx(), r.Env, attempt, cb, r.Visitor())
	return r.afterStep(attempt, outcome, err)
}

// checkAnswerToPage takes a form only from the page of the present step. A GET is for
// the step's own URL, or a link to a later step.
func (r request) checkAnswerToPage(attempt signin.Attempt, reposted bool) error {
	switch {
	case r.R.Method == http.MethodGet && (attempt.Step > 0 || r.atStepURL()):
		return nil
	case r.R.Method != http.MethodPost || !attempt.Form || reposted || web.CheckOrigin(r.R, r.Env) != nil:
		return fault.ErrInvalidState.Because("the answer was not posted from Foyer's own form")
	case cmp.Or(r.R.PostForm.Get(stepField), "0") != strconv.Itoa(attempt.Step):
		return fault.ErrInvalidState.Because("the form belongs to another step of the sign-in")
	}
	return nil
}

// visitStep handles a GET of a step's own URL: an answer to its challenge, a poll, or just a look.
func (r request) visitStep(attempt signin.Attempt, header http.Header) error {
	if authorization := r.R.Header["Authorization"]; attempt.Challenge && len(authorization) == 1 {
		header["Authorization"] = authorization
		outcome, err := r.SignIn.Complete(r.Ctx(), r.Env, attempt, attempt.BareCallback(header), r.Visitor())
		return r.afterStep(attempt, outcome, err)
	}
	step, pollDue, err := r.SignIn.CurrentStep(r.Ctx(), r.Env, attempt)
	switch {
	case err != nil:
		return err
	case pollDue:
		outcome, err := r.SignIn.Poll(r.Ctx(), r.Env, attempt, header, r.Visitor())
		return r.afterStep(attempt, outcome, err)
	case step.URL != "":
		r.RedirectToIdP(core.Redirect{URL: step.URL, Form: step.Form})
	default:
		r.showStep(attempt, step, nil)
	}
	return nil
}

// afterStep shows what an answer led to.
func (r request) afterStep(attempt signin.Attempt, outcome signin.Outcome, err error) error {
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
			Links: []reply.Link{{Label: "Go back", URL: r.LoginURL("", attempt.Next, false)}},
		})
		return nil
	case refusal.Status == http.StatusForbidden && refusal.Code != "invalid_reply" && !strings.HasPrefix(refusal.Code, "too_many_"):
		r.Links = []reply.Link{{Label: "Use another account", URL: r.LoginURL("", attempt.Next, true)}}
	default:
		r.Links = []reply.Link{{Label: "Try again", URL: r.LoginURL("", attempt.Next, attempt.Fresh)}}
	}
	return err
}

// showStepAgain shows a page once more, with the reason why its answer was refused, and
// reports whether it did. A first step is cheap to start again after anything but a denial.
func (r request) showStepAgain(attempt signin.Attempt, refused error) bool {
	status := fault.Of(refused).Status
	denied := status == http.StatusUnauthorized || status == http.StatusTooManyRequests
	if !attempt.IsPage() || !signin.CanRetry(refused) || attempt.Step == 0 && !denied {
		return false
	}
	step, _, err := r.SignIn.CurrentStep(r.Ctx(), r.Env, attempt)
	if err != nil {
		return false
	}
	r.showStep(attempt, step, refused)
	return true
}

// unsolicited handles a sign-in that began at the IdP, where RelayState may say where to go.
func (r request) unsolicited(cb core.Callback, relayState string) error {
	next, err := access.ReturnURL(r.Snapshot.Hosts, r.Env.Environment, relayState)
	if err != nil {
		next = r.Env.Home()
	}
	outcome, err := r.SignIn.CompleteUnsolicited(r.Ctx(), r.Env, r.Provider, cb, next, r.Visitor())
	switch {
	case err != nil:
		return err
	case outcome.Restart:
		r.Redirect(r.LoginURL(r.Provider.ID, next, false))
		return nil
	}
	return r.finishSignIn(outcome)
}

func (r request) finishSignIn(outcome signin.Outcome) error {
	if outcome.Provider != "" && len(r.Env.Providers) > 1 {
		r.Env.LastUsedCookie.Set(r.W, outcome.Provider, 365*24*time.Hour)
	}
	next, err := r.applyOutcome(outcome)
	if err != nil {
		return err
	}
	if query, isHandoff := strings.CutPrefix(next, r.Env.Base+"/handoff?"); isHandoff && outcome.Cookie != "" && r.maySkipRedirect() {
		// If the new session cannot be used here, the browser's next request finds out why.
		if caller, err := r.Credentials.ForSecret(r.Ctx(), r.Env, credential.SessionCookie, outcome.Cookie); err == nil {
			r.Caller = caller
			return r.handOff(query)
		}
	}
	r.RedirectWithCookies(next)
	return nil
}

// applyOutcome sets an outcome's cookie, and returns where the browser goes next.
func (r request) applyOutcome(outcome signin.Outcome) (string, error) {
	if outcome.FactorDue {
		return r.Env.Base + handoff.StepUpRoute + "?state=" + outcome.Attempt.Token, r.setStateCookie(outcome.Attempt, true)
	}
	r.SetSessionCookie(outcome.Cookie)
	if outcome.Question != "" {
		return r.Env.Base + "/question?id=" + outcome.Question, nil
	}
	return outcome.Next, nil
}
