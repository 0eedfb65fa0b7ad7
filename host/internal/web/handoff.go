package web

import (
	"cmp"
	"regexp"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// startHandoff runs on the app's host, for a proxy that can only redirect.
func startHandoff(v *visit) error {
	v.links = []reply.Link{{Label: "Sign in", URL: v.App.Origin + "/_foyer/start"}}
	signIn, err := login.StartHandoff(v.W, v.R, v.App, cmp.Or(nextParameter(v.R.URL), "/"))
	if err != nil {
		return err
	}
	v.Redirect(signIn)
	return nil
}

var challengeForm = regexp.MustCompile(`^[0-9a-f]{64}$`)

// grantHandoff runs on Foyer's host, where the login cookie is.
func grantHandoff(v *visit) error {
	query := v.R.URL.Query()
	app, challenge := v.Env.App(query.Get("app")), query.Get("challenge")
	if app == nil || app.SharesLogin || !challengeForm.MatchString(challenge) {
		return fault.Invalid("", "This link is incomplete. Open the app again.")
	}
	if err := v.authorizeBrowser(); err != nil {
		return err
	}
	code, err := login.HandoffCode(app, v.caller.LoginID(), challenge)
	if err != nil {
		return err
	}
	v.Redirect(app.Origin + "/_foyer/handoff?code=" + code)
	return nil
}

// finishHandoff runs on the app's host again.
func finishHandoff(v *visit) error {
	v.links = []reply.Link{{Label: "Try again", URL: v.App.Origin + "/"}}
	next, err := v.web.Login.FinishHandoff(v.W, v.R, v.App, v.R.URL.Query().Get("code"))
	if err != nil {
		return err
	}
	v.Land(next)
	return nil
}
