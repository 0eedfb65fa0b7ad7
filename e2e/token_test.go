package e2e

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

type accessGrant struct {
	AccessToken string `json:"access_token"`
}

type madeToken struct {
	ID, Token string
	ExpiresAt time.Time `json:"expires_at"`
}

func (s *site) token(subject string, scopes ...string) string {
	s.t.Helper()
	return s.cli("token", "create", "--subject", subject, "--name", "test", "--scope", strings.Join(scopes, ","))
}

func TestATokenHasItsScopesWithinItsOwnersPresentPermissions(t *testing.T) {
	s := newSite(t)
	s.signIn("alice")
	reader := s.bearer(s.token("corp:alice", "app:wiki", "wiki:read", "foyer:read"))
	reader.Fetch(s.wiki("/")).WantSubject("corp:alice")
	reader.Fetch(s.mail("/")).Want(403, "app:mail")
	reader.Fetch(s.wiki("/private/x")).Want(403)
	reader.Fetch(s.api("/admin/accounts")).Want(403)

	s.cli("account", "grant", "corp:alice", "editor")
	s.awaitStatus(reader, s.wiki("/private/x"), 200)
	if got := reader.Fetch(s.wiki("/")).Seen().Header.Get("X-User-Permissions"); got != `["wiki:read"]` {
		t.Errorf("permissions %s", got)
	}
	reader.PostJSON(s.wiki("/edit/x"), "{}").Want(403, "wiki:write")

	s.cli("account", "ungrant", "corp:alice", "editor")
	s.awaitStatus(reader, s.wiki("/private/x"), 403)
	rig.Eventually(t, "the last use is recorded", func() bool { return strings.Contains(s.cli("token", "list", "--json"), "used_at") })
}

func TestATokenIsJudgedOnItsIdentitysLastGroups(t *testing.T) {
	s := newSite(t)
	s.signIn("alice")
	program := s.bearer(s.token("corp:alice", "app:mail"))
	program.Fetch(s.mail("/")).WantSubject("corp:alice")
	s.corp.Set(rig.Behaviour{Claims: rig.Claims{"groups": []string{"alumni"}}})
	s.signIn("alice")
	program.Fetch(s.mail("/")).Want(403)
}

func TestASignInThatTheRuleRefusesEndsWhatTheOldGroupsAllowed(t *testing.T) {
	s := newSite(t, "#corp", `allow: {groups: ["corp:staff"]}`)
	alice := s.signIn("alice")
	program := s.bearer(s.token("corp:alice", "app:wiki"))
	program.Fetch(s.wiki("/")).Want(200)
	s.corp.Set(rig.Behaviour{Claims: rig.Claims{"groups": "alumni"}})
	s.stranger().As("alice").Open(s.login("/login/corp")).Want(403)
	program.Fetch(s.wiki("/")).Want(401)
	alice.Fetch(s.wiki("/")).Want(401)
}

func TestATokenNeverReachesTheAppAndOtherAuthorizationDoes(t *testing.T) {
	s := newSite(t)
	alice := s.signIn("alice")
	token := s.token("corp:alice", "app:wiki")

	if reply := s.bearer(token).Fetch(s.wiki("/")); reply.WantSubject("corp:alice").Header["Authorization"] != nil {
		t.Errorf("the app saw %s", reply.Body)
	}
	if reply := s.bearer(token + "x").Fetch(s.wiki("/healthz")); strings.Contains(reply.Want(200).Body, "foy_") {
		t.Errorf("on a public path the app saw %s", reply.Body)
	}
	both := s.stranger().Fetch(s.wiki("/"), "X-Foyer-Token", token, "Authorization", "Basic YTpi")
	if both.WantSubject("corp:alice").Header.Get("Authorization") != "Basic YTpi" || strings.Contains(both.Body, "foy_") {
		t.Errorf("the app saw %s", both.Body)
	}
	own := "Bearer " + s.corp.Sign(nil, false)
	if got := alice.Fetch(s.wiki("/"), "Authorization", own).WantSubject("corp:alice").Header.Get("Authorization"); got != own {
		t.Errorf("the app's own JWT arrived as %q", got)
	}
	// A bad token does not fall back on the cookie, which would skip the CSRF check.
	alice.Fetch(s.wiki("/"), "Authorization", "Bearer foy_wrong", "Accept", "text/html").Want(401)
}

