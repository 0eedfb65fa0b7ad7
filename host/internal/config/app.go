package config

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const minAppSecret = 16

var (
	headerName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)
	// routePattern is a router's syntax, which as a plain path would guard nothing.
	routePattern = regexp.MustCompile(`[{}<>|^]|/:\w+(/|$)|\.\+|\]\+|\$$`)
)

// A misspelt method would leave a path unguarded, so only these are taken.
var methods = []string{
	"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY",
	"PROPFIND", "PROPPATCH", "MKCOL", "MKCALENDAR", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT", "SEARCH", "PURGE",
}

// Headers that belong to HTTP, to proxies or to Foyer, in folded form.
var (
	reservedHeaders = []string{
		"connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "expect",
		"host", "cookie", "set-cookie", "location", "origin", "cache-control", "forwarded", "x-real-ip", "x-csrf-token",
	}
	reservedPrefixes = []string{"proxy-", "content-", "sec-", "x-forwarded-", "x-original-", "x-user-", "x-foyer-"}
	// These name a person, as oauth2-proxy's do, and say nothing about the request's way.
	forwardedIdentity = []string{"x-forwarded-user", "x-forwarded-email", "x-forwarded-groups", "x-forwarded-preferred-username"}
)

func decodeApp(name string, v value, names scope, insecureHTTP bool) *App {
	app := &App{
		Name:      name,
		URL:       origin(v.get("url"), insecureHTTP),
		Secret:    v.get("secret").secret(),
		Allow:     names.rule(v.get("allow")),
		Public:    listOf(v.get("public"), publicPath),
		Rules:     listOf(v.get("rules"), decodePathRule),
		ShareHost: v.get("share_host").isTrue(),
	}
	switch upstream := v.get("upstream"); {
	case upstream.text == "":
	case upstream.text == "builtin:whoami":
		app.Whoami = true
	case strings.HasPrefix(upstream.text, "builtin:"):
		upstream.fail("the only built-in app is builtin:whoami")
	default:
		app.Upstream = httpURL(upstream)
	}
	if secret := v.get("secret"); secret.set() {
		longSecret(secret, minAppSecret)
	}
	if groups := v.get("pass_groups"); groups.set() {
		app.PassGroups = append([]string{}, listOf(groups, names.groupPattern)...)
	} else if groups.written {
		groups.fail("has no value; write [] to pass no groups, or remove the key to pass all")
	}
	decodeHeaders(app, v)
	return app
}

func (s scope) groupPattern(v value) (string, bool) {
	prefix, wildcard := strings.CutSuffix(v.text, "*")
	if strings.Contains(prefix, "*") {
		v.fail("%s may have a * only at its end", v.shown())
		return "", false
	}
	if wildcard {
		return v.text, true
	}
	return s.prefixed(v)
}

func decodeHeaders(app *App, v value) {
	var taken []string
	claim := func(at value, name string) string {
		// Many backends read - and _ alike.
		folded := strings.ReplaceAll(strings.ToLower(name), "_", "-")
		reserved := slices.ContainsFunc(reservedPrefixes, func(prefix string) bool { return strings.HasPrefix(folded, prefix) })
		switch {
		case !headerName.MatchString(name):
			at.fail("a header's name has only letters, digits, - and _")
		case reserved && !slices.Contains(forwardedIdentity, folded) || slices.Contains(reservedHeaders, folded):
			at.fail("%s belongs to HTTP, to proxies or to Foyer; choose another name, such as Remote-User", name)
		case slices.Contains(taken, folded):
			at.fail("%s is named twice", name)
		}
		taken = append(taken, folded)
		return http.CanonicalHeaderKey(name)
	}
	for name, field := range v.get("headers").all() {
		if app.Headers == nil {
			app.Headers = map[string]string{}
		}
		if strings.EqualFold(name, "Authorization") {
			field.fail("Authorization can carry only a JWT; write jwt_header: Authorization")
		}
		app.Headers[claim(field, name)] = field.text
	}
	if header := v.get("jwt_header"); header.text != "" {
		app.JWTHeader = claim(header, header.text)
	}
}

func decodePathRule(v value) (PathRule, bool) {
	path, _ := appPath(v.get("path"))
	require, _ := decodePermission(v.get("require"))
	return PathRule{Path: path, Methods: listOf(v.get("methods"), method), Require: require}, true
}

func method(v value) (string, bool) {
	name := strings.ToUpper(strings.TrimSpace(v.text))
	known := slices.Contains(methods, name)
	if !known {
		v.fail("%s is not an HTTP method%s", v.shown(), Suggest(name, methods))
	}
	return name, known
}

func publicPath(v value) (string, bool) {
	if v.text == "/" {
		v.warn("/ is a prefix, so every path that no rule covers is public, not just the home page")
	}
	return appPath(v)
}

// appPath refuses a path that would not match what its author meant.
func appPath(v value) (string, bool) {
	path := v.text
	segments := strings.Split(path, "/")
	switch {
	case !strings.HasPrefix(path, "/"):
		v.fail("%s must start with /", v.shown())
	case strings.Contains(path, "*"):
		v.fail("%s has a wildcard; to match all below a path, end it with /", v.shown())
	case strings.ContainsAny(path, `?#;\%`) || strings.ContainsFunc(path, unicode.IsControl):
		v.fail(`%s must be a plain, decoded path, with none of ? # ; \ %%`, v.shown())
	case routePattern.MatchString(path):
		v.fail("%s looks like a pattern, but paths are matched as written; give the part before it", v.shown())
	case strings.TrimSpace(path) != path || strings.Contains(path, " /") || strings.Contains(path, ",/"):
		v.fail("%s has a stray space or comma; write several paths as a list", v.shown())
	case strings.Contains(path, "//") || slices.Contains(segments, ".") || slices.Contains(segments, ".."):
		v.fail("%s has an empty or a dot segment", v.shown())
	default:
		return path, true
	}
	return "", false
}
