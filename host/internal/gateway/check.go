package gateway

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// original is the request that a proxy asks about.
type original struct{ method, host, uri string }

// Each check reads only the headers that its proxy sets. Another family's would
// come from the visitor.
func nginxOriginal(header http.Header) (original, bool) {
	_, rest, _ := strings.Cut(only(header, "X-Original-Url"), "://")
	slash := strings.IndexByte(rest, '/')
	if slash < 0 {
		return original{}, false
	}
	asked := original{method: only(header, "X-Original-Method"), host: rest[:slash], uri: rest[slash:]}
	return asked, asked.method != ""
}

func forwardOriginal(header http.Header) (original, bool) {
	asked := original{
		method: only(header, "X-Forwarded-Method"),
		host:   only(header, "X-Forwarded-Host"),
		uri:    only(header, "X-Forwarded-Uri"),
	}
	return asked, asked.method != "" && asked.host != "" && asked.uri != ""
}

// only returns a header's value, or "" unless it has exactly one.
func only(header http.Header, name string) string {
	if values := header[name]; len(values) == 1 {
		return values[0]
	}
	return ""
}

// CheckForward answers Caddy and Traefik, which show the visitor any refusal.
func (g *Gateway) CheckForward(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	app, uri, verdict := g.check(r, snapshot, forwardOriginal, true)
	if verdict.Err != nil {
		g.Refuse(w, r, app, uri, verdict)
		return
	}
	// Unlike nginx, these proxies may keep the visitor's own value of a header that is left out.
	w.Header()["Cookie"], w.Header()["Authorization"] = blank, blank
	pass(w, r, app, verdict)
}

// CheckNginx answers auth_request, which looks at nothing but status and headers.
func (g *Gateway) CheckNginx(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	app, uri, verdict := g.check(r, snapshot, nginxOriginal, true)
	if verdict.Err == nil {
		pass(w, r, app, verdict)
		return
	}
	refusal := g.reply(w, r, app).Note(verdict.Err)
	if refusal.Is(fault.ErrNotSignedIn) {
		w.Header().Set("Location", app.Origin+"/_foyer/start?"+url.Values{"next": {uri}}.Encode())
	}
	w.WriteHeader(refusal.Status)
}

// ExplainNginx gives the visitor the reply that auth_request throws away.
func (g *Gateway) ExplainNginx(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot) {
	app, uri, verdict := g.check(r, snapshot, nginxOriginal, false)
	if verdict.Err == nil {
		verdict = Verdict{Err: fault.ErrUnavailable.Because("nginx refused a request that passes now; see its error log")}
	}
	g.Refuse(w, r, app, uri, verdict)
}

var (
	errNotProxy   = fault.Forbidden("Only a trusted proxy may ask this.").Because("the peer is not in trusted_proxies")
	errNoOriginal = fault.Invalid("", "The proxy must describe the original request, in one of each of its headers.")
)

func (g *Gateway) check(
	r *http.Request, snapshot *live.Snapshot, read func(http.Header) (original, bool), count bool,
) (*live.App, string, Verdict) {
	if !snapshot.FromProxy(r) {
		return nil, "", Verdict{Err: errNotProxy}
	}
	asked, complete := read(r.Header)
	if !complete {
		return nil, "", Verdict{Err: errNoOriginal}
	}
	app := snapshot.App(asked.host)
	if app == nil {
		return nil, "", Verdict{Err: fault.Forbidden("There is no app at this address.").Because("no app has the host %q", asked.host)}
	}
	// A check cannot take a header out of the request, so it refuses the request.
	for name := range r.Header {
		if app.IsIdentityHeader(name) {
			return app, asked.uri, Verdict{Err: fault.Forbidden("The request may not carry the header %s.", name)}
		}
	}
	path, _, _ := strings.Cut(asked.uri, "?")
	req := access.Request{Method: asked.method, Path: path, Header: r.Header}
	if count {
		return app, asked.uri, g.Judge(r.Context(), app, req)
	}
	return app, asked.uri, g.judge(r.Context(), app, req, false)
}

var blank = []string{""}

// pass sends every identity header, even an empty one, and the visitor's
// credentials less Foyer's own.
func pass(w http.ResponseWriter, r *http.Request, app *live.App, verdict Verdict) {
	header := w.Header()
	for i, name := range app.IdentityHeaders {
		if verdict.stamp == nil {
			header[name] = blank
		} else {
			header[name] = verdict.stamp.Values[i : i+1 : i+1]
		}
	}
	if cookies := cookie.Others(r.Header); cookies != "" {
		header["Cookie"] = []string{cookies}
	}
	if values := authorization(r.Header, verdict.stamp); len(values) > 0 {
		header["Authorization"] = values
	}
	w.WriteHeader(http.StatusOK)
}
