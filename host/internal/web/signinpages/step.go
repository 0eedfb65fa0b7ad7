package signinpages

import (
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
)

// stepField is in a form to say which step it answers, and in the URL of a step's page.
// The first step's form has none.
const stepField = "foyer_step"

type stepView struct {
	Label, Action, State, Problem string
	Step                          int
	Lines                         []string
	QR                            string
	Fields                        []fieldView
	// CheckURL is set on a page that polls.
	CheckURL string
	// Other leads to the chooser, if there is a choice, or else back to the start.
	Other   reply.Link
	Passkey *passkeyOffer
	App     *config.App
}

type fieldView struct {
	core.Field
	Value, Problem string
	// These are the input's attributes.
	Type, InputMode, Autocomplete string
	Focus                         bool
}

// stepURL shows an attempt's present step, so that reloading a page answers nothing twice.
func (r request) stepURL(attempt signin.Attempt) string {
	query := url.Values{"state": {attempt.Token}, stepField: {strconv.Itoa(attempt.Step)}}
	return r.Env.Base + "/callback/" + r.Provider.ID + "?" + query.Encode()
}

func (r request) atStepURL() bool {
	return r.R.Method == http.MethodGet && r.R.URL.Query().Has(stepField)
}

func (r request) setStateCookie(attempt signin.Attempt, isNew bool) error {
	signed, err := attempt.Sign(r.Env)
	if err != nil {
		return err
	}
	if isNew {
		r.Env.StateCookies.Add(r.W, r.R, attempt.Token, signed, signin.StateLife)
	} else {
		r.Env.StateCookies.Member(attempt.Token).Set(r.W, signed, attempt.ExpiresAt.Sub(r.Env.Now()))
	}
	return nil
}

// beginStep gives the browser the cookie for a step that is new, and sends it there.
func (r request) beginStep(attempt signin.Attempt, step core.Login) error {
	if err := r.setStateCookie(attempt, attempt.Step == 0); err != nil {
		return err
	}
	switch {
	case step.URL != "":
		r.RedirectToIdP(core.Redirect{URL: step.URL, Form: step.Form})
	// A browser answers a challenge at the URL that gave it.
	case r.atStepURL() || attempt.Step == 0 && step.Challenge == "":
		r.showStep(attempt, step, nil)
	default:
		r.Redirect(r.stepURL(attempt))
	}
	return nil
}

// showStep sends a step's page, with the refusal of the last answer if that is not nil.
func (r request) showStep(attempt signin.Attempt, step core.Login, refused error) {
	status, refusal := http.StatusOK, &fault.Error{}
	if refused != nil {
		refusal = r.LogRefusal(refused)
		status = refusal.Status
	}
	view := stepView{
		Label: r.Provider.Label, Action: r.Env.Base + "/callback/" + r.Provider.ID, State: attempt.Token, Step: attempt.Step,
		QR: step.QR, Problem: refusal.Message,
		Lines: strings.FieldsFunc(step.Message, func(r rune) bool { return r == '\n' }),
	}
	if attempt.Step == 0 {
		view.Passkey = r.offerPasskey(attempt.Intent, r.Provider.Provider)
	}
	view.App, view.Fields = r.AppBehind(attempt.Next), r.fieldViews(step, attempt.Step == 0, view.Passkey != nil, refusal)
	if slices.ContainsFunc(view.Fields, func(f fieldView) bool { return f.Problem != "" }) {
		view.Problem = ""
	}
	if step.Poll > 0 {
		// The header works without script, and unlike a meta element it passes accessibility checks.
		view.CheckURL = r.stepURL(attempt)
		r.W.Header().Set("Refresh", strconv.Itoa(int(math.Ceil(step.Poll.Seconds())))+"; url="+view.CheckURL)
	}
	if step.Challenge != "" && (status == http.StatusOK || status == http.StatusUnauthorized) && r.atStepURL() {
		status = http.StatusUnauthorized
		r.W.Header().Set("WWW-Authenticate", step.Challenge)
	}

	title := "Sign in"
	switch {
	case attempt.Link:
		title = "Link to your account"
	case r.SoleProvider() == "":
		view.Other = reply.Link{Label: "Sign in another way", URL: r.LoginURL("", attempt.Next, attempt.Fresh)}
	case attempt.Step > 0:
		view.Other = reply.Link{Label: "Start again", URL: r.LoginURL("", attempt.Next, attempt.Fresh)}
	}
	r.Page(status, reply.Page{Template: "step", Title: title, Data: view, FormLeavesSite: true, Script: view.Passkey != nil})
}

// fieldViews keeps what was typed, and puts a refusal beside its field.
func (r request) fieldViews(step core.Login, first, withPasskey bool, refusal *fault.Error) (views []fieldView) {
	focused := false
	for _, field := range step.Fields {
		shown := newFieldView(field, r.R.PostForm.Get(field.Name))
		names := shown.Autocomplete == "username" || shown.Autocomplete == "email"
		if names && first && shown.Value == "" {
			shown.Value = r.LoginHint()
		}
		if names && withPasskey {
			shown.Autocomplete += " webauthn"
		}
		if field.Name == refusal.Field {
			shown.Problem = refusal.Message
		}
		shown.Focus = !focused && (shown.Value == "" || shown.Problem != "")
		focused = focused || shown.Focus
		views = append(views, shown)
	}
	return views
}

func newFieldView(field core.Field, typed string) fieldView {
	view := fieldView{Field: field, Value: typed, Type: "text"}
	switch {
	case field.Kind == core.FieldCode:
		view.Value, view.Autocomplete = "", "one-time-code"
	case field.Secret:
		view.Autocomplete = "current-password"
	case field.Kind == core.FieldEmail:
		// With type=email, browsers refuse or rewrite addresses that are not ASCII.
		view.InputMode, view.Autocomplete = "email", "email"
	case field.Kind == core.FieldPhone:
		view.Type, view.Autocomplete = "tel", "tel"
	case field.Name == "username":
		view.Autocomplete = "username"
	}
	if field.Secret {
		view.Value, view.Type = "", "password"
	}
	return view
}
