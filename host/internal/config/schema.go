package config

import (
	"encoding/json"
	"strconv"
	"sync"

	"github.com/foyer-auth/foyer/host/internal/config/document"

	"github.com/google/jsonschema-go/jsonschema"
)

// hostSchema is the one list of keys, types and defaults. Loading, variables and
// the published JSON Schema all follow it.
var hostSchema = sync.OnceValue(func() *jsonschema.Schema {
	return object(
		textKey("listen", "The address to serve on.").withDefault("127.0.0.1:8080"),
		textKey("metrics_listen", "The address for Prometheus metrics. Off when empty."),
		section("tls", "Serves https when acme or both files are set. The files are read again when they change.",
			textKey("cert_file", "The certificate chain, as PEM."),
			textKey("key_file", "The private key, as PEM."),
			acmeKey(),
		),
		section("log", "The server's log.",
			choiceKey("level", "The lowest level that is logged.", "debug", "info", "warn", "error").withDefault("info"),
			choiceKey("format", "The format of log lines.", "text", "json").withDefault("text"),
		),
		textKey("data_dir", "The directory for the SQLite database and the generated secret.").withDefault("data"),
		secretKey("database", "A postgres:// URL. SQLite when empty."),
		textKey("database_schema", "The PostgreSQL schema.").withDefault("foyer"),
		durationKey("database_grace", "How long cached sessions are honoured while the database is down.").withDefault("30s"),
		secretKey("secret", "The master secret, of at least 32 characters. Required with database."),
		listKey("previous_secrets", "Earlier master secrets, during a rotation.", secretKey("", "").Schema),
		section("plugins", "Where plugins are and how they run.",
			textsKey("path", `Directories that are searched before dir. "foyer plugin install" writes to the first.`),
			textKey("dir", "The directory of the foyer-provider-NAME files. By default, the directory of the foyer program."),
			textKey("lock", "While this file exists, only the binaries that it pins are launched.").withDefault(defaultLock),
			choiceKey("sandbox", "Whether plugins are confined with Landlock.", "auto", "required", "off").withDefault("auto"),
			durationKey("timeout", "The deadline of each call to a plugin.").withDefault("10s"),
			textKey("memory", "How much memory each plugin process may use before it is restarted, such as 512MB. No limit by default."),
			mapKey("options", "Settings for single plugins, by plugin name.", object(
				textsKey("read", "More paths that the sandbox lets the plugin read."),
				boolKey("tls", "If false, the plugin's socket is protected only by its private directory, without mutual TLS.", true),
				boolKey("debug", "Turns off deadlines and hang detection, for a debugger.", false),
			)),
		),
		textsKey("trusted_proxies", "Addresses or CIDR ranges whose X-Forwarded headers are believed."),
		section("limits", "Rate limits. Zero turns a limit off.",
			countKey("logins_per_minute", "Sign-ins for each client address.", 60),
			countKey("password_failures", "Wrong passwords for each account in 15 minutes.", 10),
		),
		section("audit", "The audit log.",
			durationKey("retention", "How long events are kept.").withDefault("90d"),
		),
		boolKey("insecure_http", "Allows plain http beyond loopback, in every environment.", false),
		mapKey("environments", "Environments by name. Each may instead be a file, environments/NAME.yaml.",
			environmentSchema()),
	)
})

func environmentSchema() *jsonschema.Schema {
	return object(
		textKey("url", "The base of the sign-in routes. It may have a path.").required(),
		key{Schema: &jsonschema.Schema{
			Type: "boolean", Description: "Allows plain http beyond loopback. By default, as at the top level.",
		}, name: "insecure_http"},
		textsKey("trusted_origins", "Other origins whose pages may post to Foyer."),
		section("branding", "The title, colour and logo on the pages.",
			textKey("title", "The name on each page.").withDefault(defaultTitle),
			textKey("accent", `A colour, as "#rrggbb".`),
			textKey("logo", "The path of an SVG, PNG, JPEG or WebP file of at most 256 KiB."),
		),
		section("session", "How long sessions last, and how often they are rechecked.",
			durationKey("lifetime", "How long a session lasts.").withDefault("12h"),
			durationKey("idle", "How long an unused session lasts. Off when zero.").withDefault("0"),
			choiceKey("same_site", "The SameSite attribute of session cookies.", "lax", "strict").withDefault("lax"),
			durationKey("refresh", "How often a provider is asked to confirm a session.").withDefault("15m"),
			durationKey("recent", "How fresh a sign-in must be to link another identity, or to change second factors.").withDefault("10m"),
		),
		section("factors", "The second factors that people may add.",
			boolKey("passkey", "Passkeys and security keys. The host name of url is their relying party id.", false),
			boolKey("totp", "Codes from an authenticator app.", false),
			demandKey("admin", "Whether the admin pages and their API need a second factor."),
		),
		section("tokens", "The lifetimes of API tokens and access JWTs.",
			durationKey("confirm_within", "How recently a token's owner must have been confirmed by a provider.").withDefault("30d"),
			durationKey("access_lifetime", "How long an access JWT lasts. At most 1h.").withDefault("5m"),
			durationKey("key_rotation", "How often the signing key changes. No less than access_lifetime.").withDefault("30d"),
		),
		mapKey("providers", "Identity providers by id, in the order that the chooser shows.", providerSchema()),
		mapKey("roles", "Roles by name.", object(
			textsKey("permissions", "Each as resource:verb, with * for either part."),
			ruleKey("members", "Who has the role. It may not name roles."),
		)),
		mapKey("apps", "Protected sites and OpenID clients, by name.", appSchema()),
	)
}

