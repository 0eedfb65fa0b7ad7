package config

import (
	"errors"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/host/internal/config/document"
)

func loadText(t *testing.T, content string) (*Config, error) {
	t.Helper()
	return tryLoad(write(t, t.TempDir(), "foyer.yaml", content, "logo.svg", "<svg/>", "notes.txt", "hello", "empty", "\n"), "EMPTY=")
}

func TestUnsafeSettingsAreRefusedAndTheirTwinsPass(t *testing.T) {
	top := func(s string) string { return minimal + s }
	env := func(s string) string { return minimal + "    " + s }
	app := func(s string) string {
		return env("apps: {a: {url: 'https://a.example.com', allow: {signed_in: true}, " + s + "}}")
	}
	allow := func(s string) string {
		return env("roles: {staff: {}}\n    apps: {a: {url: 'https://a.example.com', allow: " + s + "}}")
	}
	provider := func(s string) string {
		return "environments:\n  prod:\n    url: https://x.example\n    providers:\n      corp:\n        plugin: oidc\n        " + s
	}
	at := func(name, u, more string) string {
		return name + ": {url: '" + u + "', allow: {signed_in: true}" + more + "}"
	}
	apps := func(all ...string) string { return env("apps: {" + strings.Join(all, ", ") + "}\n") }
	other := func(s string) string { return "  dev: {" + s + "}\n" }
	factors := func(on, demand string) string { return app(demand) + "\n    factors: {" + on + "}" }
	passkeysAt := func(u string) string {
		return top(other("url: '" + u + "', insecure_http: true, factors: {passkey: true}"))
	}
	shared, separate := "https://LOGIN.example.com.:8443", at("b", "https://b.example.com", "")

	for _, c := range []struct{ good, bad, want string }{
		{top(other("url: 'http://dev.localhost'")), top(other("url: 'http://dev.example'")), "plain http"},
		{top(other("url: 'http://dev.example', insecure_http: true")), top(other("url: dev.example")), "starts with https://"},
		{top(other("url: 'https://login.example.com/dev/'")), top(other("url: 'https://Login.example.com:443/'")), "also the url"},
		{top(other("url: 'https://bücher.example'")), top(other("url: 'https://a.example/x/../y'")), "its path"},
		{apps(at("a", shared, "")), apps(at("a", shared, ""), separate), "share_host"},
		{apps(at("a", shared, ", share_host: true"), separate), apps(separate) + other("url: 'https://b.example.com:1'"), "share_host"},
		{apps(at("a", "https://b.example.com:1", ""), separate), apps(at("a", "https://b.example.com/", ""), separate), "also the url"},
		{apps(separate), apps(at("b", "https://b.example.com/wiki", "")), "with no path"},
		{apps(separate), env("apps: {b: {url: 'https://b.example.com'}}"), "allow: is required"},
		{apps(separate), apps(at("B", "https://b.example.com", "")), "lower-case"},
		{allow("{roles: staff}"), allow("{roles: staf}"), `did you mean "staff"?`},
		{allow("{subjects: 'gone:1'}"), allow("{subjects: root}"), "lacks its provider's id"},
		{allow("{groups: 'corp:a b'}"), allow("{groups: [staff]}"), "lacks its provider's id"},
		{allow("{signed_in: yes}"), allow("{signed_in: false}"), "the rule is empty"},
		{allow("{signed_in: true, providers: corp}"), allow("{providers: corp}"), "the rule is empty"},
		{allow("{signed_in: true}"), allow("{signed_in: true, providers: []}"), "providers: is empty"},
		{allow("{email_domains: '@example.com'}"), allow("{email_domains: '*.example.com'}"), "no wildcards"},
		{allow("{emails: a@example.com}"), allow("{emails: a@b@example.com}"), "not one email address"},
		{provider("allow: {signed_in: true}"), provider("allow:"), "the rule is empty"},
		{provider("config: {issuer: x}"), provider("issuer: x"), "go under config"},
		{env("roles: {a: {permissions: 'wiki:*'}}"), env("roles: {a: {permissions: 'app:wiki'}}"), "a token scope, not a permission"},
		{env("roles: {a: {members: {signed_in: true}}}"), env("roles: {a: {members: {roles: a}}}"), "may not name roles"},
		{app("headers: {Remote-User: sub}"), app("headers: {Connection: sub}"), "belongs to HTTP"},
		{app("headers: {X-Forwarded-User: sub}"), app("headers: {X_Forwarded_For: sub}"), "belongs to HTTP"},
		{app("jwt_header: x-jwt"), app("jwt_header: cookie"), "belongs to HTTP"},
		{app("jwt_header: Authorization"), app("headers: {authorization: sub}"), "only a JWT"},
		{app("headers: {A-B: sub, A-C: sub}"), app("headers: {A-B: sub, a_b: name}"), "named twice"},
		{app("public: /assets/"), app("public: '/assets/*'"), "end it with /"},
		{app("public: /.well-known/"), app("public: /a/../b"), "dot segment"},
		{app("public: /a"), app("public: '/a?b'"), "plain, decoded path"},
		{app("rules: {path: /a, require: 'a:b'}"), app("rules: [{path: a, require: 'a:b'}]"), "must start with /"},
		{app("rules: [{path: /, methods: put, require: 'a:b'}]"), app("rules: [{path: /, methods: PSOT, require: 'a:b'}]"), `"POST"?`},
		{app("rules: {path: '/a,b', require: 'a:b'}"), app("rules: {path: '/a,/b', require: 'a:b'}"), "as a list"},
		{app("rules: {path: /u/, require: 'a:b'}"), app("rules: {path: '/u/{id}/edit', require: 'a:b'}"), "like a pattern"},
		{app("rules: {path: '/Talk:a', require: 'a:b'}"), app("rules: {path: '/u/:id', require: 'a:b'}"), "like a pattern"},
		{app("rules: {path: /$batch, require: 'a:b'}"), app("rules: {path: /admin$, require: 'a:b'}"), "like a pattern"},
		{app("rules: {path: '/a(1)', require: 'a:b'}"), app("rules: {path: '/(a|b)', require: 'a:b'}"), "like a pattern"},
		{app("public: '/${file:notes.txt}'"), app("public: '/${file:empty}'"), "an empty file"},
		{app("public: '/${file:notes.txt}'"), app("public: '/${env:EMPTY}'"), "the variable EMPTY is empty"},
		{app("rules: {path: /a, allow: {signed_in: true}}"), app("rules: {path: /a}"), "needs require, allow or second_factor"},
		{app("rules: {path: /a, require: 'a:b'}"), app("rules: {path: /a, require: 'a:b', allow: ~}"), "the rule is empty"},
		{allow("{signed_in: true, networks: 10.0.0.0/8}"), allow("{networks: 10.0.0.0/8}"), "the rule is empty"},
		{allow("{signed_in: true, networks: ['::1']}"), allow("{signed_in: true, networks: []}"), "networks: is empty"},
		{provider("allow: {signed_in: true}"), provider("allow: {signed_in: true, networks: '::1'}"), "only in an app's"},
		{app("public_networks: 10.0.0.0/8"), app("public_networks: lan"), "not an address"},
		{apps(at("a", "https://*.Bücher.example", "")), apps(at("a", "https://pr-*.example.com", "")), "whole first label"},
		{apps(at("a", "https://*.example.com", ""), separate), apps(at("a", "https://*.*.example.com", "")), "whole first label"},
		{apps(at("a", "http://*.localhost", "")), apps(at("a", "https://*.10.0.0.1", "")), "needs a domain"},
		{app("cors_origins: 'https://b.example/'"), app("cors_origins: '*'"), "starts with https://"},
		{app("upstream: 'unix:///run/a.sock'"), app("upstream: 'unix://run/a.sock'"), "absolute path"},
		{app("upstream: 'h2c://a:50051'"), app("upstream: 'grpc://a:50051'"), "h2c://"},
		{app("upstream_host: 'a.internal:81'"), app("upstream_host: 'https://a.internal'"), "must be a host name"},
		{app("upstream_timeout: 0"), app("upstream_ca: '-----BEGIN CERTIFICATE----- MIIB'"), "cut short"},
		{app("cache_control: 'Private,max-age=60, no-cache=\"Set-Cookie, A\"'"), app("cache_control: private; no-cache"), "commas"},
		{app("cache_control: ''"), app("cache_control: false"), `"" for none`},
		{app("cache_control: no-store"), app("cache_control: nostore"), "not a directive"},
		{app("max_waiting: 1"), app("max_waiting: 0"), "more than zero"},
		{app("upstream_timeout: 1m"), app("upstream_ca: ca.pem"), "${file:ca.pem}"},
		{app("upstream: 'http://b'"), app("upstream: 'http://b', routes: {path: /, upstream: 'http://a'}"), "already has"},
		{app("routes: {path: /a, upstream: 'http://a'}"), app("routes: {path: /_foyer/a, upstream: 'http://a'}"), "reserved"},
		{app("routes: {path: /a, upstream: builtin:whoami}"), app("routes: {path: /a, upstream: ''}"), "upstream"},
		{app("plain_groups: corp"), app("plain_groups: []"), "plain_groups: is empty"},
		{app("pass_groups: []"), app("pass_groups: ~"), "write [] to pass no groups"},
		{provider("create_accounts: false"), provider("create_accounts:"), "has no value"},
		{top("plugins:"), top("plugins:\n  sandbox:"), "has no value"},
		{top("trusted_proxies:"), top("secret: &0123456789abcdef0123456789abcdef"), "has no value"},
		{top("database: ''"), top("database: ${file:empty}"), "an empty file"},
		{app("secret: $2a$10$0123456789"), app("secret: $WIKI_SIGNING_SECRET"), "a reference is written"},
		{app("secret: 0123456789abcdef"), app("secret: ''"), "at least 16"},
		{factors("totp: true", "second_factor: yes"), factors("", "second_factor: yes"), "nobody could give a second factor"},
		{factors("totp: true", "second_factor: 10m"), factors("totp: true", "second_factor: 600"), "not true, false or a duration"},
		{factors("totp: true", "second_factor: false"), factors("totp: true", "second_factor: 0s"), "not true, false or a duration"},
		{factors("totp: true", "rules: {path: /a, second_factor: 1h}"), factors("", "rules: {path: /a, second_factor: 1h}"),
			"nobody could"},
		{factors("totp: true, admin: true", ""), factors("admin: true", ""), "nobody could give a second factor"},
		{provider("second_factor: idp\n    factors: {admin: true}"), provider("second_factor: required"), "nobody could sign in"},
		{provider("passkey_sign_in: true\n    factors: {passkey: true}"), provider("passkey_sign_in: true"), "needs factors.passkey"},
		{passkeysAt("http://localhost:8080"), passkeysAt("http://127.0.0.1:8080"), "browsers refuse 127.0.0.1"},
		{passkeysAt("https://a.example"), passkeysAt("https://[::1]"), "browsers refuse ::1"},
		{passkeysAt("http://a.localhost"), passkeysAt("http://a.example"), "only over https"},
		{app("upstream: 'builtin:whoami'"), app("upstream: '127.0.0.1:3000'"), "starts with https://"},
		{env("session: {idle: 0}"), env("session: {idle: 30}"), "not a duration"},
		{env("tokens: {access_lifetime: 1h}"), env("tokens: {access_lifetime: 61m}"), "at most 1h"},
		{env("branding: {title: 'A B'}"), env(`branding: {title: "A\nB"}`), "one line"},
		{top("limits: {logins_per_minute: 30.0}"), top("limits: {logins_per_minute: 30.5}"), "not a whole number"},
		{app("icon: logo.svg"), app("icon: notes.txt"), "not an SVG"},
		{provider("icon: '<svg/>'"), provider("icon: https://example.com/a.svg"), "load nothing from elsewhere"},
		{env("branding: {logo: logo.svg}"), env("branding: {logo: notes.txt}"), "not an SVG"},
		{env("branding:\n      accent: '#AA00ff'"), env("branding:\n      accent: #AA00ff"), "in quotes"},
		{top("database: postgres://db/x\nsecret: " + strings.Repeat("x", 32)), top("database: postgres://db/x"), "needs secret"},
		{top("listen: ':80'"), top("listen: 80"), "not an address"},
		{top("plugins: {sandbox: off}"), top("plugins: {sandbox: requierd}"), `did you mean "required"?`},
		{top("tls: {}"), top("tls: {cert_file: notes.txt, key_file: notes.txt}"), "not a pair"},
	} {
		if _, err := loadText(t, c.good); err != nil {
			t.Errorf("%s\nwas refused: %v", c.good, err)
		}
		_, err := loadText(t, c.bad)
		wantError(t, err, c.want)
		if problems, _ := errors.AsType[document.Problems](err); len(problems) != 1 {
			t.Errorf("one fault in\n%s\ngave:\n%v", c.bad, err)
		}
	}
}

