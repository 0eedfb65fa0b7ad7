package config

import (
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/config/document"

	"golang.org/x/net/idna"

	"github.com/foyer-auth/foyer/core"
)

var (
	hostName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)
	basePath = regexp.MustCompile(`^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*$`)
)

// httpURL returns text, which is from v, as a URL in its one canonical form, or nil. Messages
// never quote it, since it might hold a password.
func httpURL(v document.Value, text string) *url.URL {
	u, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "":
		v.Fail("must be a URL that starts with https:// or http://")
		return nil
	case u.User != nil || u.RawQuery != "" || u.Fragment != "":
		v.Fail("must not hold a name, a password, a query or a fragment")
		return nil
	}
	if strings.Contains(u.Host, "*") {
		v.Fail("may have a * only as the whole first label of an app's url, as in https://*.preview.example.com")
		return nil
	}
	host, ok := canonicalHost(u.Hostname())
	if !ok {
		v.Fail("has a host name that is not valid")
		return nil
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil || port == 0 {
			v.Fail("has a port that is not between 1 and 65535")
			return nil
		}
		if usual := u.Scheme == "https" && port == 443 || u.Scheme == "http" && port == 80; !usual {
			host += ":" + strconv.FormatUint(port, 10)
		}
	}
	return &url.URL{
		Scheme: u.Scheme, Host: host,
		Path: strings.TrimRight(u.Path, "/"), RawPath: strings.TrimRight(u.RawPath, "/"),
	}
}

// canonicalHost spells a host as a browser sends it.
func canonicalHost(host string) (string, bool) {
	if addr, err := netip.ParseAddr(host); err == nil && addr.Is6() {
		return "[" + addr.String() + "]", addr.Zone() == ""
	}
	host = strings.TrimSuffix(LowerASCII(host), ".")
	if hostName.MatchString(host) {
		return host, true
	}
	// Encoding takes quadratic time, and DNS allows only 253 bytes of the result.
	if len(host) > 1024 {
		return "", false
	}
	host, err := idna.Lookup.ToASCII(host)
	return host, err == nil && hostName.MatchString(host)
}

// LowerASCII lower-cases only A to Z. [strings.ToLower] would turn the Kelvin sign into k.
func LowerASCII(s string) string {
	var lowered []byte
	for i := range len(s) {
		if c := s[i]; 'A' <= c && c <= 'Z' {
			if lowered == nil {
				lowered = []byte(s)
			}
			lowered[i] = c + 'a' - 'A'
		}
	}
	if lowered == nil {
		return s
	}
	return string(lowered)
}

// publicURL reads a URL that browsers send cookies to, so it needs https.
func publicURL(v document.Value, insecureHTTP bool) *url.URL {
	u := httpURL(v, v.Text)
	if u != nil && u.Scheme == "http" && !insecureHTTP && !core.IsLoopback(u.Hostname()) {
		v.Fail("plain http to %s is unsafe; use https, or set insecure_http: true", u.Hostname())
	}
	return u
}

func baseURL(v document.Value, insecureHTTP bool) *url.URL {
	u := publicURL(v, insecureHTTP)
	switch {
	case u == nil:
	case u.RawPath != "" || !basePath.MatchString(u.Path):
		v.Fail("its path may hold only letters, digits, dots, -, _ and ~ between single slashes")
	case strings.HasPrefix(u.Path+"/", "/_foyer/"):
		v.Fail("the path /_foyer is reserved")
	}
	return u
}

func origin(v document.Value, insecureHTTP bool) *url.URL {
	u := publicURL(v, insecureHTTP)
	if u != nil && u.Path != "" {
		v.Fail("must be an origin such as https://app.example.com, with no path")
	}
	return u
}

func origins(list document.Value, insecureHTTP bool) []string {
	return document.ListOf(list, func(item document.Value) (string, bool) {
		if u := origin(item, insecureHTTP); u != nil {
			return u.String(), true
		}
		return "", false
	})
}

// appOrigin reads an origin whose first label may be *.
func appOrigin(v document.Value, insecureHTTP bool) *url.URL {
	scheme, parent, wildcard := strings.Cut(v.Text, "://*.")
	if !wildcard {
		return origin(v, insecureHTTP)
	}
	node := *v.Node
	node.Text, v.Node = scheme+"://"+parent, &node
	u := origin(v, insecureHTTP)
	if u == nil {
		return nil
	}
	if _, err := netip.ParseAddr(u.Hostname()); err == nil {
		v.Fail("has a * before an IP address; a wildcard needs a domain name")
	}
	u.Host = "*." + u.Host
	return u
}

// MatchesWildcard reports whether host is a wildcard's host with one label in place of the *.
// Both are in canonical form.
func MatchesWildcard(wildcard, host string) bool {
	const maxLabel = 63
	parent, isWildcard := strings.CutPrefix(wildcard, "*")
	label, below := strings.CutSuffix(host, parent)
	return isWildcard && below && label != "" && len(label) <= maxLabel &&
		strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") == ""
}

func hasOtherApp(e *Environment, name string) bool {
	return len(e.Apps) > 1 || len(e.Clients) > 1 || len(e.Clients) == 1 && e.Clients[name] == nil
}

// checkHosts checks that no two environments or apps have the same URL, and that
// no app shares a host name with a sign-in page unless the operator has accepted that.
func checkHosts(c *Config, environments document.Value) {
	bases := map[string]string{}
	// Cookies ignore ports, so this goes by host name alone.
	signInHosts := map[string][]string{}
	for name, v := range environments.All() {
		e := c.Environments[name]
		if e == nil || e.URL == nil {
			continue
		}
		base := e.URL.Host + e.URL.Path
		if other, taken := bases[base]; taken {
			v.Get("url").Fail("is also the url of environment %s; give each its own host or path", other)
		}
		bases[base] = name
		signInHosts[e.URL.Hostname()] = append(signInHosts[e.URL.Hostname()], name)
	}

	owners := map[string]string{}
	for name, v := range environments.All() {
		e := c.Environments[name]
		for appName, written := range v.Get("apps").All() {
			if e == nil || e.Apps[appName] == nil {
				continue
			}
			app := e.Apps[appName]
			if other, taken := owners[app.URL.Host]; taken {
				written.Get("url").Fail("is also the url of %s; give each app its own host or port", other)
			}
			owners[app.URL.Host] = written.Key
			if app.ShareHost {
				continue
			}
			for _, neighbour := range signInHosts[app.URL.Hostname()] {
				if neighbour != name || hasOtherApp(e, appName) {
					written.Get("url").Fail("shares its host name with the url of environment %s, so the app could act "+
						"as anyone who visits it; give it its own host name, or set share_host: true", neighbour)
					break
				}
			}
		}
	}
}
