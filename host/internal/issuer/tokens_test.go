package issuer_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/issuer"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

func TestClaimsFollowTheScopesInTheIDTokenAndAtUserinfoAlike(t *testing.T) {
	s := newSite(t)
	s.IdP("corp").SetGroups("alice", "staff", "admins")
	alice := s.SignIn("corp:alice")
	for scope, want := range map[string]claims{
		"openid":         {},
		"openid profile": {Username: "alice"},
		"openid email":   {Email: "alice@example.com", EmailVerified: new(true)},
		"openid groups":  {Groups: []string{"corp:admins", "corp:staff"}, Roles: []string{"admin"}},
	} {
		tokens := s.grafana.SignIn(alice, "scope", scope)
		id := s.read(tokens.IDToken)
		want.Subject, want.Account, want.SID, want.AuthTime, want.AMR = id.Subject, "corp:alice", id.SID, s.Now().Unix(), []string{}
		var info claims
		s.Userinfo(tokens.AccessToken).Want(http.StatusOK).Decode(&info)
		equal(t, info, want)
		want.RegisteredClaims, want.Nonce, want.AccessHash = id.RegisteredClaims, id.Nonce, id.AccessHash
		equal(t, id, want)
	}
}

func TestAnEmailThatIsNotVerifiedIsLeftOut(t *testing.T) {
	s := newSite(t, "plugin: redirect\n        config: {authority: home-1}", "plugin: scripted\n        config: {authority: home-1}")
	s.IdP("home").Script.First = core.PasswordLogin("Name")
	s.IdP("home").Script.Answer = func(core.Callback, core.State) (core.Identity, error) {
		return core.Identity{Subject: "eve", Email: "ceo@example.com", Methods: []string{"pwd"}}, nil
	}
	id := s.read(s.gitea.SignIn(s.SignIn("home:eve")).IDToken)
	equal(t, []any{id.Email, id.EmailVerified == nil, id.Username, id.AMR}, []any{"", true, "home:eve", []string{"pwd"}})
}

func TestAClientGetsItsOwnGroupsAndClaims(t *testing.T) {
	s := newSite(t, "#corp", "keep_claims: [department, level, absent]",
		"#grafana\n", "plain_groups: [corp]\n        pass_groups: [\"corp:s*\"]\n",
		"#grafana-oidc", `subject: account
          claims: {dept: "claim:department", n: "claim:level", none: "claim:absent", teams: groups_csv,
            ext: external_id, can: permissions}`)
	s.IdP("corp").Update("alice", func(p *nodetest.Person) {
		p.Groups, p.Claims = []string{"staff", "sales", "other"}, json.RawMessage(`{"department": "R&D", "level": 3, "secret": 1}`)
	})
	var got map[string]json.RawMessage
	s.Userinfo(s.grafana.SignIn(s.SignIn("corp:alice"), "scope", "openid groups").AccessToken).Decode(&got)
	for name, want := range map[string]string{
		"sub": `"corp:alice"`, "groups": `["sales","staff"]`, "teams": `"sales,staff"`, "dept": `"R\u0026D"`, "n": "3", "can": "[]",
		"none": "", "ext": "", "secret": "",
	} {
		equal(t, name+"="+string(got[name]), name+"="+want)
	}
}

