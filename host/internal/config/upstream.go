package config

import (
	"crypto/x509"
	"encoding/pem"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/config/document"
)

// maxSocketPath is what Linux allows.
const maxSocketPath = 107

// decodeUpstreams reads the keys that say how Foyer reaches an app.
func decodeUpstreams(app *App, v document.Value) {
	add := func(at document.Value, route Route) {
		if slices.ContainsFunc(app.Routes, func(other Route) bool { return other.Path == route.Path }) {
			at.Fail("%s/ already has an upstream", route.Path)
		}
		app.Routes = append(app.Routes, route)
	}
	if upstream := v.Get("upstream"); upstream.Text != "" {
		add(upstream, Route{Upstream: upstreamURL(upstream)})
	}
	for _, route := range v.Get("routes").All() {
		if !route.IsSet() {
			continue
		}
		upstream := upstreamURL(route.Get("upstream"))
		if path, ok := appPath(route.Get("path")); ok {
			if strings.HasPrefix(path+"/", "/_foyer/") {
				route.Get("path").Fail("the path /_foyer is reserved")
			}
			path = strings.TrimSuffix(path, "/")
			add(route.Get("path"), Route{Path: path, Upstream: upstream, StripPath: route.Get("strip_path").IsTrue()})
		}
	}
	slices.SortStableFunc(app.Routes, func(a, b Route) int { return len(b.Path) - len(a.Path) })

	app.UpstreamTimeout = duration(v.Get("upstream_timeout"))
	if limit := v.Get("max_waiting"); limit.IsSet() {
		if app.MaxWaiting = nonNegativeInt(limit); limit.Text == "0" {
			limit.Fail("must be more than zero; remove the key for the default, a share of the limit on open files")
		}
	}
	if host := v.Get("upstream_host"); host.Text != "" {
		app.UpstreamHost = hostAndPort(host)
	}
	if ca := v.Get("upstream_ca"); ca.IsSet() {
		app.UpstreamCA = certificates(ca)
		if !slices.ContainsFunc(app.Routes, func(r Route) bool { return r.Upstream != nil && r.Upstream.Scheme == "https" }) {
			ca.Warn("has no effect, as no upstream of this app starts with https://")
		}
	}
	if !app.IsProxied() && (app.UpstreamHost != "" || app.UpstreamTimeout > 0 || app.MaxWaiting > 0) {
		v.Warn("has no upstream, so upstream_host, upstream_timeout and max_waiting have no effect")
	}
}

// upstreamURL is nil for builtin:whoami.
func upstreamURL(v document.Value) *url.URL {
	text := strings.TrimSpace(v.Text)
	switch scheme, rest, _ := strings.Cut(text, ":"); LowerASCII(scheme) {
	case "builtin":
		if rest != "whoami" {
			v.Fail("the only built-in app is builtin:whoami")
		}
	case "unix":
		path, ok := strings.CutPrefix(rest, "//")
		if !ok || !strings.HasPrefix(path, "/") || strings.HasSuffix(path, "/") || len(path) > maxSocketPath {
			v.Fail("must be unix:// and a socket's absolute path of at most %d bytes, as in unix:///run/app.sock", maxSocketPath)
		}
		return &url.URL{Scheme: "unix", Path: path}
	case "h2c":
		u := httpURL(v, "http:"+rest)
		if u != nil {
			u.Scheme = "h2c"
		}
		return u
	case "http", "https":
		return httpURL(v, text)
	default:
		v.Fail("must be a URL that starts with https:// or http://, or with h2c:// or unix://")
	}
	return nil
}

func hostAndPort(v document.Value) string {
	text := strings.TrimSpace(v.Text)
	if strings.ContainsAny(text, "/?#@ ") {
		v.Fail("must be a host name such as app.internal, with or without a port")
		return ""
	}
	u := httpURL(v, "http://"+text)
	switch {
	case u == nil:
		return ""
	case strings.HasSuffix(text, ":80"): // the default only for http
		return u.Host + ":80"
	}
	return u.Host
}

// certificates returns the certificates of a PEM text, without anything else that it holds.
func certificates(v document.Value) string {
	var text, kept []byte
	for line := range strings.Lines(v.Text) {
		text = append(append(text, strings.TrimSpace(line)...), '\n') // a pasted certificate is often indented
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		if _, err := x509.ParseCertificate(block.Bytes); err != nil {
			v.Fail("holds a certificate that cannot be read: %v", err)
		}
		kept = append(kept, pem.EncodeToMemory(block)...)
	}
	const begin = "BEGIN CERTIFICATE-"
	switch written := strings.Count(v.Text, begin); {
	case written == 0:
		v.Fail("holds no PEM certificate; to read one from a file, write ${file:ca.pem}")
	case written != strings.Count(string(kept), begin):
		v.Fail("holds a certificate that is cut short, or has lost its line breaks")
	}
	return string(kept)
}
