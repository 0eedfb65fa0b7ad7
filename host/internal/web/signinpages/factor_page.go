package signinpages

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/web"
)

const addFactorPath = "/account/factors/add"

// factorPage is the page that asks for a second factor, or for a new one. It serves a sign-in
// that has a state, and otherwise the browser's session.
type factorPage struct {
	request
	step    signin.FactorStep
	factors store.Factors
	state   string
	// enrol is set if the page adds a factor.
	enrol bool
}

type factorView struct {
	// Action is the page's own URL.
	Action, Who string
	// Problem is a refusal of the last answer, and CodeProblem one of its code.
	Problem, CodeProblem string
	// Passkey is the options for the browser, if it is asked for a passkey.
	Passkey, PasskeyName string
	HasTOTP, HasCodes    bool
	Setup                factor.TOTPSetup
	// Reason says why a factor is needed, to someone who did not ask to add one.
	Reason string
	Others []reply.Link
}

// secondFactor asks for a factor, or for a first one if the account has none.
func secondFactor(r request) error { return r.serveFactorPage(false) }

// addFactor asks for one more.
func addFactor(r request) error { return r.serveFactorPage(true) }

func (r request) serveFactorPage(add bool) error {
	page := &factorPage{request: r, state: r.R.URL.Query().Get("state")}
	if err := page.findStep(); err != nil {
		return err
	}
	opening := r.R.Method != http.MethodPost
	if opening && !add && page.state == "" &&
		access.CheckFactor(cmp.Or(demandOf(r.R.URL.Query()), config.AnyTime), &r.Caller.Principal, r.Env.Now()) == nil {
		r.Redirect(page.step.Next)
		return nil
	}
	reader := r.Store.Read(r.Ctx(), r.Env.Name)
	var err error
	if page.factors, err = factor.List(reader, r.Env, page.step.Person.Account.Subject); err != nil {
		return err
	}
	// A form says what it is for, as the account may have gained its first factor since it was shown.
	if page.enrol = add || len(page.factors) == 0; !opening {
		page.enrol = r.R.PostFormValue("enrol") != ""
		return page.answer()
	}
	if !add && page.enrol && page.offerIdP() {
		return nil
	}
	if page.enrol {
		if err := page.step.CheckMayEnrol(reader); err != nil {
			return err
		}
	}
	return page.show(nil)
}

func (p *factorPage) findStep() error {
	if err := p.IdentifyBrowser(); err != nil {
		return err
	}
	if p.state == "" {
		if err := p.Authorize(permission.Browser); err != nil {
			return err
		}
		next, err := p.returnURL(cmp.Or(p.R.URL.Query().Get("next"), p.Env.Base+"/account"))
		p.step = signin.StepUp(p.Caller, next)
		return err
	}
	p.Links = []reply.Link{{Label: "Start again", URL: p.Env.Base + "/login"}}
	err := web.CheckOrigin(p.R, p.Env)
	if err == nil {
		p.step, err = p.SignIn.PendingFactor(p.Ctx(), p.Env, p.state, p.Env.StateCookies.Member(p.state).Get(p.R.Header))
	}
	if err == nil {
		p.Links[0].URL = p.LoginURL("", p.step.Next, true)
	}
	return err
}

// offerIdP sends a session that has no factor of its own back to an IdP whose MFA counts, and
// reports whether it did. That takes a click, as an IdP that asks for no MFA would make it a loop.
func (p *factorPage) offerIdP() bool {
	if p.state != "" || p.R.URL.Query().Has("use") {
		return false
	}
	var links []reply.Link
	if provider := p.Caller.Provider(); provider.SecondFactor == config.FactorByIdP {
		links = append(links, reply.Link{Label: "Continue to " + provider.Label, URL: p.LoginURL(provider.ID, p.step.Next, true)})
	} else if p.Env.Factors.On() {
		return false
	}
	if p.Env.Factors.On() {
		links = append(links, reply.Link{Label: "Add a second factor here", URL: p.withUse("any")})
	} else {
		links = append(links, reply.Link{Label: "Sign in another way", URL: p.LoginURL("", p.step.Next, true)})
	}
	p.Message(http.StatusOK, "Confirm that it is you", reply.Message{
		Text: "This page needs a sign-in with a second factor.", Who: p.Caller.DisplayName(), Links: links,
	})
	return true
}