func TestATokenCannotMintAStrongerOne(t *testing.T) {
	s := newSite(t)
	root := s.signIn("root")
	parent := rig.JSON[madeToken](s.post(root, "/account/tokens/create",
		`{"name": "p", "scopes": ["foyer:self", "wiki:*"], "expires_in": "1d"}`))
	mint := func(fields string) rig.Reply {
		return s.bearer(parent.Token).PostJSON(s.api("/account/tokens/create"), `{"name": "c", `+fields+`}`)
	}
	for _, scope := range []string{"*", "*:read", "foyer:read", "app:wiki"} {
		mint(`"scopes": ["` + scope + `"]`).Want(403)
	}
	mint(`"scopes": ["wiki:read"], "service": true`).Want(403)
	child := rig.JSON[madeToken](mint(`"scopes": ["wiki:read"], "expires_in": "never"`))
	if !child.ExpiresAt.Equal(parent.ExpiresAt) {
		t.Errorf("the child expires at %v, and its parent at %v", child.ExpiresAt, parent.ExpiresAt)
	}
	s.bearer(parent.Token).PostJSON(s.api("/token"), `{"app": "wiki"}`).Want(403)
}

func TestRevokingATokenEndsTheTokensThatDescendFromIt(t *testing.T) {
	s := newSite(t)
	alice := s.signIn("alice")
	const request = `{"name": "t", "scopes": ["foyer:self", "app:wiki"]}`
	mint := func(parent madeToken) madeToken {
		return rig.JSON[madeToken](s.bearer(parent.Token).PostJSON(s.api("/account/tokens/create"), request))
	}
	first := rig.JSON[madeToken](s.post(alice, "/account/tokens/create", request))
	stolen, sibling := mint(first), mint(first)
	child := mint(stolen)
	grandchild := mint(child)
	expect := func(status int, tokens ...madeToken) {
		t.Helper()
		for _, token := range tokens {
			s.bearer(token.Token).Fetch(s.wiki("/")).Want(status)
		}
	}
	expect(200, first, stolen, sibling, child, grandchild)

	s.post(alice, "/account/tokens/revoke", `{"id": "`+stolen.ID+`"}`).Want(200)
	expect(401, stolen, child, grandchild)
	expect(200, first, sibling)

	s.signIn("root")
	for _, end := range [][]string{{"token", "revoke", "--subject", "corp:root"}, {"account", "remove", "corp:root"}} {
		admin := s.bearer(s.token("corp:root", "*"))
		forAlice := rig.JSON[madeToken](admin.PostJSON(s.api("/admin/tokens/create"),
			`{"subject": "corp:alice", "name": "t", "scopes": ["app:wiki"], "service": true}`))
		expect(200, forAlice)
		s.cli(end...)
		s.awaitStatus(s.bearer(forAlice.Token), s.wiki("/"), 401)
	}
	expect(200, first, sibling)
}

