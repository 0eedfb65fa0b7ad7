// Package config reads, checks and watches Foyer's configuration.
package config

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"net/url"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/config/document"
)

// Config is a checked configuration, with defaults applied, references resolved
// and paths made absolute. Nothing changes it after Load.
type Config struct {
	Listen        string // listen; 127.0.0.1:8080
	MetricsListen string // metrics_listen; off when empty
	TLS           TLS    // tls
	Log           Log    // log

	DataDir         string        // data_dir; data
	Database        core.Secret   // database; a postgres:// URL, or empty for SQLite
	DatabaseSchema  string        // database_schema; foyer
	DatabaseGrace   time.Duration // database_grace; 30s
	Secret          core.Secret   // secret; at least 32 characters, required with database
	PreviousSecrets []core.Secret // previous_secrets

	Plugins        Plugins        // plugins
	TrustedProxies []netip.Prefix // trusted_proxies; a lone address is a /32 or /128
	Limits         Limits         // limits
	Audit          Audit          // audit

	Environments map[string]*Environment // environments, and environments/NAME.yaml

	// Path is the main file.
	Path string
	// PrivateFiles lists the files that were read, except logos and those that hold only certificates.
	PrivateFiles []string
	// Warnings name what looks wrong but does not stop the configuration from being
	// used. After the first 50, a last entry counts the rest.
	Warnings document.Problems

	// files is the state of each file just before it was read, or found missing.
	files document.Snapshot
}

// TLS is on when it has a certificate, ACME or both.
type TLS struct {
	Certificate *tls.Certificate // cert_file and key_file
	ACME        *ACME            // acme
}

// IsOn reports whether the server speaks https.
func (t TLS) IsOn() bool { return t.Certificate != nil || t.ACME != nil }

// Log configures the server's log.
type Log struct {
	Level  slog.Level // level: debug, info, warn or error; info
	Format string     // format: text or json; text
}

// Plugins says where plugins are and how they run.
type Plugins struct {
	Path    []string                 // path, searched before dir
	Dir     string                   // dir; the executable's directory
	Lock    string                   // lock; foyer.lock
	Sandbox string                   // sandbox: auto, required or off; auto
	Timeout time.Duration            // timeout, of each call; 10s
	Memory  int64                    // memory, in bytes for each process; off when zero
	Options map[string]PluginOptions // options, by plugin name
}

// PluginOptions loosens the defaults for one plugin.
type PluginOptions struct {
	Read  []string // read: more paths that the sandbox lets it read
	NoTLS bool     // tls: false relies on the private socket directory
	Debug bool     // debug: no deadlines or hang detection, for a debugger
}

// Limits throttle sign-ins. Zero turns a limit off.
type Limits struct {
	LoginsPerMinute  int // logins_per_minute, for each client address; 60
	PasswordFailures int // password_failures, for each account in 15 minutes; 10
}

// Audit configures the audit log.
type Audit struct {
	Retention time.Duration // retention; 90d
}

// Environment is a set of providers, accounts and apps that shares nothing with
// another. Its name, like a provider's, a role's and an app's, matches
// [a-z0-9][a-z0-9_-]{0,62}.
type Environment struct {
	Name string
	// URL, like an app's, has a lower-case ASCII host with no trailing dot or
	// default port, and no trailing slash.
	URL            *url.URL // url
	InsecureHTTP   bool     // insecure_http, here or at the top level
	TrustedOrigins []string // trusted_origins, each as scheme://host[:port]
	Branding       Branding // branding
	Session        Session  // session
	Tokens         Tokens   // tokens
	Factors        Factors  // factors

	Providers []*Provider      // providers, in the order written
	Roles     map[string]*Role // roles
	Apps      map[string]*App  // apps: those with a url
	Clients   map[string]*App  // apps: those with an oidc block

	// Fingerprint changes when anything in the environment does, and only then.
	Fingerprint string
}

// Branding is the title, colour and logo on the pages.
type Branding struct {
	Title    string // title; Foyer
	Accent   string // accent, as #rrggbb; empty for the default
	Logo     []byte // logo: the path of an SVG, PNG, JPEG or WebP file of at most 256 KiB
	LogoType string // its media type

	logoDigest string
}

// Session configures sessions.
type Session struct {
	Lifetime time.Duration // lifetime; 12h
	Idle     time.Duration // idle; off when zero
	Strict   bool          // same_site: lax or strict; lax
	Refresh  time.Duration // refresh: the time between rechecks; 15m
	Recent   time.Duration // recent: how fresh a sign-in must be to link; 10m
}