func (p *factorPage) answer() error {
	answer := factor.Answer{Code: p.R.PostFormValue("code"), Passkey: p.R.PostFormValue("passkey"), Name: p.R.PostFormValue("name")}
	finish := p.SignIn.ProveFactor
	if p.enrol {
		finish = p.SignIn.EnrolFactor
	}
	outcome, err := finish(p.Ctx(), p.step, answer, p.Visitor())
	if err != nil {
		if !signin.CanRetry(err) || errors.Is(err, fault.ErrNotSignedIn) || errors.Is(err, access.ErrFactorRequired) {
			return err
		}
		return p.show(err)
	}
	if p.state != "" {
		p.Env.StateCookies.Member(p.state).Clear(p.W)
	}
	if len(outcome.RecoveryCodes) == 0 {
		return p.finishSignIn(outcome)
	}
	next, err := p.applyOutcome(outcome)
	if err == nil {
		ShowRecoveryCodes(p.Request, outcome.RecoveryCodes, next)
	}
	return err
}

// show sends the page, with the refusal of the last answer if that is not nil.
func (p *factorPage) show(refused error) error {
	who := access.NewPrincipal(p.Env.Environment, p.step.Person, p.Env.Now())
	status, view := http.StatusOK, factorView{Action: p.OwnURL(), Who: who.DisplayName()}
	if refused != nil {
		refusal := p.LogRefusal(refused)
		if status, view.Problem = refusal.Status, refusal.Message; p.R.PostForm.Has("code") {
			view.Problem, view.CodeProblem = "", refusal.Message
		}
	}
	page := reply.Page{Template: "factor", Title: "Confirm that it is you", FormLeavesSite: true, Data: &view}
	if !p.enrol {
		usable := slices.DeleteFunc(slices.Clone(p.factors), func(f store.Factor) bool { return !factor.Usable(p.Env, f) })
		view.Passkey = p.step.RequestOptions(usable)
		view.HasTOTP, view.HasCodes = len(usable.Of(identity.TOTP)) > 0, len(usable.Of(identity.RecoveryCode)) > 0
	} else if err := p.prepareEnrolment(&page, &view); err != nil {
		return err
	}
	switch {
	case p.state != "":
		view.Others = append(view.Others, p.Links...)
	case p.enrol:
		view.Others = append(view.Others, reply.Link{Label: "Back to your account", URL: p.Env.Base + "/account"})
	default:
		view.Others = append(view.Others, reply.Link{Label: "Sign out", URL: p.Env.Base + "/logout"})
	}
	if p.state == "" {
		page.CSRF = p.Caller.CSRFToken(nil)
	}
	page.Script = view.Passkey != ""
	p.Page(status, page)
	return nil
}

func (p *factorPage) prepareEnrolment(page *reply.Page, view *factorView) (err error) {
	if !strings.HasSuffix(p.R.URL.Path, addFactorPath) {
		view.Reason = "To go on, you need a second factor: something besides your usual sign-in that shows it is you."
	}
	if p.Env.Factors.Passkey && p.R.URL.Query().Get("use") != string(identity.TOTP) {
		page.Template, page.Title = "add-passkey", "Add a passkey"
		if p.Env.Factors.TOTP {
			view.Others = []reply.Link{{Label: "Use an authenticator app instead", URL: p.withUse(identity.TOTP)}}
		}
		view.PasskeyName = cmp.Or(p.R.PostFormValue("name"), reply.BrowserName(p.R.UserAgent()))
		view.Passkey, err = p.step.CreationOptions(p.factors)
		return err
	}
	page.Template, page.Title = "add-totp", "Add an authenticator app"
	if p.Env.Factors.Passkey {
		view.Others = []reply.Link{{Label: "Use a passkey instead", URL: p.withUse(identity.Passkey)}}
	}
	view.HasTOTP = len(p.factors.Of(identity.TOTP)) > 0
	return p.Store.Tx(p.Ctx(), p.Env.Name, func(tx store.Tx) (err error) {
		view.Setup, err = p.step.BeginTOTP(tx, true)
		return err
	})
}

// withUse is the page's URL for adding another kind of factor.
func (p *factorPage) withUse(kind identity.FactorKind) string {
	query := p.R.URL.Query()
	query.Set("use", string(kind))
	return access.Origin(p.Env.URL) + p.R.URL.EscapedPath() + "?" + query.Encode()
}

type recoveryCodesView struct {
	Codes []string
	Next  string
}

// ShowRecoveryCodes sends the one page that has them.
func ShowRecoveryCodes(r *web.Request, codes []string, next string) {
	r.Page(http.StatusOK, reply.Page{Template: "recovery-codes", Title: "Save your recovery codes", Data: recoveryCodesView{codes, next}})
}
