package web

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/issuer"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

const (
	// resumeRoute takes up an authorization request again, after a sign-in, a step-up or a question.
	resumeRoute = "/oauth/resume"
	// loginHint is the parameter that fills in the name on a sign-in form.
	loginHint = "login_hint"
)

// clientParams reads what a client has sent through the browser, by GET or by POST.
func (r *request) clientParams() (url.Values, error) {
	if err := r.parseForm(); err != nil {
		return nil, err
	}
	if r.R.Method == http.MethodPost {
		return r.R.PostForm, nil
	}
	return r.R.Form, nil
}

// repeatWithCookies has the browser send a client's request again from our own page, if it may have
// withheld the session cookie, and reports whether it did. Our pages cannot show in a frame.
func (r *request) repeatWithCookies() bool {
	header := r.R.Header
	if destination := header.Get("Sec-Fetch-Dest"); r.caller != nil || destination != "" && destination != "document" {
		return false
	}
	if r.R.Method != http.MethodPost {
		return r.reloadForStrictCookie()
	}
	withheld := checkOrigin(r.R, r.Env) != nil || header.Get("Sec-Fetch-Site") == "cross-site"
	if withheld = withheld && !r.R.PostForm.Has(repostedField); withheld {
		r.repost(r.R.PostForm, false)
	}
	return withheld
}

func beginAuthorization(r *request) error {
	params, err := r.clientParams()
	if err != nil {
		return err
	}
	req, err := r.web.Issuer.ParseRequest(r.ctx(), r.Env, params)
	if req.RedirectURI == "" {
		return err
	}
	if err == nil {
		err = r.identifyBrowser()
	}
	if err != nil {
		return r.answerClient(req, "", err)
	}
	if r.repeatWithCookies() {
		return nil
	}
	return r.advanceAuthorization(req, false)
}

func resumeAuthorization(r *request) error {
	params, err := r.clientParams()
	if err != nil {
		return err
	}
	req, err := r.web.Issuer.ResumeRequest(r.ctx(), r.Env, params.Get("request"))
	if err != nil {
		return err
	}
	if err := r.identifyBrowser(); err != nil {
		return err
	}
	if r.R.Method != http.MethodPost {
		if r.repeatWithCookies() {
			return nil
		}
		return r.advanceAuthorization(req, false)
	}
	if err := r.require(signedIn); err != nil {
		return err
	}
	if params.Get("answer") != "allow" {
		return r.answerClient(req, "", issuer.NameClient(r.Env.Client(req.ClientID), issuer.ErrDeclined))
	}
	return r.advanceAuthorization(req, true)
}

// advanceAuthorization answers the client, or sends the person to do what is still due.
func (r *request) advanceAuthorization(req issuer.Request, confirmed bool) error {
	code, err := r.web.Issuer.Authorize(r.ctx(), r.Env, req, r.caller, r.visitor(), confirmed)
	signIn, stepUp := errors.Is(err, issuer.ErrLoginRequired), errors.Is(err, issuer.ErrFactorRequired)
	// Someone who has just signed in, but not as the client demands, is not sent round again.
	due := signIn && (r.caller == nil || !req.SentToSignIn) || stepUp || errors.Is(err, issuer.ErrConsentRequired)
	if !due || req.Silent {
		return r.answerClient(req, code, err)
	}

	req.SentToSignIn = req.SentToSignIn || signIn
	saved, err := r.web.Issuer.SaveRequest(r.ctx(), r.Env, req)
	if err != nil {
		return err
	}
	switch next := r.Env.Base + resumeRoute + "?request=" + saved; {
	case signIn:
		target := r.loginURL("", next, r.caller != nil || req.SignedInSince != 0)
		r.Redirect(withLoginHint(target, req.LoginHint))
	case stepUp:
		r.Redirect(handoff.StepUpURL(r.Env, next, r.Env.Client(req.ClientID).Policy.SecondFactor))
	default:
		r.askToConfirm(resumeRoute, confirmView{
			App: req.ClientID, Scopes: req.Scopes, Field: "request", Value: saved, ReturnTo: req.RedirectURI,
		})
	}
	return nil
}

// loginHint is the hint that a client's request has passed on to a sign-in page.
func (r *request) loginHint() string {
	if !r.Env.IsIssuer() || !strings.HasPrefix(r.R.URL.Path, r.Env.URL.Path+"/login") {
		return ""
	}
	return r.R.URL.Query().Get(loginHint)
}

func withLoginHint(loginURL, hint string) string {
	if hint == "" {
		return loginURL
	}
	return loginURL + "&" + url.Values{loginHint: {hint}}.Encode()
}

// answerClient sends the browser back to the client with a code, or else with err.
func (r *request) answerClient(req issuer.Request, code string, err error) error {
	var refusal *fault.Error
	if err != nil {
		refusal = r.LogRefusal(err)
		r.W.Header().Del("Retry-After") // on a redirect, it would ask the browser to wait
	}
	if values := req.Reply(r.Env, code, refusal); req.FormPost {
		r.AutoPost(reply.Form{Action: req.RedirectURI, Values: values})
	} else {
		r.Redirect(issuer.WithQuery(req.RedirectURI, values))
	}
	return nil
}

// confirmView is the question whether to let a program or a device in.
type confirmView struct {
	App, Who string
	Scopes   []string
	// The answer is posted to Action, with Value in Field.
	Action, Field, Value string
	// ReturnTo is set for a program, and the other two for a device.
	ReturnTo, UserCode, Address string
}

// Has is for the template.
func (v confirmView) Has(scope string) bool { return slices.Contains(v.Scopes, scope) }

func (r *request) askToConfirm(route string, view confirmView) {
	view.Who, view.Action = r.caller.DisplayName(), r.Env.Base+route
	r.Page(http.StatusOK, reply.Page{
		Template: "confirm-client", Title: "Sign in to " + view.App + "?", Data: view, CSRF: r.caller.CSRFToken(nil), FormLeavesSite: true,
	})
}