func TestWhatIsAcceptedButMeansSomethingElseGivesAWarning(t *testing.T) {
	const start = "environments:\n  prod:\n    url: http://localhost:8080\n    providers: {local: {plugin: local}, corp: {plugin: oidc}}\n"
	groups := func(text string) string {
		return start + "    roles:\n      r:\n        members:\n          groups: " + text
	}
	for text, want := range map[string]string{
		groups("local:staff, corp:ops"):                                "write a list: [local:staff, corp:ops]",
		groups("local:staff,ops"):                                      "write a list: [local:staff, local:ops]",
		groups("[local:staff corp:ops]"):                               "write a list: [local:staff, corp:ops]",
		groups("[local:staff, corp:ops]"):                              "",
		groups("corp:CN=Ops,DC=example"):                               "",
		groups("corp:Domain Users"):                                    "",
		start + "listen: 127.0.0.1:9000":                               "no url has the port 9000, so nothing answers at http://localhost",
		start + "listen: 127.0.0.1:9000\ntrusted_proxies: [127.0.0.1]": "",
	} {
		c, err := loadText(t, text)
		if got := c.Warnings.Error(); err != nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\ngave %v and %q", text, err, got)
		}
	}
}

func TestAllProblemsComeAtOnceInOrder(t *testing.T) {
	_, err := loadText(t, "listn: a:1\nsecret: short\nenvironments:\n  prod:\n    ulr: https://a.example\n")
	problems, _ := errors.AsType[document.Problems](err)
	if len(problems) != 3 || problems[0].Line != 1 || problems[1].Key != "secret" || problems[2].Line != 5 {
		t.Errorf("got:\n%v", err)
	}
}

