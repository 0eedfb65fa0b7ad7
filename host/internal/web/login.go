package web

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// nextParameter reads "next". Proxies often put an address there unescaped, which
// shows by its own "?", and then all the rest of the query is that address's.
func nextParameter(u *url.URL) string {
	if rest, ok := strings.CutPrefix(u.RawQuery, "next="); ok {
		if first, _, _ := strings.Cut(rest, "&"); strings.Contains(first, "?") && strings.Contains(first, "/") {
			return rest
		}
	}
	return u.Query().Get("next")
}

func (v *visit) intent() (login.Intent, error) {
	intent := login.Intent{Next: v.Env.Home(), Fresh: v.R.URL.Query().Get("prompt") == "login"}
	var err error
	if next := nextParameter(v.R.URL); next != "" {
		intent.Next, err = access.ReturnURL(v.Env.Environment, next)
	}
	if err != nil {
		v.links = []reply.Link{{Label: "Sign in", URL: v.Env.Base + "/login"}}
	}
	return intent, err
}

// offer is a provider as the chooser and the API list it.
type offer struct {
	ID        string `json:"id"`
	Label     string `json:"label"`
	LoginURL  string `json:"login_url"`
	Available bool   `json:"available"`
}

func (v *visit) offers(intent login.Intent) []offer {
	offers := []offer{}
	for _, provider := range v.Env.Providers {
		status := v.Env.Provider(provider.ID).Remote.Status()
		offers = append(offers, offer{
			ID: provider.ID, Label: provider.Label, Available: status.Available || !status.Tried,
			LoginURL: v.loginURL(provider.ID, intent.Next, intent.Fresh),
		})
	}
	return offers
}

func choose(v *visit) error {
	intent, err := v.intent()
	if err != nil {
		return err
	}
	if err := v.identifyBrowser(); err != nil {
		return err
	}
	switch sole := v.soleProvider(); {
	case v.bounce():
	case v.caller != nil && !intent.Fresh:
		v.Redirect(intent.Next)
	case sole != "":
		v.Redirect(v.loginURL(sole, intent.Next, intent.Fresh))
	default:
		v.Page(http.StatusOK, reply.Page{Template: "chooser", Title: "Sign in", Data: v.offers(intent)})
	}
	return nil
}

func start(v *visit) error {
	// A script that follows redirects to here would only pile up state cookies.
	if mode := v.R.Header.Get("Sec-Fetch-Mode"); mode != "" && mode != "navigate" && v.R.Header.Get("Sec-Fetch-Dest") != "" {
		v.WantsJSON = true
		return fault.ErrNotSignedIn
	}
	intent, err := v.intent()
	if err != nil {
		return err
	}
	if err := v.identifyBrowser(); err != nil || v.bounce() {
		return err
	}
	return v.begin(intent)
}

func link(v *visit) error {
	if err := v.authorizeBrowser(); err != nil {
		return err
	}
	next := v.Env.Base + "/account"
	if err := account.MayLink(v.caller, v.provider.ID); err != nil {
		v.links = []reply.Link{{Label: "Back to your account", URL: next}}
		if fault.Of(err).Is(account.ErrNotRecent) {
			again := reply.Link{Label: "Sign in again", URL: v.loginURL(v.caller.Identity.Provider, next, true)}
			v.links = append([]reply.Link{again}, v.links...)
		}
		return err
	}
	return v.begin(login.Intent{Next: next, Link: true})
}

func (v *visit) begin(intent login.Intent) error {
	v.links = []reply.Link{{Label: "Try again", URL: v.loginURL("", intent.Next, intent.Fresh)}}
	attempt, first, err := v.web.Login.Begin(v.ctx(), v.Env, v.provider, intent, v.visitor())
	if err != nil {
		return err
	}
	signed, err := attempt.Sign(v.Env)
	if err != nil {
		return err
	}
	v.Env.StateCookies.Add(v.W, v.R, attempt.Token, signed, login.StateLife)
	if attempt.Password {
		v.passwordForm(http.StatusOK, attempt, first.Fields, "")
		return nil
	}
	v.leave(core.Redirect{URL: first.URL, Form: first.Form})
	return nil
}

// leave sends the browser to an IdP.
func (v *visit) leave(to core.Redirect) {
	if len(to.Form) > 0 {
		v.Post(reply.Form{Action: to.URL, Values: to.Form})
		return
	}
	v.Redirect(to.URL)
}

type passwordView struct {
	Label, Action, State, Problem string
	Fields                        []fieldView
	// Other leads to the chooser, if there is a choice.
	Other string
}

type fieldView struct {
	core.Field
	Value string
	Focus bool
}

func (v *visit) passwordForm(status int, attempt login.Attempt, fields []core.Field, problem string) {
	form := passwordView{
		Label: v.provider.Label, Action: v.Env.Base + "/callback/" + v.provider.ID, State: attempt.Token, Problem: problem,
	}
	focused := false
	for _, field := range fields {
		shown := fieldView{Field: field}
		if !field.Secret {
			shown.Value = v.R.PostForm.Get(field.Name)
		}
		shown.Focus = !focused && shown.Value == ""
		focused = focused || shown.Focus
		form.Fields = append(form.Fields, shown)
	}
	title := "Sign in"
	if attempt.Link {
		title = "Link to your account"
	} else if v.soleProvider() == "" {
		form.Other = v.loginURL("", attempt.Next, attempt.Fresh)
	}
	v.Page(status, reply.Page{Template: "password", Title: title, Data: form, Leaves: true})
}
