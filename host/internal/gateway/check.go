package gateway

import (
	"net/http"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// originalRequest is the request that a proxy asks about.
type originalRequest struct{ method, host, uri string }

// Each check reads only the headers that its own kind of proxy sets. That proxy passes on the
// other kind's headers from the visitor, who could forge them.
func nginxOriginal(header http.Header) (originalRequest, bool) {
	_, rest, _ := strings.Cut(singleValue(header, "X-Original-Url"), "://")
	slash := strings.IndexByte(rest, '/')
	if slash < 0 {
		return originalRequest{}, false
	}
	original := originalRequest{method: singleValue(header, "X-Original-Method"), host: rest[:slash], uri: rest[slash:]}
	return original, original.method != ""
}

func forwardOriginal(header http.Header) (originalRequest, bool) {
	original := originalRequest{
		method: singleValue(header, "X-Forwarded-Method"),
		host:   singleValue(header, "X-Forwarded-Host"),
		uri:    singleValue(header, "X-Forwarded-Uri"),
	}
	return original, original.method != "" && original.host != "" && original.uri != ""
}

// singleValue returns a header's value, or "" unless it has exactly one.
func singleValue(header http.Header, name string) string {
	if values := header[name]; len(values) == 1 {
		return values[0]
	}
	return ""
}

// CheckForward answers a proxy that shows the visitor any refusal.
func (g *Gateway) CheckForward(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	// Such a proxy may keep the visitor's own value of a header that is left out.
	g.checkForward(w, r, snapshot, blank)
}

// CheckTraefik is CheckForward without empty headers, which Traefik would pass on to the app.
func (g *Gateway) CheckTraefik(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	g.checkForward(w, r, snapshot, nil)
}

func (g *Gateway) checkForward(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot, absent []string) {
	original, complete := forwardOriginal(r.Header)
	app, decision := g.check(r, snapshot, original, complete, true)
	if decision.Err != nil {
		g.Refuse(w, r, app, original.method, original.uri, decision)
		return
	}
	if absent != nil {
		w.Header()["Cookie"], w.Header()["Authorization"] = absent, absent
	}
	writeAllowed(w, r, app, decision, absent)
}

// CheckNginx answers auth_request, which looks at nothing but status and headers.
func (g *Gateway) CheckNginx(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	original, complete := nginxOriginal(r.Header)
	app, decision := g.check(r, snapshot, original, complete, true)
	if decision.Err == nil {
		writeAllowed(w, r, app, decision, blank)
		return
	}
	out := g.reply(w, r, app)
	if fault.Of(decision.Err).Status == http.StatusUnauthorized {
		offerBasic(w, r, app)
		demand := demandOf(app, original.method, original.uri, r.Header)
		w.Header().Set("Location", handoff.StartURL(app, g.returnPath(out, original), demand))
	}
	w.WriteHeader(out.LogRefusal(decision.Err).Status)
}

// returnPath is where a sign-in should lead, for an nginx that redirects to the check's Location.
func (g *Gateway) returnPath(out *reply.Writer, original originalRequest) string {
	opensPage := original.method == http.MethodGet || original.method == http.MethodHead
	if opensPage && len(original.uri) <= maxLinkInQuery {
		return original.uri
	}
	if opensPage && !out.WantsJSON {
		if short, err := handoff.Shorten(out.R.Context(), g.store, out.App, original.uri); err == nil {
			return short
		}
	}
	return "/"
}

// ExplainNginx gives the visitor the reply that auth_request throws away. With the query
// "refused", nginx says that it was the check that refused, and not a directive such as deny.
func (g *Gateway) ExplainNginx(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	original, complete := nginxOriginal(r.Header)
	app, decision := g.check(r, snapshot, original, complete, false)
	switch {
	case decision.Err != nil:
	case r.URL.RawQuery == "refused":
		decision = Decision{Err: fault.ErrUnavailable.Because("nginx refused what Foyer now allows; see its error log")}
	default:
		decision = Decision{Err: fault.Forbidden("The web server refused this request.").Because("nginx refused what Foyer allows")}
	}
	g.Refuse(w, r, app, original.method, original.uri, decision)
}

var (
	errNotProxy    = fault.Forbidden("Only a trusted proxy may ask this.").Because("the peer is not in trusted_proxies")
	errFromVisitor = errNotProxy.Because("the check came on a host name that visitors use, and Foyer itself proxies the app; " +
		"remove the app's upstream, or send the check with another Host")
	errNoOriginal = fault.Invalid("", "The proxy must describe the original request, and send each of those headers exactly once.")
)

func (g *Gateway) check(r *http.Request, snapshot *live.Snapshot, original originalRequest, complete, count bool) (*live.App, Decision) {
	if !snapshot.FromProxy(r) {
		return nil, Decision{Err: errNotProxy}
	}
	if !complete {
		return nil, Decision{Err: errNoOriginal}
	}
	app := snapshot.App(original.host)
	if app == nil {
		return nil, Decision{Err: fault.Forbidden("There is no app at this address.").Because("no app has the host %q", original.host)}
	}
	if mayComeFromVisitor(r, snapshot, app) {
		return nil, Decision{Err: errFromVisitor}
	}
	// A check cannot remove a forged header from the request, so it refuses the request.
	for name := range r.Header {
		if app.IsIdentityHeader(name) {
			return app, Decision{Err: fault.Forbidden("The request may not carry the header %s.", name)}
		}
	}
	path, _, _ := strings.Cut(original.uri, "?")
	req := access.Request{Method: original.method, Path: path, Header: r.Header}
	if app.UsesNetworks() {
		req.Client = snapshot.NetworkAddress(r)
	}
	if count {
		return app, g.Authorize(r.Context(), app, req)
	}
	return app, g.decide(r.Context(), app, req, false)
}

// mayComeFromVisitor recognises a check that a plain balancer has passed on. Its reply would
// show a page's script the visitor's signature and HttpOnly cookies.
func mayComeFromVisitor(r *http.Request, snapshot *live.Snapshot, about *live.App) bool {
	if about.IsProxied() {
		return snapshot.VisitorsUse(r.Host)
	}
	at := snapshot.App(r.Host)
	return at != nil && at.IsProxied()
}

var blank = []string{""}

// writeAllowed sends the identity headers, with absent for an empty one, and the visitor's
// cookies and Authorization without Foyer's own.
func writeAllowed(w http.ResponseWriter, r *http.Request, app *live.App, decision Decision, absent []string) {
	header := w.Header()
	for i, name := range app.IdentityHeaders {
		if decision.headers != nil && decision.headers.Values[i] != "" {
			header[name] = decision.headers.Values[i : i+1 : i+1]
		} else if absent != nil {
			header[name] = absent
		}
	}
	if cookies := cookie.Others(r.Header); cookies != "" {
		header["Cookie"] = []string{cookies}
	}
	if values := authorization(r.Header, decision.headers); len(values) > 0 {
		header["Authorization"] = values
	}
	w.WriteHeader(http.StatusOK)
}