func TestARuleForAnAbsentProviderOnlyWarns(t *testing.T) {
	c, err := loadText(t, minimal+"    roles: {a: {members: {groups: 'crop:staff'}}}")
	must(t, err)
	wantError(t, c.Warnings, `did you mean "corp"?`)
}

func TestSettingsThatAreWiderThanTheyLookWarn(t *testing.T) {
	app := func(s string) string { return "    apps: {a: {url: 'https://a.example.com', " + s + "}}" }
	client := func(s string) string {
		return "    apps: {a: {allow: {signed_in: true}, oidc: {redirect_uris: 'https://a.example.com/'}, " + s + "}}"
	}
	provider := func(s string) string {
		return "  dev: {url: 'https://dev.example', providers: {a: {plugin: local, config: {" + s + "}}}}"
	}
	for _, c := range []struct{ quiet, loud, want string }{
		{app("allow: {groups: 'corp:a'}"), app("allow: {signed_in: true, groups: 'corp:a'}"), "admits anyone who is signed in"},
		{app("allow: {signed_in: true}, public: /a/"), app("allow: {signed_in: true}, public: /"), "not just the home page"},
		{client("label: A"), client("basic_auth: true"), "basic_auth: has no effect"},
		{"trusted_proxies: [10.0.0.0/8, 10.1.2.3]", "trusted_proxies: 10.1.2.3/8", "trusts all of 10.0.0.0/8"},
		{"plugins: {lock: notes.txt}", "plugins: {lock: ntoes.txt}", "no plugin is pinned"},
		{provider("users: '${file:notes.txt}'"), provider("users: '${file:empty}'"), "refers to an empty file"},
	} {
		quiet, err := loadText(t, minimal+c.quiet)
		must(t, errors.Join(err, quiet.Warnings.Err()))
		loud, err := loadText(t, minimal+c.loud)
		must(t, err)
		wantError(t, loud.Warnings, c.want)
	}
}

