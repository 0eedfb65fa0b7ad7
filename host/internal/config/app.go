package config

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/foyer-auth/foyer/host/internal/config/document"
	"github.com/foyer-auth/foyer/host/internal/identity"
)

const minAppSecretLength = 16

var (
	headerName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)
	// routePattern is a router's syntax, which taken as a literal path would match no request.
	routePattern = regexp.MustCompile(`[{}<>|^]|/:\w+(/|$)|\.\+|\]\+|\$$`)

	cacheDirective  = regexp.MustCompile(`([\w-]+)(?:=(?:\d+|"[\w, -]*"))?`)
	cacheDirectives = regexp.MustCompile(fmt.Sprintf(`^%s(?: *, *%[1]s)*$`, cacheDirective))
)

// From RFC 9111, 8246 and 5861.
var knownCacheDirectives = []string{
	"private", "no-cache", "no-store", "max-age", "must-revalidate", "public", "s-maxage", "proxy-revalidate",
	"no-transform", "must-understand", "immutable", "stale-while-revalidate", "stale-if-error",
}

// A misspelt method would leave a path unguarded, so only these are accepted.
var methods = []string{
	"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY",
	"PROPFIND", "PROPPATCH", "MKCOL", "MKCALENDAR", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT", "SEARCH", "PURGE",
}

// Headers that belong to HTTP, to proxies or to Foyer, in lower case with - for _.
var (
	reservedHeaders = []string{
		"connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "expect",
		"host", "cookie", "set-cookie", "location", "origin", "cache-control", "forwarded", "x-real-ip", "x-csrf-token",
	}
	reservedPrefixes = []string{"proxy-", "content-", "sec-", "x-forwarded-", "x-original-", "x-user-", "x-foyer-"}
	// These are allowed despite their prefix: oauth2-proxy uses them for the identity, and apps expect them.
	forwardedIdentityHeaders = []string{"x-forwarded-user", "x-forwarded-email", "x-forwarded-groups", "x-forwarded-preferred-username"}
)

func decodeApp(name string, v document.Value, names ruleNames, insecureHTTP bool) *App {
	app := &App{
		Name:           name,
		Title:          label(v.Get("label")),
		Icon:           names.icon(v.Get("icon")),
		OIDC:           decodeClient(v, names, insecureHTTP),
		Secret:         v.Get("secret").Secret(),
		Allow:          names.appRule(v.Get("allow")),
		Public:         document.ListOf(v.Get("public"), publicPath),
		PublicNetworks: document.ListOf(v.Get("public_networks"), network),
		Rules:          document.ListOf(v.Get("rules"), names.pathRule),
		CORSOrigins:    origins(v.Get("cors_origins"), insecureHTTP),
		BasicAuth:      v.Get("basic_auth").IsTrue(),
		CacheControl:   cacheControl(v.Get("cache_control")),
		PlainGroups:    names.providerIDs(v.Get("plain_groups"), "to pass groups with their prefix"),
		ShareHost:      v.Get("share_host").IsTrue(),
	}
	app.SecondFactor = names.demand(v.Get("second_factor"), app.Allow.Providers)
	if address := v.Get("url"); address.IsSet() {
		app.URL = appOrigin(address, insecureHTTP)
	}
	decodeUpstreams(app, v)
	if len(app.PlainGroups) > 1 {
		v.Get("plain_groups").Warn("the app cannot tell these providers' groups apart, so groups of the same name give the same access")
	}
	if secret := v.Get("secret"); secret.IsSet() {
		checkSecretLength(secret, minAppSecretLength)
	}
	if groups := v.Get("pass_groups"); groups.IsSet() {
		app.PassGroups = append([]string{}, document.ListOf(groups, names.groupPattern)...)
	} else if groups.Written {
		groups.Fail("has no value; write [] to pass no groups, or remove the key to pass all")
	}
	decodeHeaders(app, v, names)
	return app
}

// cacheControl refuses what browsers would ignore, since the reply would then be cached unchecked.
func cacheControl(v document.Value) string {
	text := strings.TrimSpace(v.Text)
	if text == "" {
		return ""
	}
	if !cacheDirectives.MatchString(text) {
		v.Fail(`must be directives with commas between them, such as "private, no-store", or "" for none`)
		return ""
	}
	for _, directive := range cacheDirective.FindAllStringSubmatch(text, -1) {
		if !slices.Contains(knownCacheDirectives, LowerASCII(directive[1])) {
			v.Fail(`%q is not a directive for replies; use %s, or "" for none`, directive[1], strings.Join(knownCacheDirectives, ", "))
		}
	}
	return text
}

// IsWildcard reports whether the app has many host names.
func (a *App) IsWildcard() bool { return strings.HasPrefix(a.URL.Host, "*.") }

// Label names the app in a refusal: by its label, or else by its host if it has one.
func (a *App) Label() string {
	if a.URL == nil || a.Title != "" {
		return a.DisplayName()
	}
	return a.URL.Host
}

// DisplayName names the app on a page.
func (a *App) DisplayName() string { return cmp.Or(a.Title, a.Name) }

// IsMethod reports whether an upper-case word is an HTTP method.
func IsMethod(name string) bool { return slices.Contains(methods, name) }

// IsProxied reports whether Foyer serves the app, and not another proxy.
func (a *App) IsProxied() bool { return len(a.Routes) > 0 }