// Tokens configures API tokens and access JWTs.
type Tokens struct {
	ConfirmWithin  time.Duration // confirm_within; 30d
	AccessLifetime time.Duration // access_lifetime; 5m, at most 1h
	KeyRotation    time.Duration // key_rotation; 30d, no less than access_lifetime
}

// Provider is one instance of a plugin.
type Provider struct {
	ID             string
	Plugin         string // plugin
	Label          string // label; the id
	Icon           Icon   // icon; the plugin's own
	Allow          *Rule  // allow; nil admits all whom the provider signs in
	CreateAccounts bool   // create_accounts; true
	Linking        bool   // linking; true
	IdPLogout      bool   // idp_logout; true
	TrustEmail     bool   // trust_email: treat an email as verified when the IdP does not say

	SecondFactor  string // second_factor: optional, required or idp; optional
	PasskeySignIn bool   // passkey_sign_in

	RequestHeaders RequestHeaders // request_headers
	KeepClaims     []string       // keep_claims

	// Fingerprint changes when Plugin or the resolved config block does, and only then.
	Fingerprint string

	block *configBlock
}

// RequestHeaders lets a plugin see some headers of a request that comes straight from one of From.
type RequestHeaders struct {
	Names []string       // names, in canonical form
	From  []netip.Prefix // from
}

// Role gives permissions to its members.
type Role struct {
	Permissions []string // permissions, each valid by permission.Check
	Members     *Rule    // members; may be nil, and may not name roles
}

// Rule passes if any of its first six fields matches, and Providers and Networks allow.
type Rule struct {
	SignedIn     bool     // signed_in
	Subjects     []string // subjects, as provider:subject
	Groups       []string // groups, as provider:group
	Emails       []string // emails, with ASCII letters in lower case
	EmailDomains []string // email_domains, likewise, with no @
	Roles        []string // roles
	Providers    []string // providers; empty means any

	// Networks is set only in an app's rules.
	Networks []netip.Prefix // networks; empty means any
}

// App is a protected site, an OpenID client, or both. No two apps, in any environments, share a host and port.
type App struct {
	Name  string
	Title string // label
	Icon  Icon   // icon
	// URL's host starts with "*." if the app has every name with one label there.
	URL    *url.URL    // url: an origin, with no path; nil if the app is only a client
	OIDC   *Client     // oidc; may be nil
	Secret core.Secret // secret; at least 16 characters

	Allow          Rule           // allow; required
	SecondFactor   Demand         // second_factor
	Public         []string       // public
	PublicNetworks []netip.Prefix // public_networks
	Rules          []PathRule     // rules
	CORSOrigins    []string       // cors_origins, each as scheme://host[:port]
	BasicAuth      bool           // basic_auth
	CacheControl   string         // cache_control; none when empty

	// Routes has the longest path first, and upstream last, with the path /. It is empty
	// behind another proxy.
	Routes          []Route       // routes and upstream
	UpstreamCA      string        // upstream_ca, as PEM
	UpstreamHost    string        // upstream_host
	UpstreamTimeout time.Duration // upstream_timeout; no limit when zero
	MaxWaiting      int           // max_waiting; a share of the descriptor limit when zero

	// Headers maps a canonical header name to sub, name, login, email, groups,
	// groups_csv, roles, roles_csv, permissions, external_id or claim:NAME.
	Headers map[string]string // headers
	// PassGroups is nil to pass every group. An entry may end in *.
	PassGroups  []string // pass_groups
	PlainGroups []string // plain_groups, as providers' ids
	JWTHeader   string   // jwt_header, in canonical form
	ShareHost   bool     // share_host
}

// Route sends a path, and all below it, to an upstream.
type Route struct {
	Path string // path, with no final slash, so that it is empty for /
	// Upstream has the scheme http, https, h2c or unix. It is nil for builtin:whoami.
	Upstream  *url.URL // upstream
	StripPath bool     // strip_path
}

// PathRule restricts a path and all below it. It has at least one of Require, Allow and SecondFactor.
type PathRule struct {
	Path    string   // path
	Methods []string // methods, in upper case; empty means all
	Require string   // require, valid by permission.Check
	Allow   *Rule    // allow

	SecondFactor Demand // second_factor
}
