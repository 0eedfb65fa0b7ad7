package config

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/config/document"
)

// Client is an app's oidc block. The app's name is its client_id.
type Client struct {
	// Secret is empty for a public client.
	Secret               core.Secret // client_secret; at least 16 characters
	RedirectURIs         []string    // redirect_uris, exactly as written
	LogoutRedirectURIs   []string    // logout_redirect_uris, likewise
	BackchannelLogoutURI string      // backchannel_logout_uri
	Device               bool        // device
	Signing              string      // signing: RS256 or ES256; RS256
	SubjectIsAccount     bool        // subject: uuid or account; uuid
	// Claims maps a claim's name to a value as in [App.Headers].
	Claims map[string]string // claims
}

// IsPublic reports whether the client cannot keep a secret.
func (c *Client) IsPublic() bool { return c.Secret == "" }

// The OpenID provider's routes, below an environment's URL.
const (
	DiscoveryRoute           = "/.well-known/openid-configuration"
	AuthorizationRoute       = "/oauth/authorize"
	TokenRoute               = "/oauth/token"
	UserinfoRoute            = "/oauth/userinfo"
	KeysRoute                = "/oauth/jwks"
	RevocationRoute          = "/oauth/revoke"
	IntrospectionRoute       = "/oauth/introspect"
	DeviceAuthorizationRoute = "/oauth/device"
	EndSessionRoute          = "/oauth/logout"
)

// Scopes lists the scopes that mean something to Foyer.
var Scopes = []string{"openid", "profile", "email", "groups", "offline_access"}

// IssuerSettings is what an operator enters in apps to make them clients. It holds no secret.
type IssuerSettings struct {
	Issuer           string           `json:"issuer"`
	DiscoveryURL     string           `json:"discovery_url"`
	AuthorizationURL string           `json:"authorization_url"`
	TokenURL         string           `json:"token_url"`
	UserinfoURL      string           `json:"userinfo_url"`
	KeysURL          string           `json:"jwks_url"`
	LogoutURL        string           `json:"logout_url"`
	Scopes           string           `json:"scopes"`
	Clients          []ClientSettings `json:"clients"`
}

// ClientSettings is the part of [IssuerSettings] that is one client's own.
type ClientSettings struct {
	ID           string   `json:"client_id"`
	Public       bool     `json:"public"`
	Device       bool     `json:"device"`
	Signing      string   `json:"signing"`
	RedirectURIs []string `json:"redirect_uris"`
}

// IssuerSettings lists the clients in order of id.
func (e *Environment) IssuerSettings() IssuerSettings {
	base := e.URL.String()
	settings := IssuerSettings{
		Issuer: base, DiscoveryURL: base + DiscoveryRoute, AuthorizationURL: base + AuthorizationRoute, TokenURL: base + TokenRoute,
		UserinfoURL: base + UserinfoRoute, KeysURL: base + KeysRoute, LogoutURL: base + EndSessionRoute,
		Scopes: "openid profile email groups", Clients: []ClientSettings{},
	}
	for _, id := range slices.Sorted(maps.Keys(e.Clients)) {
		c := e.Clients[id].OIDC
		settings.Clients = append(settings.Clients, ClientSettings{
			ID: id, Public: c.IsPublic(), Device: c.Device, Signing: c.Signing, RedirectURIs: append([]string{}, c.RedirectURIs...),
		})
	}
	return settings
}

func clientKey() key {
	client := object(
		secretKey("client_secret", "At least 16 characters. Without one the client is public, and must use PKCE."),
		textsKey("redirect_uris", "The URIs that sign-ins return to. Each must match exactly, except a public client's loopback port."),
		textsKey("logout_redirect_uris", "The URIs that the browser may return to after a logout that the client began."),
		textKey("backchannel_logout_uri", "Where Foyer posts a logout token when a session ends."),
		boolKey("device", "Allows the device flow of RFC 8628.", false),
		choiceKey("signing", "The algorithm of its ID tokens.", "RS256", "ES256").withDefault("RS256"),
		choiceKey("subject", "Whether sub is the account's UUID, or its subject such as corp:1234.", "uuid", "account").withDefault("uuid"),
		mapKey("claims", "More claims: each name, and what it carries.", identityFieldSchema()),
	)
	client.Description = "Makes the app an OpenID Connect client, with its name as client_id."
	return key{name: "oidc", Schema: client}
}

