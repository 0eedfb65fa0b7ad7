package issuer

import (
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// resumeRoute takes up an authorization request again, after a sign-in, a step-up or a question.
const resumeRoute = "/oauth/resume"

// clientParams reads what a client has sent through the browser, by GET or by POST.
func (r request) clientParams() (url.Values, error) {
	if err := r.ParseForm(); err != nil {
		return nil, err
	}
	if r.R.Method == http.MethodPost {
		return r.R.PostForm, nil
	}
	return r.R.Form, nil
}

// repeatWithCookies has the browser send a client's request again from our own page, if it may have
// withheld the session cookie, and reports whether it did. Our pages cannot show in a frame.
func (r request) repeatWithCookies() bool {
	header := r.R.Header
	if destination := header.Get("Sec-Fetch-Dest"); r.Caller != nil || destination != "" && destination != "document" {
		return false
	}
	if r.R.Method != http.MethodPost {
		return r.ReloadForStrictCookie()
	}
	withheld := web.CheckOrigin(r.R, r.Env) != nil || header.Get("Sec-Fetch-Site") == "cross-site"
	if withheld = withheld && !r.R.PostForm.Has(web.RepostedField); withheld {
		r.Repost(r.R.PostForm, false)
	}
	return withheld
}

func beginAuthorization(r request) error {
	params, err := r.clientParams()
	if err != nil {
		return err
	}
	req, err := r.issuer.ParseRequest(r.Ctx(), r.Env, params)
	if req.RedirectURI == "" {
		return err
	}
	if err == nil {
		err = r.IdentifyBrowser()
	}
	if err != nil {
		return r.answerClient(req, "", err)
	}
	if r.repeatWithCookies() {
		return nil
	}
	return r.advanceAuthorization(req, false)
}

func resumeAuthorization(r request) error {
	params, err := r.clientParams()
	if err != nil {
		return err
	}
	req, err := r.issuer.ResumeRequest(r.Ctx(), r.Env, params.Get("request"))
	if err != nil {
		return err
	}
	if err := r.IdentifyBrowser(); err != nil {
		return err
	}
	if r.R.Method != http.MethodPost {
		if r.repeatWithCookies() {
			return nil
		}
		return r.advanceAuthorization(req, false)
	}
	if err := r.Authorize(permission.Browser); err != nil {
		return err
	}
	if params.Get("answer") != "allow" {
		return r.answerClient(req, "", NameClient(req.client, ErrDeclined))
	}
	return r.advanceAuthorization(req, true)
}

// advanceAuthorization answers the client, or sends the person to do what is still due.
func (r request) advanceAuthorization(req Request, confirmed bool) error {
	code, err := r.issuer.Authorize(r.Ctx(), r.Env, req, r.Caller, r.Visitor(), confirmed)
	signIn, stepUp := errors.Is(err, ErrLoginRequired), errors.Is(err, ErrFactorRequired)
	// Someone who has just signed in, but not as the client demands, is not sent round again.
	due := signIn && (r.Caller == nil || !req.SentToSignIn) || stepUp || errors.Is(err, ErrConsentRequired)
	if !due || req.Silent {
		return r.answerClient(req, code, err)
	}

	req.SentToSignIn = req.SentToSignIn || signIn
	saved, err := r.issuer.SaveRequest(r.Ctx(), r.Env, req)
	if err != nil {
		return err
	}
	switch next := r.Env.Base + resumeRoute + "?request=" + saved; {
	case signIn:
		target := r.LoginURL("", next, r.Caller != nil || req.SignedInSince != 0)
		r.Redirect(web.WithLoginHint(target, req.LoginHint))
	case stepUp:
		r.Redirect(handoff.StepUpURL(r.Env, next, req.client.Policy.SecondFactor))
	default:
		r.askToConfirm(resumeRoute, confirmView{
			App: req.ClientID, Scopes: req.Scopes, Field: "request", Value: saved, ReturnTo: req.RedirectURI,
		})
	}
	return nil
}

// answerClient sends the browser back to the client with a code, or else with err.
func (r request) answerClient(req Request, code string, err error) error {
	var refusal *fault.Error
	if err != nil {
		refusal = r.LogRefusal(err)
		r.W.Header().Del("Retry-After") // on a redirect, it would ask the browser to wait
	}
	if values := req.Reply(r.Env, code, refusal); req.FormPost {
		r.AutoPost(reply.Form{Action: req.RedirectURI, Values: values})
	} else {
		r.Redirect(WithQuery(req.RedirectURI, values))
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

func (r request) askToConfirm(route string, view confirmView) {
	view.Who, view.Action = r.Caller.DisplayName(), r.Env.Base+route
	r.Page(http.StatusOK, reply.Page{
		Template: "confirm-client", Title: "Sign in to " + view.App + "?", Data: view, CSRF: r.Caller.CSRFToken(nil), FormLeavesSite: true,
	})
}
