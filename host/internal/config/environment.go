package config

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/config/document"
)

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,62}$`)

// Instance returns what p's plugin is told, except for its configuration and storage.
func (e *Environment) Instance(p *Provider) core.Instance {
	base := ""
	if e.URL != nil {
		base = e.URL.String()
	}
	return core.Instance{
		Environment:    e.Name,
		ID:             p.ID,
		CallbackURL:    base + "/callback/" + p.ID,
		MetadataURL:    base + "/metadata/" + p.ID,
		LogoutURL:      base + "/logout/" + p.ID,
		InsecureHTTP:   e.InsecureHTTP,
		RequestHeaders: p.RequestHeaders.Names,
	}
}

func checkName(v document.Value, name string) bool {
	if !validName.MatchString(name) {
		v.Fail("a name has up to 63 lower-case letters, digits, - and _, and starts with a letter or a digit")
		return false
	}
	return true
}

func decodeEnvironment(r *document.Reader, logos logoCache, name string, v document.Value, insecureHTTP bool) *Environment {
	if own := v.Get("insecure_http"); own.IsSet() {
		insecureHTTP = own.IsTrue()
	}
	e := &Environment{
		Name:         name,
		URL:          baseURL(v.Get("url"), insecureHTTP),
		InsecureHTTP: insecureHTTP,
		Branding:     decodeBranding(r, logos, v.Get("branding")),
		Session:      decodeSession(v.Get("session")),
		Tokens:       decodeTokens(v.Get("tokens")),
		Roles:        map[string]*Role{},
		Apps:         map[string]*App{},
		Clients:      map[string]*App{},
	}
	e.TrustedOrigins = origins(v.Get("trusted_origins"), insecureHTTP)

	e.Factors = decodeFactors(v.Get("factors"), e.URL)
	names := ruleNames{
		providers: keysOf(v.Get("providers")), roles: keysOf(v.Get("roles")),
		claims: map[string]bool{}, factors: e.Factors, factorByIdP: map[string]bool{},
		readImage: func(path document.Value) logoFile { return logos.read(r, path) },
	}
	if len(names.providers.list) == 0 {
		v.Warn("has no providers, so nobody can sign in")
	}
	for id, provider := range v.Get("providers").All() {
		if provider.IsSet() && checkName(provider, id) {
			e.Providers = append(e.Providers, decodeProvider(id, provider, names))
		}
	}
	e.Factors.Admin = names.demand(v.Get("factors").Get("admin"), nil)
	for name, role := range v.Get("roles").All() {
		if role.IsSet() && checkName(role, name) {
			e.Roles[name] = names.decodeRole(role)
		}
	}
	for name, app := range v.Get("apps").All() {
		if app.IsSet() && checkName(app, name) {
			e.addApp(decodeApp(name, app, names, insecureHTTP))
		}
	}
	// Every field has a JSON form, and maps are written in order of key.
	withoutLogo := *e
	withoutLogo.Branding.Logo = nil
	encoded, _ := json.Marshal(withoutLogo)
	e.Fingerprint = fingerprint(append(encoded, e.Branding.logoDigest...))
	return e
}

func (e *Environment) addApp(app *App) {
	if app.URL != nil {
		e.Apps[app.Name] = app
	}
	if app.OIDC != nil {
		e.Clients[app.Name] = app
	}
}

func fingerprint(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// nameSet holds a map's keys, both in the order written and for lookup.
type nameSet struct {
	list []string
	has  map[string]bool
}

func keysOf(v document.Value) nameSet {
	names := nameSet{has: map[string]bool{}}
	for name := range v.All() {
		names.list, names.has[name] = append(names.list, name), true
	}
	return names
}

// label reads text that pages show.
func label(v document.Value) string {
	shown := strings.TrimSpace(v.Text)
	if strings.ContainsFunc(shown, unicode.IsControl) {
		v.Fail("must be one line, with no control characters")
	}
	return shown
}

func decodeSession(v document.Value) Session {
	return Session{
		Lifetime: positiveDuration(v.Get("lifetime")),
		Idle:     duration(v.Get("idle")),
		Strict:   v.Get("same_site").Text == "strict",
		Refresh:  positiveDuration(v.Get("refresh")),
		Recent:   positiveDuration(v.Get("recent")),
	}
}

func decodeTokens(v document.Value) Tokens {
	tokens := Tokens{
		ConfirmWithin:  positiveDuration(v.Get("confirm_within")),
		AccessLifetime: positiveDuration(v.Get("access_lifetime")),
		KeyRotation:    duration(v.Get("key_rotation")),
	}
	if tokens.AccessLifetime > time.Hour {
		v.Get("access_lifetime").Fail("must be at most 1h, since an access JWT cannot be revoked")
	}
	if tokens.KeyRotation < tokens.AccessLifetime {
		v.Get("key_rotation").Fail("must be no less than access_lifetime")
	}
	return tokens
}
