package web

import (
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
)

const csrfField = "csrf_token"

var errCSRF = fault.New(http.StatusForbidden, "csrf",
	"This request did not come from one of our pages, or the page is out of date. Reload it and try again.")

// CheckCSRF refuses a change that comes with a cookie but not from a page of the
// caller's own. app is nil on Foyer's own routes.
func CheckCSRF(r *http.Request, env *live.Env, app *live.App, caller *credential.Caller) error {
	safe := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions
	if safe || !caller.NeedsCSRF() {
		return nil
	}
	if err := CheckOrigin(r, env); err != nil {
		return err
	}
	given := r.Header.Get("X-CSRF-Token")
	if given == "" {
		if err := r.ParseForm(); err != nil {
			return bodyFault(err)
		}
		given = r.PostFormValue(csrfField)
	}
	if !keys.Equal(given, caller.CSRFToken(app)) {
		return errCSRF.Because("the CSRF token is missing or wrong")
	}
	return nil
}

// CheckOrigin is all that can be checked before there is a session.
func CheckOrigin(r *http.Request, env *live.Env) error {
	if err := env.CrossOrigin.Check(r); err != nil {
		return errCSRF.Because("%w", err)
	}
	return nil
}
