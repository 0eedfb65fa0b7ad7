package web

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// visit is one request to one of Foyer's own routes.
type visit struct {
	*reply.Writer
	web      *Web
	snapshot *live.Snapshot
	// provider is the one that the path names.
	provider *live.Provider
	// caller is set by identify, and nil for a visitor who is not signed in.
	caller *session.Caller
	// needs is the permission that the caller was found to hold, if one was required.
	needs string
	// links are offered if the visit is refused.
	links []reply.Link
}

func (v *visit) ctx() context.Context { return v.R.Context() }

// identify finds out who is signed in, if anyone. It fails only in an outage.
func (v *visit) identify() (err error) {
	if v.App != nil {
		v.caller, err = v.web.Sessions.AtApp(v.ctx(), v.App, v.R.Header, time.Now(), true)
	} else {
		v.caller, err = v.web.Sessions.AtFoyer(v.ctx(), v.Env, v.R.Header)
	}
	if errors.Is(err, fault.ErrNotSignedIn) {
		return nil
	}
	return err
}

// identifyBrowser is identify for the routes where a token has no place.
func (v *visit) identifyBrowser() error {
	err := v.identify()
	if v.caller != nil && !v.caller.NeedsCSRF() {
		return fault.Forbidden("This needs a browser's login, not a token.")
	}
	return err
}

// require refuses anyone who is not signed in or lacks a permission, which may be
// empty, and any change that the caller's browser may have been tricked into.
func (v *visit) require(permission string) error {
	if v.caller == nil {
		return fault.ErrNotSignedIn
	}
	if err := CheckCSRF(v.R, v.Env, v.App, v.caller); err != nil {
		return err
	}
	v.needs = permission
	return v.checkPermission(v.caller)
}

func (v *visit) checkPermission(caller *session.Caller) error {
	if v.needs != "" && !caller.Can(v.needs) {
		return fault.Forbidden("This needs the permission %s.", v.needs)
	}
	return nil
}

// stillAllowed repeats require's judgement on what the database says now.
func (v *visit) stillAllowed(r store.Reader) error {
	now, err := v.caller.Reread(r)
	if err != nil {
		return err
	}
	return v.checkPermission(now)
}

func (v *visit) authorize(permission string) error {
	if err := v.identify(); err != nil {
		return err
	}
	return v.require(permission)
}

func (v *visit) authorizeBrowser() error {
	if err := v.identifyBrowser(); err != nil {
		return err
	}
	return v.require("")
}

// refuse sends a visitor who is not signed in to sign in, if they asked for a
// page, and explains anything else.
func (v *visit) refuse(err error) {
	if !errors.Is(err, fault.ErrNotSignedIn) || v.WantsJSON {
		who := ""
		if v.caller != nil && fault.Of(err).Code == "forbidden" {
			next := v.Env.Home()
			if v.R.Method == http.MethodGet && v.App == nil {
				next = v.ownURL()
			}
			who = v.caller.Display()
			v.links = append(v.links, reply.Link{Label: "Use another account", URL: v.loginURL("", next, true)})
		}
		v.RefuseAs(who, err, v.links...)
		return
	}
	switch {
	case v.R.Method == http.MethodPost:
		v.Refuse(err, reply.Link{Label: "Sign in", URL: v.Env.Base + "/login"})
	case !v.bounce():
		v.Redirect(v.loginURL(v.soleProvider(), v.ownURL(), false))
	}
}

// bounce reloads the page from our own site if a Strict cookie may have been
// withheld, and reports whether it did.
func (v *visit) bounce() bool {
	withheld := v.caller == nil && v.Env.Session.Strict && v.R.Header.Get("Sec-Fetch-Site") == "cross-site"
	if withheld {
		v.Land(v.ownURL())
	}
	return withheld
}

func (v *visit) ownURL() string { return access.Origin(v.Env.URL) + v.R.URL.RequestURI() }

// soleProvider is empty unless there is no choice to make.
func (v *visit) soleProvider() string {
	if len(v.Env.Providers) == 1 {
		return v.Env.Providers[0].ID
	}
	return ""
}

// loginURL leads to a provider, or to the chooser if that is empty.
func (v *visit) loginURL(provider, next string, fresh bool) string {
	query := url.Values{"next": {next}}
	if fresh {
		query.Set("prompt", "login")
	}
	return strings.TrimSuffix(v.Env.Base+"/login/"+provider, "/") + "?" + query.Encode()
}

func (v *visit) visitor() login.Visitor {
	visitor := login.Visitor{Address: v.snapshot.ClientAddress(v.R), UserAgent: v.R.UserAgent(), Reference: v.Reference}
	if v.caller != nil {
		visitor.Login = v.caller.LoginID()
	}
	return visitor
}

// office acts on accounts in the caller's name.
func (v *visit) office() account.Office {
	actor := v.visitor().Actor(v.caller.Account.Subject)
	return account.Office{Store: v.web.Store, Env: v.Env, Actor: actor, Allowed: v.stillAllowed}
}

var errTooLarge = fault.New(http.StatusRequestEntityTooLarge, "too_large", "The request is larger than 1 MiB.")

// bodyFault explains a body that could not be read.
func bodyFault(err error) error {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return errTooLarge
	}
	// The cause is left out: it may quote a password.
	return fault.Invalid("", "The request is malformed.")
}

func (v *visit) parseForm() error {
	if err := v.R.ParseForm(); err != nil {
		return bodyFault(err)
	}
	return nil
}
