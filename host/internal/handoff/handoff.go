// Package handoff carries a session from Foyer's host name to an app's, which
// cannot read the session cookie and so gets a cookie of its own.
package handoff

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	codeLife = time.Minute
	// nonceLife spans the whole sign-in, and a second try at it.
	nonceLife = time.Hour
	// restartInterval keeps a browser that refuses the nonce cookie from restarting for ever.
	restartInterval = time.Minute
)

var errNoCookie = fault.New(http.StatusForbidden, fault.ErrInvalidState.Code,
	"Your browser did not keep this site's cookie. Allow cookies for it, and try again.")

// destination is where a hand-off ends. It travels sealed in the URLs, and not in the nonce's
// cookie, because a sign-in page may be bookmarked or opened in another browser.
type destination struct {
	URI string
	// RestartedAt is in Unix seconds, and zero on the first try.
	RestartedAt int64
}

// DemandParameter carries a [config.Demand] through a sign-in. It only decides whether the
// person is asked for a second factor: the gateway checks for one whatever the URL says.
const DemandParameter = "factor"

func withDemand(query url.Values, demand config.Demand) string {
	if demand != 0 {
		query.Set(DemandParameter, demand.String())
	}
	return query.Encode()
}

// StepUpRoute is the page, below an environment's URL, that asks for a second factor.
const StepUpRoute = "/account/second-factor"

// StepUpURL is an address on Foyer's host that signs the visitor in, asks for a second factor
// unless the session meets the demand, and then leads to next.
func StepUpURL(env *live.Env, next string, demand config.Demand) string {
	return env.Base + StepUpRoute + "?" + withDemand(url.Values{"next": {next}}, demand)
}

func (d destination) seal(app *live.App) string {
	plain := append(binary.AppendVarint(nil, d.RestartedAt), d.URI...)
	return app.Env.Keys.SealText(keys.Link, app.Origin, plain)
}

// openDestination falls back on the home page, as for a URL that was cut short.
func openDestination(app *live.App, encoded string) destination {
	plain, err := app.Env.Keys.OpenText(keys.Link, app.Origin, encoded)
	if err != nil {
		return destination{URI: "/"}
	}
	restartedAt, size := binary.Varint(plain)
	return destination{URI: string(plain[size:]), RestartedAt: restartedAt}
}

// payload is the content of a code that carries a session to an app's host name.
type payload struct {
	SessionID   string    `json:"login"`
	Challenge   string    `json:"challenge"`
	ExpiresAt   time.Time `json:"expires_at"`
	Destination string    `json:"to"`
	FactorAt    int64     `json:"factor_at,omitempty"`
}

// SignedInRoute only says that the visitor is signed in.
const SignedInRoute = "/_foyer/signed-in"

// StartURL is an address on the app's host that signs the visitor in, and then leads to uri.
func StartURL(app *live.App, uri string, demand config.Demand) string {
	return app.Origin + "/_foyer/start?" + withDemand(url.Values{"next": {uri}}, demand)
}

// Start runs on the app's host, and returns the URL that gets the visitor a code, and in the end leads to uri.
func Start(w http.ResponseWriter, r *http.Request, db *store.Store, app *live.App, uri string, demand config.Demand) (string, error) {
	uri, err := Shorten(r.Context(), db, app, uri)
	if err != nil {
		return "", err
	}
	if app.SharesSessionCookie && demand != 0 {
		return StepUpURL(app.Env, app.Origin+uri, demand), nil
	}
	if app.SharesSessionCookie {
		return app.Env.Base + "/login?" + url.Values{"next": {app.Origin + uri}}.Encode(), nil
	}
	return begin(w, r, app, destination{URI: uri}, demand), nil
}

// begin sets a cookie that holds a random nonce. Only the nonce's hash, the challenge, goes into the URL.
func begin(w http.ResponseWriter, r *http.Request, app *live.App, to destination, demand config.Demand) string {
	nonce := keys.Random()
	challenge := credential.Hash(nonce)
	app.NonceCookies.Add(w, r, challenge, nonce, nonceLife)
	query := url.Values{"app": {app.Name}, "challenge": {challenge}, "to": {to.seal(app)}}
	if app.Env.App(app.Name).IsWildcard() {
		query.Set("host", app.URL.Host)
	}
	return app.Env.Base + "/handoff?" + withDemand(query, demand)
}

// NewCode returns a code for one app at one host, and for the browser that holds the
// challenge's nonce. to is the parameter that Start wrote. Nothing is stored until the code is used.
func NewCode(app *live.App, caller *credential.Caller, challenge, to string) (string, error) {
	plain, err := json.Marshal(payload{
		SessionID: caller.SessionID(), FactorAt: caller.FactorAt, Challenge: challenge, ExpiresAt: app.Env.Now().
				Add(codeLife), Destination: to,
	})
	return app.Env.Keys.SealText(keys.Handoff, app.Origin, plain), err
}

// Finish spends a code, sets the app's cookie, and returns the URL that the visitor first asked
// for. In a browser that did not begin the hand-off it sets no such cookie, and returns the URL
// of a new hand-off to the same page.
func Finish(w http.ResponseWriter, r *http.Request, db *store.Store, app *live.App, code string) (string, error) {
	// The code is spent even in the wrong browser. An attacker who holds the nonce may have
	// sent the victim here, and could otherwise take the code from a log and use it.
	h, err := redeem(r.Context(), db, app, code)
	if err != nil {
		return "", err
	}
	to, held := openDestination(app, h.Destination), app.NonceCookies.Member(h.Challenge)
	// Earlier releases put more in the cookie, after a dot.
	if nonce, _, _ := strings.Cut(held.Get(r.Header), "."); nonce == "" || !keys.Equal(credential.Hash(nonce), h.Challenge) {
		now := app.Env.Now()
		if now.Sub(time.Unix(to.RestartedAt, 0)).Abs() < restartInterval {
			return "", errNoCookie.Because("the hand-off's cookie is missing again after a restart")
		}
		return begin(w, r, app, destination{URI: to.URI, RestartedAt: now.Unix()}, 0), nil
	}
	held.Clear(w)
	app.Cookie.Set(w, credential.AppCookieValue(app, h.SessionID, h.FactorAt), app.Env.Session.Lifetime)
	return app.Origin + to.URI, nil
}

func redeem(ctx context.Context, db *store.Store, app *live.App, code string) (payload, error) {
	plain, err := app.Env.Keys.OpenText(keys.Handoff, app.Origin, code)
	if err != nil {
		return payload{}, fault.ErrInvalidState.Because("the hand-off code is forged, or for another app")
	}
	var h payload
	if err := json.Unmarshal(plain, &h); err != nil {
		return payload{}, err
	}
	if app.Env.Now().After(h.ExpiresAt) {
		return payload{}, fault.ErrInvalidState.Because("the hand-off code has expired")
	}
	// This needs no lock, but shares its commit with the sign-ins that it comes beside.
	err = db.OptimisticTx(ctx, app.Env.Name, func(tx *store.ExclusiveTx) error {
		return credential.Spend(tx.Tx, code, h.ExpiresAt)
	})
	if errors.Is(err, credential.ErrSpent) {
		return payload{}, fault.ErrInvalidState.Because("hand-off code: %w", err)
	}
	return h, err
}
