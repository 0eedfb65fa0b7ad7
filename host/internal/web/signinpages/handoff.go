package signinpages

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// startHandoff runs on the app's host, for a proxy that can only redirect.
func startHandoff(r request) error {
	r.Links = []reply.Link{{Label: "Sign in", URL: r.App.Origin + "/_foyer/start"}}
	uri := cmp.Or(nextParameter(r.R.URL), "/")
	path, _, _ := strings.Cut(uri, "?")
	demand := demandOf(r.R.URL.Query()).And(access.Demand(r.App.App, access.Request{Method: http.MethodGet, Path: path}))
	signIn, err := handoff.Start(r.W, r.R, r.Store, r.App, uri, demand)
	if err != nil {
		return err
	}
	r.Redirect(signIn)
	return nil
}

// demandOf is the second factor that a query asks for, if any.
func demandOf(query url.Values) config.Demand {
	demand, _ := config.ParseDemand(query.Get(handoff.DemandParameter))
	return demand
}

var challengeForm = regexp.MustCompile(`^[0-9a-f]{64}$`)

// grantHandoff runs on Foyer's host, where the session cookie is.
func grantHandoff(r request) error {
	if err := r.IdentifyBrowser(); err != nil {
		return err
	}
	return r.handOff(r.R.URL.RawQuery)
}

// maySkipRedirect reports whether the request that a redirect to one of our own URLs would bring differs only in its URL.
func (r request) maySkipRedirect() bool {
	return r.R.Method == http.MethodGet && !r.WantsJSON && !r.Env.Session.Strict
}

// handOff serves the hand-off that a query asks for.
func (r request) handOff(rawQuery string) error {
	query, _ := url.ParseQuery(rawQuery)
	here := r.Env.Base + "/handoff?" + rawQuery
	app, challenge := r.Snapshot.AppOf(r.Env.App(query.Get("app")), query.Get("host")), query.Get("challenge")
	if app == nil || app.SharesSessionCookie || !challengeForm.MatchString(challenge) {
		return fault.Invalid("", "This link is incomplete. Open the app again.")
	}
	if r.Caller == nil {
		provider := r.Env.Provider(r.SoleProvider())
		if provider == nil || provider.StartsWithForm() || !r.maySkipRedirect() {
			return fault.ErrNotSignedIn
		}
		r.Provider = provider
		return r.start(&url.URL{RawQuery: url.Values{"next": {here}}.Encode()})
	}
	// Someone whom the app refuses anyway goes on, to be told so.
	demand := demandOf(query)
	if access.CheckFactor(demand, &r.Caller.Principal, r.Env.Now()) != nil && r.Caller.Meets(&app.Allow) {
		r.Redirect(handoff.StepUpURL(r.Env, here, demand))
		return nil
	}
	code, err := handoff.NewCode(app, r.Caller, challenge, query.Get("to"))
	if err != nil {
		return err
	}
	r.Redirect(app.Origin + "/_foyer/handoff?code=" + code)
	return nil
}

// finishHandoff runs on the app's host again.
func finishHandoff(r request) error {
	r.Links = []reply.Link{{Label: "Try again", URL: r.App.Origin + "/"}}
	next, err := handoff.Finish(r.W, r.R, r.Store, r.App, r.R.URL.Query().Get("code"))
	if err != nil {
		return err
	}
	r.RedirectWithCookies(next)
	return nil
}

// followLink leads to a long link that was stored for the length of a sign-in.
func followLink(r request) error {
	r.Links = []reply.Link{{Label: "Go to the home page", URL: r.App.Origin + "/"}}
	link, err := handoff.StoredLink(r.Ctx(), r.Store, r.App, r.R.URL.Query().Get("id"))
	if err != nil {
		return err
	}
	r.Redirect(link)
	return nil
}

// confirmSignedIn ends the sign-in that a page with an unsent form opened in a new tab.
func confirmSignedIn(r request) error {
	if err := r.IdentifyBrowser(); err != nil {
		return err
	}
	if r.Caller == nil {
		r.Refuse(fault.ErrNotSignedIn, reply.Link{Label: "Sign in", URL: handoff.StartURL(r.App, handoff.SignedInRoute, 0)})
		return nil
	}
	r.Message(http.StatusOK, "You are signed in", reply.Message{
		Text: "Close this tab to go back to your form, and send it again.", Who: r.Caller.DisplayName(),
	})
	return nil
}

// returnURL checks where a person asked to go after signing in, and shortens a long link of an app.
func (r request) returnURL(raw string) (string, error) {
	next, err := access.ReturnURL(r.Snapshot.Hosts, r.Env.Environment, raw)
	if err != nil || len(next) <= handoff.MaxShortLink {
		return next, err
	}
	_, rest, _ := strings.Cut(next, "://")
	host, _, _ := strings.Cut(rest, "/")
	app := r.Snapshot.App(host)
	if app == nil || app.Env != r.Env || !strings.HasPrefix(next, app.Origin+"/") {
		return next, nil
	}
	uri, err := handoff.Shorten(r.Ctx(), r.Store, app, rest[len(host):])
	return app.Origin + uri, err
}