func TestTokensEndWithRevocationExpiryAndAnUnconfirmedIdentity(t *testing.T) {
	s := newSite(t)
	alice := s.signIn("alice")
	revoked := rig.JSON[madeToken](s.post(alice, "/account/tokens/create", `{"name": "r", "scopes": ["app:wiki"]}`))
	s.bearer(revoked.Token).Fetch(s.wiki("/")).Want(200)
	s.post(s.signIn("bob"), "/account/tokens/revoke", `{"id": "`+revoked.ID+`"}`).Want(404)
	s.post(alice, "/account/tokens/revoke", `{"id": "`+revoked.ID+`"}`).Want(200)
	s.bearer(revoked.Token).Fetch(s.wiki("/")).Want(401)

	brief := rig.JSON[madeToken](s.post(alice, "/account/tokens/create", `{"name": "b", "scopes": ["app:wiki"], "expires_in": "1s"}`))
	s.awaitStatus(s.bearer(brief.Token), s.wiki("/"), 401)

	personal := s.bearer(s.token("corp:alice", "app:wiki"))
	service := s.bearer(s.cli("token", "create", "--subject", "corp:alice", "--name", "s", "--scope", "app:wiki", "--service"))
	personal.Fetch(s.wiki("/")).Want(200)
	s.Reconfigure(s.config("#env", "tokens: {confirm_within: 3s}"))
	s.awaitStatus(personal, s.wiki("/"), 401)
	service.Fetch(s.wiki("/")).Want(200)
	s.signIn("alice")
	personal.Fetch(s.wiki("/")).Want(200)
}

// verifyAccess uses go-jose, where Foyer signs with golang-jwt.
func (s *site) verifyAccess(signed, audience string) jwt.Claims {
	s.t.Helper()
	var keys jose.JSONWebKeySet
	rig.Must(s.t, json.Unmarshal([]byte(s.stranger().Fetch(s.login("/.well-known/jwks.json")).Want(200).Body), &keys))
	parsed, err := jwt.ParseSigned(signed, []jose.SignatureAlgorithm{jose.ES256})
	rig.Must(s.t, err)
	var claims jwt.Claims
	rig.Must(s.t, parsed.Claims(keys, &claims))
	rig.Must(s.t, claims.Validate(jwt.Expected{Issuer: s.login(""), AnyAudience: jwt.Audience{audience}}))
	return claims
}

func TestAnAccessJWTOpensOneAppWhileItsLoginLives(t *testing.T) {
	s := newSite(t, "#mail", "jwt_header: X-Assertion")
	alice := s.signIn("alice")
	signed := rig.JSON[accessGrant](s.post(alice, "/token", `{"app": "wiki"}`)).AccessToken
	claims := s.verifyAccess(signed, s.wiki(""))
	if claims.Subject != "corp:alice" || claims.Expiry.Time().Sub(claims.IssuedAt.Time()) != 5*time.Minute {
		t.Errorf("claims %+v", claims)
	}
	program := s.bearer(signed)
	program.Fetch(s.wiki("/")).WantSubject("corp:alice")
	program.Fetch(s.mail("/")).Want(401)
	program.Fetch(s.api("/me")).Want(401)
	s.bearer(signed[:len(signed)-4] + "AAAA").Fetch(s.wiki("/")).Want(401)

	s.verifyAccess(alice.Open(s.mail("/")).Seen().Header.Get("X-Assertion"), s.mail(""))
	// The JWT that an app gets for a narrow token must not come back as the whole person.
	forToken := s.bearer(s.token("corp:alice", "app:mail")).Fetch(s.mail("/")).Seen().Header.Get("X-Assertion")
	s.verifyAccess(forToken, s.mail(""))
	s.bearer(forToken).Fetch(s.mail("/")).Want(401)

	s.post(alice, "/logout", "").Want(200)
	program.Fetch(s.wiki("/")).Want(401)
}

func TestAccessKeysRotateAndAccessJWTsExpire(t *testing.T) {
	s := newSite(t, "#env", "tokens: {access_lifetime: 3s, key_rotation: 3s}")
	alice := s.signIn("alice")
	mint := func() string { return rig.JSON[accessGrant](s.post(alice, "/token", `{"app": "wiki"}`)).AccessToken }
	header := func(signed string) string { return strings.Split(signed, ".")[0] }
	first := mint()
	s.bearer(first).Fetch(s.wiki("/")).Want(200)
	s.awaitStatus(s.bearer(first), s.wiki("/"), 401)
	second := mint()
	if header(first) == header(second) {
		t.Error("the key did not change")
	}
	s.verifyAccess(second, s.wiki(""))
}