// reservedClaims belong to the protocol, or are Foyer's word on who someone is.
var reservedClaims = strings.Fields(`iss sub aud exp iat nbf jti nonce azp at_hash c_hash acr amr auth_time sid events
	account email email_verified`)

// decodeClient reads an app's oidc block, and checks that the app has that, a url or both.
func decodeClient(app document.Value, names ruleNames, insecureHTTP bool) *Client {
	v, address := app.Get("oidc"), app.Get("url")
	if !v.Written {
		if address.Kind == document.Null {
			address.Fail("is required, unless the app has an oidc block")
		}
		return nil
	}
	for _, key := range gatewayKeys() {
		switch unused := app.Get(key.name); {
		case !unused.Written || unused.IsDefault || address.Kind != document.Null:
		case key.failsWithoutURL:
			unused.Fail("needs the app to have a url, as it applies only to requests through the gateway")
		default:
			unused.Warn("has no effect, as the app has no url and this applies only to requests through the gateway")
		}
	}

	readURI := func(item document.Value) (string, bool) { return redirectURI(item, insecureHTTP) }
	client := &Client{
		Secret:             v.Get("client_secret").Secret(),
		RedirectURIs:       document.ListOf(v.Get("redirect_uris"), readURI),
		LogoutRedirectURIs: document.ListOf(v.Get("logout_redirect_uris"), readURI),
		Device:             v.Get("device").IsTrue(),
		Signing:            v.Get("signing").Text,
		SubjectIsAccount:   v.Get("subject").Text == "account",
		Claims:             map[string]string{},
	}
	if secret := v.Get("client_secret"); secret.IsSet() {
		checkSecretLength(secret, minAppSecretLength)
	}
	if v.Get("redirect_uris").Len() == 0 && !client.Device && !v.HasInvalid() {
		v.Fail("needs redirect_uris, or device: true")
	}
	if uri := v.Get("backchannel_logout_uri"); uri.Text != "" {
		client.BackchannelLogoutURI = uri.Text
		// Foyer itself calls it, often on a private network, so plain http is as acceptable as for an upstream.
		if u := clientURI(uri); u != nil && u.Scheme != "https" && u.Scheme != "http" {
			uri.Fail("must be a URL that starts with https:// or http://")
		}
	}
	for name, field := range v.Get("claims").All() {
		if name == "" || slices.Contains(reservedClaims, name) {
			field.Fail("Foyer sets that claim itself; choose another name")
		}
		client.Claims[name] = headerField(field, names)
	}
	return client
}

// clientURI checks a URI that is kept as written, since it is compared byte for byte. It may return nil.
func clientURI(v document.Value) *url.URL {
	u, err := url.Parse(v.Text)
	switch {
	case strings.ContainsFunc(v.Text, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }):
		v.Fail("has a space, a backslash or a character that is not ASCII; write several URIs as a list, and percent-encode the rest")
	case err != nil || u.Scheme == "" || u.Opaque != "" || (u.Scheme == "https" || u.Scheme == "http") && u.Hostname() == "":
		v.Fail("must be a whole URI, such as https://app.example.com/callback or com.example.app:/callback")
	case u.User != nil || strings.Contains(v.Text, "#"):
		v.Fail("must not hold a name, a password or a fragment")
	case strings.Contains(v.Text, "*"):
		v.Fail("has a *, but URIs are matched exactly; list each one")
	default:
		return u
	}
	return nil
}

func redirectURI(v document.Value, insecureHTTP bool) (string, bool) {
	u := clientURI(v)
	switch {
	case u == nil:
	case slices.Contains([]string{"javascript", "vbscript", "data", "blob", "file", "about", "ftp", "ws", "wss"}, u.Scheme):
		v.Fail("the scheme %s is not allowed in a redirect URI", u.Scheme)
	case u.Scheme == "http" && !insecureHTTP && !core.IsLoopback(u.Hostname()):
		v.Fail("plain http to %s is unsafe; use https, or set insecure_http: true", u.Hostname())
	default:
		return v.Text, true
	}
	return "", false
}
