package config

import (
	"slices"
	"testing"
)

func TestAClientsMistakesAreRefusedAndTheirTwinsPass(t *testing.T) {
	apps := func(s string) string { return minimal + "    apps: {" + s + "}" }
	app := func(s string) string { return apps("a: {allow: {signed_in: true}, " + s + "}") }
	oidc := func(s string) string { return app("oidc: {device: true, " + s + "}") }
	uri := func(s string) string { return oidc("redirect_uris: ['" + s + "']") }
	const shared = "a: {url: 'https://login.example.com:1', allow: {signed_in: true}"
	for _, c := range []struct{ good, bad, want string }{
		{app("oidc: {device: true}"), app("pass_groups: []"), "url: is required, unless"},
		{app("oidc: {redirect_uris: 'https://a.example/'}"), app("oidc: {}"), "needs redirect_uris"},
		{app("oidc: {device: true}"), app("oidc: null"), "needs redirect_uris"},
		{app("url: 'https://a.example', public: /a, oidc: {device: true}"), app("public: /a, oidc: {device: true}"), "to have a url"},
		{oidc("client_secret: 0123456789abcdef"), oidc("client_secret: short"), "at least 16"},
		{oidc(""), oidc("client_secret: "), "has no value"},
		{oidc(""), oidc("client_secret: ''"), "at least 16"},
		{oidc(""), oidc("client_secret: '${file:empty}'"), "empty file"},
		{oidc("signing: ES256"), oidc("signing: HS256"), "RS256"},
		{oidc("subject: account"), oidc("subject: email"), "uuid"},
		{oidc("claims: {team: groups}"), oidc("claims: {sub: login}"), "sets that claim itself"},
		{oidc("claims: {groups: roles}"), oidc("claims: {team: 'claim:team'}"), "keep_claims"},
		{oidc("backchannel_logout_uri: 'http://grafana:3000/a?b'"), oidc("backchannel_logout_uri: 'app:/a'"), "starts with https://"},
		{oidc("logout_redirect_uris: 'https://a.example'"), oidc("logout_redirect_uris: '/bye'"), "whole URI"},
		{uri("http://localhost:8000"), uri("localhost:8000/callback"), "whole URI"},
		{uri("http://[::1]/cb"), uri("http://a.example/cb"), "plain http"},
		{uri("app.immich:///oauth-callback"), uri("JavaScript:///%0aalert(1)"), "is not allowed in a redirect URI"},
		{uri("https://a.example/cb?x=1"), uri("https://a.example/cb#"), "fragment"},
		{uri("https://a.example/@"), uri("https://me@a.example/"), "a name"},
		{uri("https://a.example/cb"), uri("https://*.example/cb"), "matched exactly"},
		{uri("https://a.example/%20"), uri("https://a.example/a, https://a.example/b"), "as a list"},
		{apps(shared + ", oidc: {device: true}}"), apps(shared + "}, b: {allow: {signed_in: true}, oidc: {device: true}}"), "share_host"},
	} {
		if _, err := loadText(t, c.good); err != nil {
			t.Errorf("%s\n%v", c.good, err)
		}
		_, err := loadText(t, c.bad)
		wantError(t, err, c.want)
	}
}

func TestAClientKeepsItsURIsAsWrittenAndIsAGatewayAppOnlyWithAURL(t *testing.T) {
	c, err := loadText(t, minimal+"    apps: {a: {allow: {signed_in: true}, oidc: {redirect_uris: ['https://A.example:443/cb/']}}}")
	must(t, err)
	env := c.Environments["prod"]
	client := env.Clients["a"].OIDC
	if len(env.Apps) != 0 || !client.IsPublic() || client.Signing != "RS256" || client.SubjectIsAccount || client.Device ||
		!slices.Equal(client.RedirectURIs, []string{"https://A.example:443/cb/"}) {
		t.Errorf("apps %v, client %+v", env.Apps, client)
	}
}
