package gateway

import (
	"cmp"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// Headers that an app may believe to come from its proxy. With the last two,
// some frameworks would serve another path than the one that was judged.
var proxyHeaders = []string{
	credential.TokenHeader, "Proxy", "Forwarded", "X-Real-Ip", "X-Original-Method", "X-Original-Url", "X-Rewrite-Url",
}

// X-Auth-Request- is oauth2-proxy's prefix, which an app that has moved here may still trust.
var proxyHeaderPrefixes = []string{"X-Forwarded-", "X-Auth-Request-"}

func isProxyHeader(name string) bool {
	hasPrefix := func(prefix string) bool {
		return len(name) > len(prefix) && backend.LooksLike(name[:len(prefix)], prefix)
	}
	return slices.ContainsFunc(proxyHeaderPrefixes, hasPrefix) ||
		slices.ContainsFunc(proxyHeaders, func(own string) bool { return backend.LooksLike(name, own) })
}

// mayBeTrailer refuses the fields that must not reach an app which takes trailers for headers.
// Trailers come after the request has been judged.
func mayBeTrailer(app *live.App, name string) bool {
	return httpguts.ValidTrailerHeader(name) && name != "Cookie" &&
		!isProxyHeader(name) && !app.IsIdentityHeader(name) && !access.IsMethodOverride(name)
}

// rewrite runs after ReverseProxy has dropped the headers that Connection names.
func (p *proxiedRequest) rewrite(pr *httputil.ProxyRequest) {
	out := pr.Out
	out.URL, out.Host = upstreamURL(p.route.Upstream, p.path), cmp.Or(p.app.UpstreamHost, p.app.URL.Host)
	out.URL.RawQuery, out.URL.ForceQuery = strings.ReplaceAll(pr.In.URL.RawQuery, " ", "%20"), pr.In.URL.ForceQuery

	if p.upload != nil {
		p.upload.attach(out)
	} else {
		out.Trailer = nil
	}

	header := out.Header
	for name := range header {
		if isProxyHeader(name) {
			delete(header, name)
		}
	}
	// After any other upgrade, such as h2c, further requests would pass unjudged.
	if header["Upgrade"] != nil && !isWebSocketUpgrade(header) {
		delete(header, "Upgrade")
		delete(header, "Connection")
	}
	setAppHeaders(header, p.app, p.decision)

	forwarded := []string{p.snapshot.ClientAddress(pr.In).String(), p.app.URL.Host, p.app.URL.Scheme}
	header["X-Forwarded-For"] = forwarded[0:1:1]
	header["X-Forwarded-Host"] = forwarded[1:2:2]
	header["X-Forwarded-Proto"] = forwarded[2:3:3]
	if p.route.StripPath && p.route.Path != "" {
		header.Set("X-Forwarded-Prefix", (&url.URL{Path: p.route.Path}).EscapedPath())
	}
}

func isWebSocketUpgrade(header http.Header) bool {
	return strings.EqualFold(header.Get("Upgrade"), "websocket")
}

// setAppHeaders gives a request the verified identity headers, and removes Foyer's
// credentials.
func setAppHeaders(header http.Header, app *live.App, decision Decision) {
	for name := range header {
		if app.IsIdentityHeader(name) {
			delete(header, name)
		}
	}
	delete(header, credential.TokenHeader)
	if cookies := cookie.Others(header); cookies != "" {
		header["Cookie"] = []string{cookies}
	} else {
		delete(header, "Cookie")
	}
	if values := authorization(header, decision.headers); len(values) > 0 {
		header["Authorization"] = values
	} else {
		delete(header, "Authorization")
	}
	addSignedHeaders(header, app, decision.headers)
}

func addSignedHeaders(header http.Header, app *live.App, signed *credential.SignedHeaders) {
	if signed == nil {
		return
	}
	for i, name := range app.IdentityHeaders {
		if signed.Values[i] != "" {
			header[name] = signed.Values[i : i+1 : i+1]
		}
	}
}
