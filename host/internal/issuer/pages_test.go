package issuer_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func TestTheRoutesExistOnlyWhileSomeAppIsAClient(t *testing.T) {
	n := nodetest.New(t, "http://wiki.localhost", base)
	alice := n.SignIn("corp:alice")
	for _, path := range []string{"/.well-known/openid-configuration", "/oauth/authorize", "/oauth/token", "/device"} {
		alice.Get(base+path).Want(http.StatusOK, "corp:alice") // the app's answer
	}
	n.Reconfigure("#wiki", "oidc: {device: true}")
	alice.Get(base+"/.well-known/openid-configuration").Want(http.StatusOK, "token_endpoint")
	alice.Get(base+"/device").Want(http.StatusOK, "Enter the code")
	alice.Get(base+"/oauth/its-own").Want(http.StatusOK, "corp:alice")
}

func TestAClientsSecretAndURIsChangeWithAReload(t *testing.T) {
	s, alice := withAlice(t)
	tokens := s.gitea.SignIn(alice)
	s.Reconfigure("the-secret-of-gitea", "another-secret-for-it")
	wantRefused(s.gitea.Refresh(tokens.RefreshToken), "invalid_client")
	s.gitea.Secret = "another-secret-for-it"
	s.wantAlive(s.gitea, tokens)

	// A request that is under way does not reach a URI that has been removed.
	bob := s.Browser("bob")
	chooser := bob.Open(s.gitea.URL())
	s.Reconfigure("gitea.example", "git.example")
	s.wantPage(throughCorp(bob, chooser), "not registered")
}

func TestOnlyAPublicClientWithoutHTTPSAsksForConfirmation(t *testing.T) {
	s, alice := withAlice(t, "https://gitea.example/callback", `"app.gitea:/callback"`)
	spa := nodetest.OpenIDClient{Node: s.Node, ID: "spa", RedirectURI: "https://SPA.example:443/callback"}
	s.gitea.RedirectURI = "app.gitea:/callback"
	for _, client := range []nodetest.OpenIDClient{s.grafana, s.gitea, spa} {
		equal(t, strings.HasPrefix(alice.Get(client.URL()).Header.Get("Location"), client.RedirectURI+"?code="), true)
	}
	alice.Open(s.grafana.URL("prompt", "consent")).Want(http.StatusOK, "Sign in to grafana?")

	for _, s.cli.RedirectURI = range []string{"http://localhost:49152/callback", "app.immich:///oauth-callback"} {
		question := alice.Open(s.cli.URL("scope", offline)).Want(http.StatusOK, "Sign in to cli?", s.cli.RedirectURI, "after you sign out")
		s.wantError(s.cli, alice.Open(s.cli.URL("prompt", "none")), "consent_required")
		s.wantError(s.cli, question.Submit(`value="deny"`), "access_denied")
		question.Submit(`value="allow"`, "csrf_token", "").Want(http.StatusForbidden)
		s.cli.Redeem(s.cli.Answer(question.Submit(`value="allow"`)).Get("code")).Tokens()
	}
	s.wantError(s.cli, alice.Open(s.cli.URL("response_mode", "form_post")), "invalid_request")

	// The answer counts only in a form.
	stranger := s.Browser("alice")
	next := stranger.Open(s.cli.URL()).URL.Query().Get("next")
	alice.Open(next+"&answer=allow").Want(http.StatusOK, "Sign in to cli?")
}

func TestALongRequestSurvivesASignInAndAnOldOneDoesNot(t *testing.T) {
	s := newSite(t)
	state, alice := strings.Repeat("é&", 1365), s.Browser("alice")
	chooser := alice.Open(s.grafana.URL("state", state, "nonce", strings.Repeat("n", 512)))
	equal(t, s.grafana.Answer(throughCorp(alice, chooser)).Get("state"), state)

	next := chooser.URL.Query().Get("next")
	s.wantPage(alice.Open(next+"x"), "has expired")
	s.Wait(30 * time.Minute)
	s.wantPage(alice.Open(next), "has expired")
}

func TestALoginHintFillsInTheName(t *testing.T) {
	s := newSite(t)
	alice := s.Browser("alice")
	chooser := alice.Open(s.grafana.URL("login_hint", `"alice"`))
	chooser.Want(http.StatusOK, "/login/staff?"+chooser.URL.RawQuery)
	form := alice.Open(base + "/login/staff?" + chooser.URL.RawQuery)
	equal(t, strings.Count(form.Body, `value="&#34;alice&#34;"`), 1)
}

