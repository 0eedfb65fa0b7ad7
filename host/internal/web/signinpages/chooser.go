package signinpages

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// inPlaceField marks the password form of the page that lists the providers. That form has no
// attempt until it is posted, so looking at the page starts nothing and counts against no limit.
const inPlaceField = "foyer_in_place"

// ProviderChoice is a provider as the chooser and the API list it.
type ProviderChoice struct {
	ID        string `json:"id"`
	Label     string `json:"label"`
	LoginURL  string `json:"login_url"`
	Available bool   `json:"available"`

	Icon     config.Icon `json:"-"`
	LastUsed bool        `json:"-"`
}

// ProviderChoices lists the ways to sign in.
func ProviderChoices(r *web.Request, intent signin.Intent) []ProviderChoice {
	choices := []ProviderChoice{}
	for _, provider := range r.Env.Providers {
		remote := r.Env.Provider(provider.ID).Remote
		status, icon := remote.Status(), provider.Icon
		if icon.Data == nil {
			icon = config.Icon{Data: []byte(remote.Info().Icon), Type: "image/svg+xml"}
		}
		choices = append(choices, ProviderChoice{
			ID: provider.ID, Label: provider.Label, Available: status.Available || !status.Tried, Icon: icon,
			LoginURL: r.LoginURL(provider.ID, intent.Next, intent.Fresh), LastUsed: r.Env.LastUsedCookie.Get(r.R.Header) == provider.ID,
		})
	}
	return choices
}

type chooserView struct {
	App       *config.App
	Providers []ProviderChoice
	// Password is the provider whose form is shown, if just one has a password form.
	Password *ProviderChoice
	Action   string
	Fields   []fieldView
	Passkey  *passkeyOffer
}

func chooseProvider(r request) error {
	intent, err := r.intent(r.R.URL)
	if err != nil {
		return err
	}
	if err := r.IdentifyBrowser(); err != nil {
		return err
	}
	switch sole := r.SoleProvider(); {
	case r.ReloadForStrictCookie():
	case r.Caller != nil && !intent.Fresh:
		r.Redirect(intent.Next)
	case sole != "":
		r.Redirect(r.LoginURL(sole, intent.Next, intent.Fresh))
	default:
		r.showChooser(intent)
	}
	return nil
}

func (r request) showChooser(intent signin.Intent) {
	view := chooserView{App: r.AppBehind(intent.Next), Providers: ProviderChoices(r.Request, intent),
		Passkey: r.offerPasskey(intent, r.Env.Providers...)}
	if provider, form := r.SignIn.SolePasswordForm(r.Ctx(), r.Env); provider != nil {
		at := slices.IndexFunc(view.Providers, func(choice ProviderChoice) bool { return choice.ID == provider.ID })
		view.Password = new(view.Providers[at])
		view.Providers = slices.Delete(view.Providers, at, at+1)
		_, query, _ := strings.Cut(view.Password.LoginURL, "?")
		view.Action, view.Fields = r.Env.Base+"/callback/"+provider.ID+"?"+query, r.fieldViews(form,
			true, view.Passkey != nil, &fault.Error{})
		// On a phone, focus would hide the other ways behind a keyboard.
		for i := range view.Fields {
			view.Fields[i].Focus = view.Fields[i].Focus && view.Password.LastUsed
		}
	}
	r.Page(http.StatusOK, reply.Page{
		Template: "chooser", Title: "Sign in", Data: view, Script: view.Passkey != nil, FormLeavesSite: view.Passkey != nil ||
			view.Password != nil,
	})
}

// answerInPlace begins an attempt and answers its first step, which is the chooser's form.
func (r request) answerInPlace(cb core.Callback, reposted bool) error {
	intent, err := r.intent(r.R.URL)
	if err != nil {
		return err
	}
	if reposted || web.CheckOrigin(r.R, r.Env) != nil {
		return fault.ErrInvalidState.Because("the answer was not posted from Foyer's own form")
	}
	attempt, _, err := r.SignIn.Begin(r.Ctx(), r.Env, r.Provider, intent, r.Visitor())
	if err != nil {
		return err
	}
	if !attempt.IsPassword() {
		return fault.ErrInvalidState.Because("%s takes no password", r.Provider.ID)
	}
	cb.Form.Del(inPlaceField)
	cb.Form.Set("state", attempt.Token)
	cb.Query, cb.RawQuery, cb.Header = url.Values{}, "", r.Provider.RequestHeadersOf(r.R)
	outcome, refused := r.SignIn.Complete(r.Ctx(), r.Env, attempt, cb, r.Visitor())
	if refused != nil {
		// The provider's own page shows the refusal, and takes the next try.
		if err := r.setStateCookie(attempt, true); err != nil {
			return err
		}
	}
	return r.afterStep(attempt, outcome, refused)
}