func TestSubIsAUUIDThatOnlyTheSamePersonKeeps(t *testing.T) {
	s, alice := withAlice(t)
	sub := func(browser *nodetest.Client) string { return s.read(s.gitea.SignIn(browser).IDToken).Subject }
	first := sub(alice)
	equal(t, regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`).MatchString(first), true)
	alice.Link("home", "alice").Want(http.StatusOK)
	equal(t, []string{sub(s.SignIn("corp:alice")), sub(s.SignIn("home:alice"))}, []string{first, first})
	nodetest.Must(t, s.Operator().Remove(t.Context(), "corp:alice"))
	equal(t, sub(s.SignIn("corp:alice")) == first, false)

	// A namesake who is handed a disabled account is a new person too, with none of its grants.
	carol := s.SignIn("staff:carol")
	before, tokens := sub(carol), s.gitea.SignIn(carol, "scope", offline)
	nodetest.Must(t, s.Operator().Disable(t.Context(), "staff:carol"))
	s.IdP("staff").Update("carol", func(p *nodetest.Person) { p.Generation++ })
	s.Wait(time.Second)
	s.Browser("carol").SignIn("staff").Want(http.StatusForbidden)
	nodetest.Must(t, s.Operator().Enable(t.Context(), "staff:carol"))
	equal(t, sub(s.SignIn("staff:carol")) == before, false)
	s.wantDead(s.gitea, tokens)
}

func TestRemovingAPasswordUserEndsTheirOfflineGrantsForGood(t *testing.T) {
	s := newSite(t)
	tokens := s.gitea.SignIn(s.SignIn("staff:alice"), "scope", offline)
	nodetest.Must(t, s.Operator().RemoveUser(t.Context(), "staff", "alice"))
	nodetest.Must(t, s.Operator().Enable(t.Context(), "staff:alice"))
	s.wantDead(s.gitea, tokens)
}

func TestWithoutTheScopeOpenIDThereIsNoIdentity(t *testing.T) {
	s, alice := withAlice(t)
	tokens := s.grafana.SignIn(alice, "scope", "user:email")
	equal(t, []string{tokens.IDToken, tokens.Scope}, []string{"", ""})
	s.Userinfo(tokens.AccessToken).Want(http.StatusForbidden, "insufficient_scope")
	s.wantLog("client grafana: The app must ask for the scope openid.")
}

func TestACodeLastsAMinuteAndAnAccessTokenFive(t *testing.T) {
	s, alice := withAlice(t)
	early, late := s.grafana.Code(alice), s.grafana.Code(alice)
	s.Wait(59 * time.Second)
	tokens := s.grafana.Redeem(early).Tokens()
	s.Wait(time.Second)
	wantRefused(s.grafana.Redeem(late), "invalid_grant")
	s.Wait(297 * time.Second)
	s.Userinfo(tokens.AccessToken).Want(http.StatusOK)
	s.Wait(2 * time.Second)
	wantRefused(s.Userinfo(tokens.AccessToken), "invalid_token")
}

func TestACodeHasOnlyOneSpelling(t *testing.T) {
	s, alice := withAlice(t)
	code := s.grafana.Code(alice)
	s.grafana.Redeem(code).Tokens()
	for _, same := range []string{code + "\n", code[:10] + "\r\n" + code[10:], code + "="} {
		wantRefused(s.grafana.Redeem(same), "invalid_grant")
	}
}

// race runs do 32 times at once, on two nodes, and returns the tokens of those that succeeded.
func race(s *site, client nodetest.OpenIDClient, do func(nodetest.OpenIDClient) *nodetest.Reply) (won []issuer.Tokens) {
	nodes := []*nodetest.Node{s.Node, s.Start()}
	replies := make([]*nodetest.Reply, 32)
	var racers sync.WaitGroup
	for i := range replies {
		racers.Go(func() { replies[i] = do(client.At(nodes[i%2])) })
	}
	racers.Wait()
	for _, reply := range replies {
		if reply.Status == http.StatusOK {
			won = append(won, reply.Tokens())
		} else {
			wantRefused(reply, "invalid_grant")
		}
	}
	s.Sync()
	return won
}

func TestOneOf32RedemptionsWins(t *testing.T) {
	s, alice := withAlice(t)
	code := s.grafana.Code(alice)
	won := race(s, s.grafana, func(c nodetest.OpenIDClient) *nodetest.Reply { return c.Redeem(code) })
	equal(t, len(won), 1)
	s.wantDead(s.grafana, won[0])

	device := s.beginDevice()
	s.answerDevice(alice, device, "allow")
	won = race(s, s.cli, func(c nodetest.OpenIDClient) *nodetest.Reply { return poll(c, device) })
	equal(t, len(won), 1)
	s.wantAlive(s.cli, won[0])
}

func TestParallelRefreshesAllGetTheSameNextToken(t *testing.T) {
	s, alice := withAlice(t)
	first := s.cli.SignIn(alice).RefreshToken
	won := race(s, s.cli, func(c nodetest.OpenIDClient) *nodetest.Reply { return c.Refresh(first) })
	equal(t, len(won), 32)
	for _, tokens := range won {
		equal(t, tokens.RefreshToken == won[0].RefreshToken && tokens.RefreshToken != first, true)
	}
}

func TestARefreshTokenWorksForTwoMinutesAfterItIsReplacedAndThenEndsTheGrant(t *testing.T) {
	s, alice := withAlice(t)
	first := s.grafana.SignIn(alice)
	s.Wait(time.Minute)
	second := s.grafana.Refresh(first.RefreshToken).Tokens()
	before, after := s.read(first.IDToken), s.read(second.IDToken)
	equal(t, []any{after.Subject, after.SID, after.AuthTime, after.Nonce}, []any{before.Subject, before.SID, before.AuthTime, ""})
	equal(t, after.IssuedAt.Sub(before.IssuedAt.Time), time.Minute)

	s.Wait(90 * time.Second)
	third := s.grafana.Refresh(second.RefreshToken).Tokens()
	s.Wait(30 * time.Second)
	equal(t, s.grafana.Refresh(first.RefreshToken).Tokens().RefreshToken, third.RefreshToken)
	s.Wait(time.Second)
	equal(t, s.introspect(s.grafana, first.RefreshToken).Active, false)
	equal(t, s.grafana.Refresh(second.RefreshToken).Tokens().RefreshToken, third.RefreshToken)

	wantRefused(s.grafana.Refresh(first.RefreshToken), "invalid_grant")
	s.wantDead(s.grafana, third)
	s.wantLog("a refresh token was used again")
	equal(t, s.countActions("client.revoked"), 1)
}

func TestAForgedRefreshTokenNeitherWorksNorEndsTheGrant(t *testing.T) {
	s, alice := withAlice(t)
	first := s.cli.SignIn(alice)
	tokens := s.cli.Refresh(first.RefreshToken).Tokens()
	s.Wait(3 * time.Minute)
	old, other := strings.Split(first.RefreshToken, "~"), strings.Split(s.cli.SignIn(alice).RefreshToken, "~")
	for _, forged := range [][]string{
		{old[0], "1", old[2], old[3]}, {old[0], "00", old[2], old[3]}, {old[0], "0", other[2], other[3]},
		{old[0], "0", old[2], ""}, {old[0], "-9223372036854775808", old[2], old[3]}, {old[0]}, {tokens.AccessToken},
	} {
		wantRefused(s.cli.Refresh(strings.Join(forged, "~")), "invalid_grant")
	}
	wantRefused(s.Userinfo(tokens.RefreshToken), "invalid_token")
	wantRefused(s.Userinfo(tokens.IDToken), "invalid_token")
	s.wantAlive(s.cli, tokens)
}

func TestARefreshMayNarrowTheScopesButNotWidenThem(t *testing.T) {
	s, alice := withAlice(t)
	tokens := s.grafana.SignIn(alice, "scope", "openid email")
	wantRefused(s.grafana.Refresh(tokens.RefreshToken, "scope", "openid groups"), "invalid_scope")
	narrow := s.grafana.Refresh(tokens.RefreshToken, "scope", "openid unknown").Tokens()
	equal(t, strings.Contains(s.Userinfo(narrow.AccessToken).Want(http.StatusOK).Body, "email"), false)
	equal(t, s.grafana.Refresh(narrow.RefreshToken).Tokens().Scope, "openid email")
}

func TestAGrantLastsAsLongAsItsSessionOrWithOfflineAccessAsAnAPITokenDoes(t *testing.T) {
	const day = 24 * time.Hour
	s, alice := withAlice(t, "plugin: redirect", "plugin: minimal", "#env", "tokens: {confirm_within: 200d}")
	bound, lasting := s.grafana.SignIn(alice, "access_type", "offline"), s.grafana.SignIn(alice, "scope", offline)
	unused := s.gitea.SignIn(alice, "scope", offline)
	s.Wait(12*time.Hour - time.Second)
	bound = s.grafana.Refresh(bound.RefreshToken).Tokens()
	s.Wait(time.Second)
	s.wantDead(s.grafana, bound)

	for range 2 {
		s.Wait(89 * day)
		lasting = s.grafana.Refresh(lasting.RefreshToken).Tokens()
	}
	s.wantDead(s.gitea, unused)
	_, err := s.Store.Sweep(t.Context(), s.Now())
	nodetest.Must(t, err)
	s.MoveClock(-178 * day) // so that the list would show what had only expired
	equal(t, len(s.grants()), 1)

	s.Wait(200 * day) // this provider does no rechecks, so nothing has confirmed alice
	s.wantDead(s.grafana, lasting)
}

func TestAClientsUseKeepsASessionFromIdling(t *testing.T) {
	s, alice := withAlice(t, "#env", "session: {idle: 30m}")
	tokens := s.grafana.SignIn(alice)
	for range 3 {
		s.Wait(20 * time.Minute)
		tokens = s.grafana.Refresh(tokens.RefreshToken).Tokens()
	}
	s.Wait(31 * time.Minute)
	s.wantDead(s.grafana, tokens)
}

func TestCodesAndRefreshesWaitForARecheckButGoOnThroughAnOutage(t *testing.T) {
	s, alice := withAlice(t)
	tokens := s.grafana.SignIn(alice)
	s.IdP("corp").Refuse("alice", core.ErrUnavailable)
	s.Wait(16 * time.Minute)
	s.grafana.Refresh(tokens.RefreshToken).Tokens()
	s.grafana.SignIn(alice)
	s.wantLog("cannot recheck an identity; the client's request is allowed")

	s.IdP("corp").Refuse("alice", core.Gonef("gone"))
	s.Wait(time.Minute)
	s.wantError(s.grafana, alice.Open(s.grafana.URL("prompt", "none")), "login_required")
}

func TestADatabaseOutageIsNoRefusalAndSpendsNothing(t *testing.T) {
	s, alice := withAlice(t)
	tokens, code := s.grafana.SignIn(alice), s.grafana.Code(alice)
	s.Userinfo(tokens.AccessToken).Want(http.StatusOK)
	s.Intercept(nodetest.FailAll)
	s.Userinfo(tokens.AccessToken).Want(http.StatusOK)
	s.grafana.Post("/oauth/introspect", "token", tokens.RefreshToken).Want(http.StatusServiceUnavailable)
	for _, failure := range []func(){func() {}, func() { s.Intercept(nodetest.FailWrites) }} {
		failure()
		s.grafana.Redeem(code).Want(http.StatusServiceUnavailable, "temporarily_unavailable")
		s.grafana.Refresh(tokens.RefreshToken).Want(http.StatusServiceUnavailable, "temporarily_unavailable")
		s.grafana.Post("/oauth/revoke", "token", tokens.RefreshToken).Want(http.StatusServiceUnavailable)
	}
	s.Intercept(nil)
	s.grafana.Redeem(code).Tokens()
	s.wantAlive(s.grafana, tokens)
}

func TestARedemptionThatARevocationOvertakesGivesNothing(t *testing.T) {
	s, alice := withAlice(t)
	s.grafana.SignIn(alice)
	code := s.grafana.Code(alice, "scope", offline)
	s.BeforeNextWrite(func() { alice.Call("/logout", "").Want(http.StatusOK) })
	wantRefused(s.grafana.Redeem(code), "invalid_grant")
	equal(t, len(s.grants()), 0)
}

func TestUserinfoIsCachedAndARefreshTakesOneReadAndOneWrite(t *testing.T) {
	s, alice := withAlice(t)
	tokens := s.grafana.SignIn(alice)
	s.Userinfo(tokens.AccessToken).Want(http.StatusOK)
	var queries atomic.Int32
	s.Intercept(func(_ context.Context, _ bool, run func() error) error {
		queries.Add(1)
		return run()
	})
	s.Userinfo(tokens.AccessToken).Want(http.StatusOK)
	s.grafana.Code(alice)
	equal(t, queries.Load(), 0)
	s.grafana.Refresh(tokens.RefreshToken).Tokens()
	equal(t, queries.Load(), 2)
}

func TestRevocationAndIntrospection(t *testing.T) {
	s, alice := withAlice(t)
	tokens := s.grafana.SignIn(alice, "scope", "openid profile")
	id := s.read(tokens.IDToken)
	want := issuer.Introspection{
		Active: true, Issuer: base, ClientID: "grafana", Audience: "grafana", Subject: id.Subject, Account: "corp:alice",
		Username: "alice", SID: id.SID, Scope: "openid profile", TokenType: "Bearer", ExpiresAt: id.ExpiresAt.Unix(),
	}
	equal(t, s.introspect(s.grafana, tokens.AccessToken), want)
	want.TokenType, want.ExpiresAt = "", s.Now().Add(12*time.Hour).Unix()
	equal(t, s.introspect(s.grafana, tokens.RefreshToken), want)
	equal(t, s.grafana.Post("/oauth/introspect", "token", "junk").Body, "{\"active\":false}\n")
	wantRefused(s.grafana.Post("/oauth/introspect"), "invalid_request")
	wantRefused(s.cli.Post("/oauth/introspect", "token", s.cli.SignIn(alice).AccessToken), "invalid_client")

	s.grafana.Post("/oauth/revoke", "token", "junk").Want(http.StatusOK)
	s.wantAlive(s.grafana, tokens)
	for _, client := range []nodetest.OpenIDClient{s.grafana, s.cli} {
		byAccess, byRefresh := client.SignIn(alice), client.SignIn(alice)
		for _, token := range []string{byAccess.AccessToken, byRefresh.RefreshToken, byRefresh.RefreshToken} {
			client.Post("/oauth/revoke", "token", token, "token_type_hint", "access_token").Want(http.StatusOK)
		}
		s.wantDead(client, byAccess)
		s.wantDead(client, byRefresh)
	}
	equal(t, alice.Me().Subject, "corp:alice")
}

func TestAnAccessTokenOpensItsOwnAppAtTheGatewayAndNothingElse(t *testing.T) {
	s, alice := withAlice(t, "#grafana\n", "url: http://grafana.localhost\n        upstream: builtin:whoami\n        jwt_header: X-Jwt\n")
	tokens := s.grafana.SignIn(alice)
	holder := s.Program(tokens.AccessToken)
	holder.Get("http://grafana.localhost/").Want(http.StatusOK, "corp:alice")
	holder.Get(nodetest.Wiki).Want(http.StatusUnauthorized)
	holder.Get(nodetest.API + "/me").Want(http.StatusUnauthorized)
	s.Program(s.gitea.SignIn(alice).AccessToken).Get("http://grafana.localhost/").Want(http.StatusUnauthorized)
	s.Program(tokens.IDToken).Get("http://grafana.localhost/").Want(http.StatusUnauthorized)

	// The JWT that the app is given would outlive the grant, so it opens nothing.
	holder.Address = "10.0.0.1"
	given := holder.Get("http://foyer.localhost/_foyer/check/nginx",
		"X-Original-Url", "http://grafana.localhost/", "X-Original-Method", "GET").Want(http.StatusOK).Header.Get("X-Jwt")
	equal(t, given != "", true)
	s.Program(given).Get("http://grafana.localhost/").Want(http.StatusUnauthorized)
	s.grafana.Post("/oauth/revoke", "token", tokens.RefreshToken).Want(http.StatusOK)
	holder.Get("http://grafana.localhost/").Want(http.StatusUnauthorized)
}

func TestNothingOfOneEnvironmentWorksInAnother(t *testing.T) {
	s, alice := withAlice(t, "#envs", `test:
    url: http://login.localhost/test
    providers: {corp: {plugin: redirect, config: {authority: corp-1}}}
    apps:`+strings.TrimSuffix(clients, "#apps"))
	tokens, code := s.grafana.SignIn(alice), s.grafana.Code(alice)
	alice.Get(base+"/test/.well-known/openid-configuration").Want(http.StatusOK, `"issuer":"`+base+`/test"`)
	wantRefused(s.Program(tokens.AccessToken).Get(base+"/test/oauth/userinfo"), "invalid_token")
	wantRefused(s.grafana.Post("/test/oauth/token", "grant_type", "refresh_token", "refresh_token", tokens.RefreshToken), "invalid_grant")
	wantRefused(s.grafana.Post("/test/oauth/token", "grant_type", "authorization_code", "code", code,
		"redirect_uri", s.grafana.RedirectURI, "code_verifier", nodetest.Verifier), "invalid_grant")
	s.wantPage(alice.Open(base + "/test/oauth/logout?id_token_hint=" + tokens.IDToken))
	s.grafana.Redeem(code).Tokens()
}

func TestAPersonsGrantsToAClientAreBounded(t *testing.T) {
	s, alice := withAlice(t)
	inUse, idle, otherClient := s.grafana.SignIn(alice), s.grafana.SignIn(alice), s.gitea.SignIn(alice)
	s.Userinfo(idle.AccessToken).Want(http.StatusOK)
	for i := range 105 {
		s.MoveClock(time.Millisecond)
		if s.grafana.SignIn(alice); i == 50 {
			inUse = s.grafana.Refresh(inUse.RefreshToken).Tokens()
		}
	}
	equal(t, len(s.grants()), 101)
	s.wantDead(s.grafana, idle)
	s.wantAlive(s.grafana, inUse)
	s.wantAlive(s.gitea, otherClient)
}

func TestABackupHoldsNoCodeOrTokenOrPrivateKey(t *testing.T) {
	s, alice := withAlice(t)
	code, device := s.grafana.Code(alice), s.beginDevice()
	tokens := s.grafana.Redeem(code).Tokens()
	backup := s.Backup()
	refresh := strings.Split(tokens.RefreshToken, "~")
	equal(t, strings.Contains(string(backup), s.grants()[0].ID), true)

	// The last is the object identifier of an elliptic curve key in PKCS #8.
	for i, secret := range []string{
		code, tokens.AccessToken, refresh[2], refresh[3], device.DeviceCode, device.UserCode, "\x2a\x86\x48\xce\x3d\x02\x01",
	} {
		equal(t, fmt.Sprint(i, strings.Contains(string(backup)+s.Log(), secret)), fmt.Sprint(i, false))
	}
}

func TestSignInsToClientsAreAuditedAndCounted(t *testing.T) {
	s, alice := withAlice(t)
	s.wantAlive(s.grafana, s.grafana.SignIn(alice))
	wantRefused(s.grafana.Refresh("junk"), "invalid_grant")
	event, err := s.Store.Read(t.Context(), "prod").LastEvent()
	nodetest.Must(t, err)
	equal(t, []string{event.Action, event.Subject, event.Address}, []string{"client.sign_in", "corp:alice", alice.Address})
	equal(t, strings.HasPrefix(event.Detail, "grafana "+s.grants()[0].ID), true)
	s.wantMetric(`foyer_client_sign_ins_total{client="grafana",env="prod",outcome="success"} 1`)
	s.wantMetric(`foyer_token_requests_total{env="prod",grant="refresh_token",outcome="success"} 1`)
	s.wantMetric(`foyer_token_requests_total{env="prod",grant="refresh_token",outcome="invalid_grant"} 1`)
}

func TestAnAccessTokenOfTheLastReleaseKeepsItsScopesAndItsClient(t *testing.T) {
	s, alice := withAlice(t)
	parts := strings.Split(s.grafana.SignIn(alice, "scope", "openid profile email").AccessToken, "~")
	parts[1] = "5" // openid and email
	old := strings.Join(parts[:4], "~")
	old += "~" + s.Env().Keys.Tag(keys.ClientToken, old)
	s.grafana.Post("/oauth/introspect", "token", old).Want(http.StatusOK, `"scope":"openid email"`, `"aud":"grafana"`)
	s.Program(old).Get(nodetest.Wiki).Want(http.StatusUnauthorized)
}