func TestAStrictCookieIsFetchedBeforeAnAnswer(t *testing.T) {
	s := newSite(t, "#env", "session: {same_site: strict}")
	browser, silent := s.Browser("alice"), s.grafana.URL("prompt", "none")
	browser.Open(silent, "Sec-Fetch-Site", "cross-site").Want(http.StatusOK, "One moment")
	s.wantError(s.grafana, browser.Open(silent, "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "iframe"), "login_required")
}

func TestOnlyAPublicClientsOwnOriginsGetCORS(t *testing.T) {
	s, alice := withAlice(t)
	allowed := func(reply *nodetest.Reply) string {
		equal(t, reply.Header.Get("Access-Control-Allow-Credentials"), "")
		return reply.Header.Get("Access-Control-Allow-Origin")
	}
	spa := nodetest.OpenIDClient{Node: s.Node, ID: "spa", RedirectURI: "https://SPA.example:443/callback"}
	token := spa.SignIn(alice).AccessToken
	for origin, want := range map[string]struct{ any, spa bool }{
		"https://spa.example": {true, true}, "http://localhost:5173": {any: true},
		"https://grafana.example": {}, "https://spa.example:8443": {}, "http://spa.example": {}, "null": {}, "https://evil.example": {},
	} {
		for _, path := range []string{"/oauth/token", "/oauth/userinfo", "/oauth/revoke"} {
			preflight := s.Program("").Do(http.MethodOptions, base+path, "", "Origin", origin, "Access-Control-Request-Method", "POST")
			equal(t, allowed(preflight.Want(http.StatusNoContent)) == origin, want.any)
		}
		equal(t, allowed(s.PostForm("/oauth/token", url.Values{"client_id": {"spa"}}, "Origin", origin)) == origin, want.spa)
		equal(t, allowed(s.Program(token).Get(base+"/oauth/userinfo", "Origin", origin)) == origin, want.spa)
		equal(t, allowed(alice.Get(spa.URL(), "Origin", origin)), "")
	}
}

func TestPeopleSeeAndRevokeTheirOwnConnectedApps(t *testing.T) {
	s, alice := withAlice(t)
	first, second := s.grafana.SignIn(alice), s.grafana.SignIn(alice, "scope", offline)
	kept, bob := s.gitea.SignIn(alice), s.SignIn("corp:bob")
	bobs := s.gitea.SignIn(bob)
	s.Userinfo(first.AccessToken).Want(http.StatusOK)

	bob.Call("/account/connected-apps/revoke", `{"app": "grafana"}`).Want(http.StatusNotFound)
	bob.Call("/account/connected-apps/revoke", `{}`).Want(http.StatusBadRequest)
	bob.Call("/admin/connected-apps/revoke", `{"subject": "corp:alice"}`).Want(http.StatusForbidden)
	bob.Get(nodetest.API + "/admin/connected-apps").Want(http.StatusForbidden)

	page := alice.Open(base+"/account").Want(http.StatusOK, "Connected apps", "Stays connected after sign-out", "2 sign-ins")
	equal(t, strings.Contains(page.Submit(`value="grafana"`).Want(http.StatusOK, "access is revoked").Body, `value="grafana"`), false)
	s.wantDead(s.grafana, first)
	s.wantDead(s.grafana, second)
	s.wantAlive(s.gitea, kept)
	s.wantAlive(s.gitea, bobs)
	equal(t, s.countActions("client.revoked"), 1)
}

func TestAdministratorsSeeTheSettingsAndRevokeGrants(t *testing.T) {
	s, alice := withAlice(t)
	s.IdP("corp").SetGroups("root", "admins")
	root := s.SignIn("corp:root")
	page := root.Open(base+"/admin/clients").Want(http.StatusOK, base+"/oauth/token", "https://gitea.example/callback", "needs PKCE")
	settings := root.Get(nodetest.API+"/admin/clients").Want(http.StatusOK, `"client_id":"gitea"`)
	equal(t, strings.Contains(page.Body+settings.Body, s.gitea.Secret), false)
	alice.Open(base + "/admin/clients").Want(http.StatusForbidden)

	byPage, byID := s.grafana.SignIn(alice), s.gitea.SignIn(alice)
	root.Open(base+"/admin/accounts/show?subject=corp:alice").Submit(`value="grafana"`).Want(http.StatusOK, "access is revoked")
	s.wantDead(s.grafana, byPage)

	var listed account.List[store.ClientGrant]
	root.Get(nodetest.API + "/admin/connected-apps?subject=corp:alice").Want(http.StatusOK).Decode(&listed)
	equal(t, len(listed.Items), 1)
	byAccount := s.gitea.SignIn(alice)
	root.Call("/admin/connected-apps/revoke", `{"id": "`+listed.Items[0].ID+`"}`).Want(http.StatusOK)
	root.Call("/admin/connected-apps/revoke", `{"id": "`+listed.Items[0].ID+`"}`).Want(http.StatusNotFound)
	s.wantDead(s.gitea, byID)
	s.wantAlive(s.gitea, byAccount)
	root.Call("/admin/connected-apps/revoke", `{"subject": "corp:alice"}`).Want(http.StatusOK, `"count":1`)
	s.wantDead(s.gitea, byAccount)
}
