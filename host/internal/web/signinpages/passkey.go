package signinpages

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/web"
)

const passkeySignInPath = "/account/passkey-sign-in"

// passkeyOffer lets a sign-in page take a passkey as the whole sign-in.
type passkeyOffer struct{ Action, Options string }

// offerPasskey returns nil unless one of the providers has passkey_sign_in. It stores nothing.
func (r request) offerPasskey(intent signin.Intent, providers ...*config.Provider) *passkeyOffer {
	if intent.Link || !slices.ContainsFunc(providers, func(p *config.Provider) bool { return p.PasskeySignIn }) {
		return nil
	}
	// The cookie ties each challenge to this browser. Tabs share it.
	browser := r.Env.PasskeyCookie.Get(r.R.Header)
	if len(browser) != len(keys.Random()) {
		browser = keys.Random()
	}
	r.Env.PasskeyCookie.Set(r.W, browser, time.Hour)
	_, query, _ := strings.Cut(r.LoginURL("", intent.Next, intent.Fresh), "?")
	return &passkeyOffer{Action: r.Env.Base + passkeySignInPath + "?" + query, Options: factor.SignInOptions(r.Env, signInBrowser(browser))}
}

// signInBrowser keeps a cookie's value, which the visitor chooses, from naming a session or an attempt.
func signInBrowser(cookie string) string { return "sign-in " + cookie }

func signInWithPasskey(r request) error {
	intent, err := r.intent(r.R.URL)
	if err != nil {
		return err
	}
	r.Links = []reply.Link{{Label: "Try again", URL: r.LoginURL("", intent.Next, intent.Fresh)}}
	if err := cmp.Or(web.CheckOrigin(r.R, r.Env), r.ParseForm(), r.IdentifyBrowser()); err != nil {
		return err
	}
	browser := signInBrowser(r.Env.PasskeyCookie.Get(r.R.Header))
	outcome, err := r.SignIn.WithPasskey(r.Ctx(), r.Env, intent, browser, r.R.PostForm.Get("passkey"), r.Visitor())
	if err != nil {
		return err
	}
	return r.finishSignIn(outcome)
}
