package config

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/text"
	"github.com/foyer-auth/foyer/registry"
)

const (
	defaultTitle = "Foyer"
	maxLogo      = 256 << 10
)

var (
	validName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,62}$`)
	colour    = regexp.MustCompile(`^#[0-9a-fA-F]{6}$`)
)

// Instance returns what p's plugin is told, less its configuration and storage.
func (e *Environment) Instance(p *Provider) core.Instance {
	base := ""
	if e.URL != nil {
		base = e.URL.String()
	}
	return core.Instance{
		Environment:  e.Name,
		ID:           p.ID,
		CallbackURL:  base + "/callback/" + p.ID,
		MetadataURL:  base + "/metadata/" + p.ID,
		LogoutURL:    base + "/logout/" + p.ID,
		InsecureHTTP: e.InsecureHTTP,
	}
}

func checkName(v value, name string) bool {
	if !validName.MatchString(name) {
		v.fail("a name has up to 63 lower-case letters, digits, - and _, and starts with a letter or a digit")
		return false
	}
	return true
}

func (l *loader) decodeEnvironment(name string, v value, insecureHTTP bool) *Environment {
	if own := v.get("insecure_http"); own.set() {
		insecureHTTP = own.isTrue()
	}
	e := &Environment{
		Name:         name,
		URL:          baseURL(v.get("url"), insecureHTTP),
		InsecureHTTP: insecureHTTP,
		Branding:     l.decodeBranding(v.get("branding")),
		Session:      decodeSession(v.get("session")),
		Tokens:       decodeTokens(v.get("tokens")),
		Roles:        map[string]*Role{},
		Apps:         map[string]*App{},
	}
	e.TrustedOrigins = listOf(v.get("trusted_origins"), func(item value) (string, bool) {
		if u := origin(item, insecureHTTP); u != nil {
			return u.String(), true
		}
		return "", false
	})

	names := scope{providers: namesIn(v.get("providers")), roles: namesIn(v.get("roles"))}
	if len(names.providers) == 0 {
		v.warn("has no providers, so nobody can sign in")
	}
	for id, provider := range v.get("providers").all() {
		if provider.set() && checkName(provider, id) {
			e.Providers = append(e.Providers, decodeProvider(id, provider, names))
		}
	}
	for name, role := range v.get("roles").all() {
		if role.set() && checkName(role, name) {
			e.Roles[name] = names.decodeRole(role)
		}
	}
	for name, app := range v.get("apps").all() {
		if app.set() && checkName(app, name) {
			e.Apps[name] = decodeApp(name, app, names, insecureHTTP)
		}
	}
	// Every field has a JSON form, and maps are written in order of key.
	encoded, _ := json.Marshal(e)
	e.Fingerprint = fingerprint(encoded)
	return e
}

func fingerprint(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

func namesIn(v value) []string {
	var names []string
	for name := range v.all() {
		names = append(names, name)
	}
	return names
}

func decodeProvider(id string, v value, names scope) *Provider {
	p := &Provider{
		ID:             id,
		Label:          cmp.Or(label(v.get("label")), id),
		Allow:          names.optionalRule(v.get("allow")),
		CreateAccounts: v.get("create_accounts").isTrue(),
		Linking:        v.get("linking").isTrue(),
		IdPLogout:      v.get("idp_logout").isTrue(),
		TrustEmail:     v.get("trust_email").isTrue(),
		block:          newBlock(v),
	}
	if plugin := v.get("plugin"); registry.CheckName(plugin.text) == nil {
		p.Plugin = plugin.text
	} else {
		plugin.fail("%s is not a plugin's name: write NAME for the file foyer-provider-NAME", plugin.shown())
	}
	p.Fingerprint = fingerprint(p.block.config.appendJSON([]byte(p.Plugin + " ")))
	return p
}

// label reads text that pages show.
func label(v value) string {
	shown := strings.TrimSpace(v.text)
	if strings.ContainsFunc(shown, unicode.IsControl) {
		v.fail("must be one line, with no control characters")
	}
	return shown
}

func decodeSession(v value) Session {
	return Session{
		Lifetime: positiveDuration(v.get("lifetime")),
		Idle:     duration(v.get("idle")),
		Strict:   v.get("same_site").text == "strict",
		Refresh:  positiveDuration(v.get("refresh")),
		Recent:   positiveDuration(v.get("recent")),
	}
}

func decodeTokens(v value) Tokens {
	tokens := Tokens{
		ConfirmWithin:  positiveDuration(v.get("confirm_within")),
		AccessLifetime: positiveDuration(v.get("access_lifetime")),
		KeyRotation:    duration(v.get("key_rotation")),
	}
	if tokens.AccessLifetime > time.Hour {
		v.get("access_lifetime").fail("is at most 1h, since an access JWT cannot be revoked")
	}
	if tokens.KeyRotation < tokens.AccessLifetime {
		v.get("key_rotation").fail("must be no less than access_lifetime")
	}
	return tokens
}

func (l *loader) decodeBranding(v value) Branding {
	branding := Branding{Title: cmp.Or(label(v.get("title")), defaultTitle)}
	if accent := v.get("accent"); colour.MatchString(accent.text) {
		branding.Accent = strings.ToLower(accent.text)
	} else if accent.text != "" {
		accent.fail(`must be a colour in quotes, such as "#2563eb"`)
	}

	logo := v.get("logo")
	if logo.text == "" {
		return branding
	}
	path, err := l.locate(logo, logo.text)
	if err == nil {
		branding.Logo, err = l.bytes(path, maxLogo)
	}
	if err != nil {
		logo.fail("%s: %v", logo.shown(), err)
	} else if branding.LogoType = imageType(branding.Logo); branding.LogoType == "" {
		logo.fail("%s is not an SVG, PNG, JPEG or WebP image", logo.shown())
	}
	return branding
}

func imageType(data []byte) string {
	switch kind := http.DetectContentType(data); kind {
	case "image/png", "image/jpeg", "image/webp":
		return kind
	}
	if content, err := text.Decode(data); err == nil && strings.Contains(content, "<svg") {
		return "image/svg+xml"
	}
	return ""
}