const iconForms = "the path of an SVG, PNG, JPEG or WebP file of at most 64 KiB, or SVG text."

var providerSchema = sync.OnceValue(func() *jsonschema.Schema {
	return object(
		textKey("plugin", "NAME, for the file foyer-provider-NAME.").required(),
		textKey("label", "The text on its button. By default, the id."),
		textKey("icon", "The picture on its button: "+iconForms+" By default, the plugin's own."),
		ruleKey("allow", "Who may sign in. By default, all whom the provider signs in."),
		boolKey("create_accounts", "Whether an unknown identity gets a new account.", true),
		boolKey("linking", "Whether its identities may be linked with others.", true),
		boolKey("idp_logout", "Whether signing out also signs out at the provider.", true),
		boolKey("trust_email", "Treats an email as verified when the IdP does not say whether it is.", false),
		choiceKey("second_factor", "With required, whoever has no factor adds one at sign-in. With idp, the IdP's own MFA counts.",
			"optional", FactorRequired, FactorByIdP).withDefault("optional"),
		boolKey("passkey_sign_in", "Lets people sign in with a passkey alone, after a recheck with the provider.", false),
		textsKey("keep_claims", "Claims of the IdP's to store with each identity, so that apps can get them as claim:NAME."),
		section("request_headers", "Request headers that the plugin may see.",
			textsKey("names", "The headers' names."),
			textsKey("from", "Addresses or CIDR ranges of the proxies that set them."),
		),
		key{name: "config", Schema: &jsonschema.Schema{
			Type: "object", Description: `The plugin's own options. See "foyer plugin info NAME".`,
		}},
	)
})

func appSchema() *jsonschema.Schema {
	return object(append([]key{
		textKey("url", "The app's public origin. Its first label may be *. Required without oidc."),
		clientKey(),
		textKey("label", "The app's name on the pages. By default, its key."),
		textKey("icon", "Its picture on the pages: "+iconForms),
		ruleKey("allow", "Who may use the app.").required(),
		demandKey("second_factor", "Whether the app needs a second factor."),
		textsKey("pass_groups", "Passes only these groups. An entry may end in *."),
		textsKey("plain_groups", "Passes only these providers' groups, without the provider's id."),
	}, gatewayKeys()...)...)
}

// gatewayKeys are the keys of an app that only the gateway reads.
var gatewayKeys = sync.OnceValue(func() []key {
	const upstreams = "http://, https:// or h2c:// and a host, unix:// and a socket's path, or builtin:whoami."
	return []key{
		textKey("upstream", "Where to proxy to: "+upstreams+" Omit it behind another proxy.").needsURL(),
		listKey("routes", "Other upstreams, by path. The longest path wins.", object(
			textKey("path", "A path, and every path below it.").required(),
			textKey("upstream", upstreams).required(),
			boolKey("strip_path", "Removes the path from the request.", false),
		)).needsURL(),
		textKey("upstream_ca", "PEM: a CA to trust, or the server's own certificate, which is then pinned."),
		textKey("upstream_host", "The Host and the TLS name to send."),
		durationKey("upstream_timeout", "How long to wait for a reply's headers. No limit when zero.").withDefault("0"),
		typedKey("integer", "max_waiting",
			"How many requests may wait for a reply's headers. By default, a share of the limit on open files."),
		secretKey("secret", "Signs X-User-Sig. At least 16 characters.").needsURL(),
		textsKey("public", "Paths that need no sign-in: exact, or a prefix that ends in /.").needsURL(),
		textsKey("public_networks", "Addresses or CIDR ranges of clients for whom every path is public.").needsURL(),
		listKey("rules", "Further conditions on paths.", object(
			textKey("path", "A path, and every path below it, in any letter case.").required(),
			textsKey("methods", "The HTTP methods that the rule applies to. By default, all."),
			textKey("require", "A permission, as resource:verb."),
			ruleKey("allow", "Who may use the path."),
			demandKey("second_factor", "Whether the path needs a second factor."),
		)).needsURL(),
		textsKey("cors_origins", "Origins whose preflights reach the app, and whose pages can read Foyer's refusals.").needsURL(),
		boolKey("basic_auth", "Accepts an API token as the Basic password, and offers Basic to programs.", false),
		textKey("cache_control", `The Cache-Control of protected replies that have neither it nor Expires. "" for none.`).
			withDefault("private, no-cache"),
		mapKey("headers", "More identity headers: each name, and what it carries.", identityFieldSchema()).needsURL(),
		textKey("jwt_header", "A header to carry the identity as a signed JWT.").needsURL(),
		boolKey("share_host", "Accepts that the app shares a host name with an environment's url.", false),
	}
})