// UsesNetworks reports whether a decision about the app depends on the client's address.
func (a *App) UsesNetworks() bool {
	return len(a.PublicNetworks) > 0 || len(a.Allow.Networks) > 0 ||
		slices.ContainsFunc(a.Rules, func(rule PathRule) bool { return rule.Allow != nil && len(rule.Allow.Networks) > 0 })
}

func (s ruleNames) groupPattern(v document.Value) (string, bool) {
	prefix, wildcard := strings.CutSuffix(v.Text, "*")
	if strings.Contains(prefix, "*") {
		v.Fail("%s may have a * only at its end", v.Quoted())
		return "", false
	}
	if wildcard {
		return v.Text, true
	}
	return s.qualifiedName(v)
}

// ClaimPrefix starts a value of headers that names one of the claims in a provider's keep_claims.
const ClaimPrefix = "claim:"

var headerFields = identity.FieldNames()

func headerField(v document.Value, names ruleNames) string {
	if claim, ok := strings.CutPrefix(v.Text, ClaimPrefix); ok {
		if !names.claims[claim] {
			v.Fail("no provider keeps that claim; list it in a provider's keep_claims")
		}
		return v.Text
	}
	field := strings.ToLower(strings.TrimSpace(v.Text))
	if !slices.Contains(headerFields, field) {
		v.Fail("%s is not one of %s or claim:NAME%s", v.Quoted(), strings.Join(headerFields, ", "), document.Suggest(field, headerFields))
	}
	return field
}

func decodeHeaders(app *App, v document.Value, names ruleNames) {
	taken := map[string]bool{}
	reserve := func(at document.Value, name string) string {
		// Many backends read - and _ alike.
		folded := strings.ReplaceAll(strings.ToLower(name), "_", "-")
		reserved := slices.ContainsFunc(reservedPrefixes, func(prefix string) bool { return strings.HasPrefix(folded, prefix) })
		switch {
		case !headerName.MatchString(name):
			at.Fail("a header's name has only letters, digits, - and _")
		case reserved && !slices.Contains(forwardedIdentityHeaders, folded) || slices.Contains(reservedHeaders, folded):
			at.Fail("%s belongs to HTTP, to proxies or to Foyer; choose another name, such as Remote-User", name)
		case taken[folded]:
			at.Fail("%s is named twice", name)
		}
		taken[folded] = true
		return http.CanonicalHeaderKey(name)
	}
	for name, field := range v.Get("headers").All() {
		if app.Headers == nil {
			app.Headers = map[string]string{}
		}
		if strings.EqualFold(name, "Authorization") {
			field.Fail("Authorization can carry only a JWT; write jwt_header: Authorization")
		}
		app.Headers[reserve(field, name)] = headerField(field, names)
	}
	if header := v.Get("jwt_header"); header.Text != "" {
		app.JWTHeader = reserve(header, header.Text)
	}
}

func (s ruleNames) pathRule(v document.Value) (PathRule, bool) {
	rule := PathRule{Methods: document.ListOf(v.Get("methods"), method)}
	rule.Path, _ = appPath(v.Get("path"))
	allow, require := v.Get("allow"), v.Get("require")
	if allow.Written {
		rule.Allow = new(s.appRule(allow))
	}
	if require.Written {
		rule.Require, _ = decodePermission(require)
	}
	before := v.Report.Count()
	rule.SecondFactor = s.demand(v.Get("second_factor"), nil)
	if !allow.Written && !require.Written && rule.SecondFactor == 0 && v.Report.Count() == before && !v.HasInvalid() {
		v.Fail("needs require, allow or second_factor")
	}
	return rule, true
}

func method(v document.Value) (string, bool) {
	name := strings.ToUpper(strings.TrimSpace(v.Text))
	known := IsMethod(name)
	if !known {
		v.Fail("%s is not an HTTP method%s", v.Quoted(), document.Suggest(name, methods))
	}
	return name, known
}

func publicPath(v document.Value) (string, bool) {
	if v.Text == "/" {
		v.Warn("/ is a prefix, so every path that no rule covers is public, not just the home page")
	}
	return appPath(v)
}

// appPath refuses a path that would not match what its author meant.
func appPath(v document.Value) (string, bool) {
	path := v.Text
	segments := strings.Split(path, "/")
	switch {
	case !strings.HasPrefix(path, "/"):
		v.Fail("%s must start with /", v.Quoted())
	case strings.Contains(path, "*"):
		v.Fail("%s has a wildcard; to match all below a path, end it with /", v.Quoted())
	case strings.ContainsAny(path, `?#;\%`) || strings.ContainsFunc(path, unicode.IsControl):
		v.Fail(`%s must be a plain, decoded path, with none of ? # ; \ %%`, v.Quoted())
	case routePattern.MatchString(path):
		v.Fail("%s looks like a pattern, but paths are matched as written; give the part before it", v.Quoted())
	case strings.TrimSpace(path) != path || strings.Contains(path, " /") || strings.Contains(path, ",/"):
		v.Fail("%s has a stray space or comma; write several paths as a list", v.Quoted())
	case strings.Contains(path, "//") || slices.Contains(segments, ".") || slices.Contains(segments, ".."):
		v.Fail("%s has an empty or a dot segment", v.Quoted())
	default:
		return path, true
	}
	return "", false
}
