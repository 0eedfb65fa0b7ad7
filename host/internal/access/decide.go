package access

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
)

// Request is what a decision looks at.
type Request struct {
	Method string
	// Path is still percent-encoded, exactly as the app will get it, with no query.
	Path   string
	Header http.Header
	// Client is in no network if it is the zero value.
	Client netip.Addr
	// Now is the time against which the age of a second factor is measured.
	Now time.Time
}

// Decide allows or refuses a request to an app. The proxy, the checks and the middleware all
// call it. who is nil for a visitor who is not signed in.
//
// A nil error lets the request through. identified is false if it passes only because it is
// public or a preflight, and the app must then get no identity.
func Decide(env *config.Environment, app *config.App, who *Principal, req Request) (identified bool, err error) {
	if isPreflight(app, req) {
		return false, nil
	}
	var path requestPath
	if len(app.Rules) > 0 || len(app.Public) > 0 {
		path = parsePath(req.Path)
	}
	err = checkPrincipal(env, app, who, req)
	restricted, demand := false, app.SecondFactor
	for i := range app.Rules {
		if rule := &app.Rules[i]; applies(rule, &path, req) {
			if restricted, demand = true, demand.And(rule.SecondFactor); err == nil {
				err = checkPathRule(app, rule, who, req.Client)
			}
		}
	}
	// Last, so that nobody is asked for a factor only to be refused.
	if err == nil {
		err = CheckFactor(demand, who, req.Now)
	}
	if err != nil && !restricted && isPublic(app, &path, req) {
		return false, nil
	}
	return err == nil, err
}

// IsProtected reports whether a request needs a sign-in.
func IsProtected(app *config.App, req Request) bool {
	_, err := Decide(nil, app, nil, req) // the environment matters only for someone who is signed in
	return err != nil
}

func isPublic(app *config.App, path *requestPath, req Request) bool {
	return slices.ContainsFunc(app.Public, path.isPublic) || inNetworks(app.PublicNetworks, req.Client)
}

func applies(rule *config.PathRule, path *requestPath, req Request) bool {
	return path.mayReach(rule.Path) && (path.ambiguity == anyPath || matchesMethod(rule.Methods, req))
}

// CORSOrigin returns a request's Origin if it is one of the app's cors_origins, or else "".
func CORSOrigin(app *config.App, header http.Header) string {
	if len(app.CORSOrigins) == 0 {
		return ""
	}
	if origin := header["Origin"]; len(origin) == 1 && slices.Contains(app.CORSOrigins, origin[0]) {
		return origin[0]
	}
	return ""
}

// isPreflight accepts only what a browser sends, since anyone can write such a request.
func isPreflight(app *config.App, req Request) bool {
	return req.Method == http.MethodOptions && CORSOrigin(app, req.Header) != "" &&
		req.Header.Get("Access-Control-Request-Method") != "" && !overridesMethod(req.Header) && !IsWebSocket(req.Header)
}

// Many frameworks let one of these headers replace a request's method.
var methodOverrides = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}

func matchesMethod(methods []string, req Request) bool {
	method := strings.ToUpper(req.Method)
	return len(methods) == 0 ||
		slices.Contains(methods, method) ||
		method == http.MethodHead && slices.Contains(methods, http.MethodGet) ||
		overridesMethod(req.Header)
}

func overridesMethod(header http.Header) bool {
	for name := range header {
		if IsMethodOverride(name) {
			return true
		}
	}
	return false
}

// IsMethodOverride reports whether an app may take a header of this name for the request's method.
func IsMethodOverride(name string) bool {
	return slices.ContainsFunc(methodOverrides, func(known string) bool { return backend.LooksLike(name, known) })
}

func checkPrincipal(env *config.Environment, app *config.App, who *Principal, req Request) error {
	if who == nil {
		return fault.ErrNotSignedIn
	}
	if err := checkAllow(app, who, req.Client); err != nil {
		return err
	}
	if IsWebSocket(req.Header) && !fromOwnPage(env, app, req.Header) {
		return fault.New(http.StatusForbidden, "cross_origin", "A page on another site may not open this WebSocket.")
	}
	return nil
}

func checkPathRule(app *config.App, rule *config.PathRule, who *Principal, client netip.Addr) error {
	if rule.Require != "" && !who.Can(rule.Require) {
		return fault.New(http.StatusForbidden, CodeNotAllowed, "This needs the permission %s.", rule.Require).
			Because("%s", who.CheckPermission(ruleKey(app, rule)+".require", rule.Require).Refusal(who))
	}
	if rule.Allow != nil && !admits(rule.Allow, who, client) {
		return refusalBy(rule.Allow, who, client, ruleKey(app, rule)+".allow", rule.Path)
	}
	return nil
}

// CheckApp refuses a principal who may not use the app at all from an address, whatever the path.
func CheckApp(app *config.App, who *Principal, client netip.Addr, now time.Time) error {
	if err := checkAllow(app, who, client); err != nil {
		return err
	}
	return CheckFactor(app.SecondFactor, who, now)
}

func checkAllow(app *config.App, who *Principal, client netip.Addr) error {
	if who.Scopes != nil && !who.Scopes.Allows(permission.App(app.Name)) {
		return fault.New(http.StatusForbidden, CodeNotAllowed, "The token lacks the scope %s.", permission.App(app.Name))
	}
	if !admits(&app.Allow, who, client) {
		return refusalBy(&app.Allow, who, client, "apps."+app.Name+".allow", app.Label())
	}
	return nil
}

// MayEnter reports whether an app's allow admits the principal, for deciding what to offer them.
func (p *Principal) MayEnter(app *config.App, client netip.Addr) bool {
	return admits(&app.Allow, p, client)
}

func admits(rule *config.Rule, who *Principal, client netip.Addr) bool {
	return who.Meets(rule) && (len(rule.Networks) == 0 || inNetworks(rule.Networks, client))
}

// refusalBy tells the person what is guarded, and the log which rule at which key refused them.
func refusalBy(rule *config.Rule, who *Principal, client netip.Addr, key, guarded string) error {
	cause := who.CheckRule(key, rule, client).Refusal(who)
	if !who.Meets(rule) {
		return fault.New(http.StatusForbidden, CodeNotAllowed, "Your account has no access to %s.", guarded).Because("%s", cause)
	}
	refusal := fault.New(http.StatusForbidden, CodeNotAllowed, "There is no access to %s from your network.", guarded)
	if !client.IsValid() {
		return refusal.Because("the rule has networks, and X-Forwarded-For names no client outside trusted_proxies: %s", cause)
	}
	return refusal.Because("%s is not in the rule's networks: %s", client, cause)
}

func inNetworks(networks []netip.Prefix, client netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(client) })
}

// IsWebSocket recognises a WebSocket handshake, even in a forward-auth check, from which the
// proxy has dropped Upgrade.
func IsWebSocket(header http.Header) bool {
	return header["Upgrade"] != nil || header["Sec-Websocket-Version"] != nil || header["Sec-Websocket-Key"] != nil
}

// fromOwnPage checks a WebSocket's Origin. Browsers always send that header, so a request
// without it comes from a program, and passes.
func fromOwnPage(env *config.Environment, app *config.App, header http.Header) bool {
	return !slices.ContainsFunc(header["Origin"], func(origin string) bool {
		return origin != Origin(app.URL) && !slices.Contains(env.TrustedOrigins, origin)
	})
}