func identityFieldSchema() *jsonschema.Schema {
	return &jsonschema.Schema{
		Type: "string", AnyOf: []*jsonschema.Schema{choiceKey("", "", headerFields...).Schema, {Pattern: "^" + ClaimPrefix + "."}},
	}
}

func ruleKey(name, description string) key {
	rule := object(
		boolKey("signed_in", "Anyone who is signed in.", false),
		textsKey("subjects", "Each as provider:subject."),
		textsKey("groups", "Each as provider:group."),
		textsKey("emails", "Verified addresses."),
		textsKey("email_domains", "Domains of verified addresses, matched exactly."),
		textsKey("roles", "Roles of this environment."),
		textsKey("providers", "Narrows the rule to sign-ins through these providers."),
		textsKey("networks", "Narrows an app's rule to clients at these addresses or CIDR ranges."),
	)
	rule.Description = description
	return key{name: name, Schema: rule}
}

// key is one property of an object.
type key struct {
	*jsonschema.Schema
	name       string
	isRequired bool
	// failsWithoutURL makes a gateway key an error, and not a warning, in an app that has no url.
	failsWithoutURL bool
}

func (k key) needsURL() key {
	k.failsWithoutURL = true
	return k
}

func (k key) required() key {
	k.isRequired = true
	return k
}

func (k key) withDefault(fallback string) key {
	k.Default = json.RawMessage(strconv.Quote(fallback))
	return k
}

func object(keys ...key) *jsonschema.Schema {
	schema := &jsonschema.Schema{
		Type:                 "object",
		Properties:           map[string]*jsonschema.Schema{},
		AdditionalProperties: &jsonschema.Schema{Not: &jsonschema.Schema{}},
	}
	for _, k := range keys {
		schema.Properties[k.name] = k.Schema
		schema.PropertyOrder = append(schema.PropertyOrder, k.name)
		if k.isRequired {
			schema.Required = append(schema.Required, k.name)
		}
	}
	return schema
}

func section(name, description string, keys ...key) key {
	schema := object(keys...)
	schema.Description, schema.Default = description, json.RawMessage("{}")
	return key{name: name, Schema: schema}
}

func typedKey(kind, name, description string) key {
	return key{name: name, Schema: &jsonschema.Schema{Type: kind, Description: description}}
}

func textKey(name, description string) key { return typedKey("string", name, description) }

func secretKey(name, description string) key {
	k := textKey(name, description)
	k.WriteOnly = true
	return k
}

func durationKey(name, description string) key {
	k := textKey(name, description)
	k.Format = document.DurationFormat
	return k
}

func demandKey(name, description string) key {
	return key{name: name, Schema: &jsonschema.Schema{
		Types: []string{"string", "boolean"}, Description: description + " A duration, such as 10m, says how recently.",
	}}
}

func choiceKey(name, description string, choices ...string) key {
	k := textKey(name, description)
	for _, choice := range choices {
		k.Enum = append(k.Enum, choice)
	}
	return k
}

func boolKey(name, description string, fallback bool) key {
	k := typedKey("boolean", name, description)
	k.Default = json.RawMessage(strconv.FormatBool(fallback))
	return k
}

func countKey(name, description string, fallback int) key {
	k := typedKey("integer", name, description)
	k.Default = json.RawMessage(strconv.Itoa(fallback))
	return k
}

func listKey(name, description string, items *jsonschema.Schema) key {
	k := typedKey("array", name, description)
	k.Items = items
	return k
}

func textsKey(name, description string) key {
	return listKey(name, description, &jsonschema.Schema{Type: "string"})
}

func mapKey(name, description string, values *jsonschema.Schema) key {
	k := typedKey("object", name, description)
	k.AdditionalProperties = values
	return k
}
