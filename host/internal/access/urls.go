package access

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
)

// maxReturnPath bounds the path and query to return to after a sign-in. Proxies allow a
// request line about as much.
const maxReturnPath = 8 << 10

// ErrLongURL refuses a return URL that a sign-in cannot carry.
var ErrLongURL = fault.New(http.StatusRequestURITooLong, "url_too_long",
	"The address is too long to carry through a sign-in. Sign in first, then open it again.")

// Origin returns scheme://host[:port] of a URL from the configuration.
func Origin(u *url.URL) string { return u.Scheme + "://" + u.Host }

// HostKey is the form in which hosts are compared: lower case, with no trailing
// dot and no default port.
func HostKey(hostport string) string {
	hostport = config.LowerASCII(hostport)
	name, port := splitHost(hostport)
	switch {
	case port == ":80" || port == ":443":
		return name
	case len(name)+len(port) == len(hostport):
		return hostport
	}
	return name + port
}

// HostName is [HostKey] without any port.
func HostName(hostport string) string {
	name, _ := splitHost(config.LowerASCII(hostport))
	return name
}

func splitHost(hostport string) (name, port string) {
	name = hostport
	if colon := strings.LastIndexByte(name, ':'); colon > strings.LastIndexByte(name, ']') {
		name, port = name[:colon], name[colon:]
	}
	return strings.TrimSuffix(name, "."), port
}

// ReturnURL checks where a person asked to go after signing in: a path on
// Foyer's host, or a URL of Foyer, one of its apps or a trusted origin. The
// result is absolute, and starts with an origin from the configuration.
func ReturnURL(hosts Hosts, env *config.Environment, raw string) (string, error) {
	origin, path := Origin(env.URL), raw
	if !strings.HasPrefix(raw, "/") {
		scheme, rest, _ := strings.Cut(raw, "://")
		end := strings.IndexAny(rest+"/", "/?#")
		origin, path = knownOrigin(hosts, env, config.LowerASCII(scheme), rest[:end]), "/"+strings.TrimPrefix(rest[end:], "/")
	} else if strings.HasPrefix(raw, "//") || strings.HasPrefix(raw, `/\`) {
		origin = ""
	}
	if origin == "" {
		return "", fault.Invalid("next", "The address to return to is not one of this site's apps.")
	}
	path, err := ReturnPath(path)
	if err != nil {
		return "", err
	}
	return origin + path, nil
}

// ReturnPath checks a path and query that will be put after a known origin.
func ReturnPath(raw string) (string, error) {
	if !strings.HasPrefix(raw, "/") || strings.ContainsFunc(raw, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return "", fault.Invalid("next", "The address to return to is malformed.")
	}
	var escaped strings.Builder
	for i := range len(raw) {
		if c := raw[i]; c > '~' || c == ' ' || c == '"' || c == '<' || c == '>' {
			escaped.WriteString(url.PathEscape(raw[i : i+1]))
		} else {
			escaped.WriteByte(c)
		}
	}
	if escaped.Len() > maxReturnPath {
		return "", ErrLongURL.Because("the address is over the limit of %d bytes", maxReturnPath)
	}
	return escaped.String(), nil
}

func knownOrigin(hosts Hosts, env *config.Environment, scheme, host string) string {
	host = HostKey(host)
	origin := scheme + "://" + host
	if origin == Origin(env.URL) || slices.Contains(env.TrustedOrigins, origin) {
		return origin
	}
	// HostKey drops :80 and :443 whatever the scheme, and without the wrong one the origin would be another.
	if app := hosts.Find(host); app.App != nil && app.Env == env.Name && app.URL.Scheme == scheme && app.URL.Host == HostKey(app.URL.Host) {
		return origin
	}
	return ""
}