func TestOtherToolsReferencesAreNotTakenAsText(t *testing.T) {
	for _, written := range []string{"${KEY}", "${ENV:KEY}", "$KEY", "$(KEY)", "$env:KEY", "{$KEY}", "{env.KEY}", "%KEY%"} {
		content := minimal + "    branding: {title: '" + written + "'}"
		_, err := loadText(t, content)
		wantError(t, err, "a reference is written ${env:NAME}")

		c := load(t, write(t, t.TempDir(), "foyer.yaml", minimal+"    branding: {title: '${env:T}'}"), "T="+written)
		if got := c.Environments["prod"].Branding.Title; got != written {
			t.Errorf("through a variable, %s became %s", written, got)
		}
	}
}

func TestMessagesHoldNoSecret(t *testing.T) {
	for _, line := range []string{
		"secret: hunter2", "secret: *hunter2", "secret: !hunter2 x", "secret: {hunter2}", "secret: [hunter2]",
		"secret: ${hunter2}", "secret: ${env:X:-hunter2}", "database: mysql://u:hunter2@db", "log: {level:hunter2}",
		"log: {format: text,hunter2}", "secret=hunter2: x", "listen: ${env:CORP_SECRET}", "log: {level: '${env:CORP_SECRET}'}",
		"database_grace: ${env:CORP_SECRET}", "  dev: {url: 'https://u:hunter2@a.example'}",
	} {
		_, err := loadText(t, minimal+line)
		if err == nil || strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s gave %v", line, err)
		}
	}
}
