package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestAChangeNeedsOurOriginAndTheLoginsOwnCSRFToken(t *testing.T) {
	s := newSite(t, "#env", "trusted_origins: [http://spa.localhost:3000]")
	alice := s.signIn("alice")
	token := s.me(alice).CSRFToken
	appToken := rig.JSON[me](alice.Fetch(s.wiki("/_foyer/me"))).CSRFToken
	for _, headers := range [][]string{
		{},
		{"X-CSRF-Token", s.me(s.signIn("alice")).CSRFToken},
		{"X-CSRF-Token", appToken},
		{"X-CSRF-Token", token, "Sec-Fetch-Site", "cross-site"},
		{"X-CSRF-Token", token, "Sec-Fetch-Site", "same-site"},
		{"X-CSRF-Token", token, "Origin", s.wiki("")},
	} {
		alice.PostJSON(s.api("/logout"), "", headers...).Want(403, `"code":"csrf"`)
		alice.PostJSON(s.api("/account/logins/revoke-all"), "", headers...).Want(403, `"code":"csrf"`)
	}
	alice.PostForm(s.login("/logout?csrf_token="+token), nil).Want(403)
	alice.PostForm(s.login("/link/social"), nil).Want(403)
	alice.Step(s.login("/logout")).Want(200, "Sign out?")
	alice.Fetch(s.wiki("/")).Want(200)

	if allowed := alice.Fetch(s.api("/me"), "Origin", s.wiki("")).Header.Get("Access-Control-Allow-Origin"); allowed != "" {
		t.Errorf("an app may read the API: %s", allowed)
	}
	trusted := alice.PostJSON(s.api("/logout"), "",
		"X-CSRF-Token", token, "Sec-Fetch-Site", "cross-site", "Origin", "http://spa.localhost:3000")
	if trusted.Want(200).Header.Get("Access-Control-Allow-Origin") != "http://spa.localhost:3000" {
		t.Errorf("a trusted origin cannot read %v", trusted.Header)
	}
	alice.Fetch(s.wiki("/")).Want(401)
}

func TestLogoutOnAnAppEndsThatLoginEverywhereAndNoOther(t *testing.T) {
	s := newSite(t)
	alice, elsewhere := s.signIn("alice"), s.signIn("alice")
	alice.Open(s.mail("/")).Seen()
	kept := s.cookieLine(alice)
	token := rig.JSON[me](alice.Fetch(s.wiki("/_foyer/me"))).CSRFToken
	alice.PostForm(s.wiki("/_foyer/logout"), nil).Want(403)
	alice.Open(alice.PostForm(s.wiki("/_foyer/logout"), url.Values{"csrf_token": {token}}).Location()).Want(200, "You are signed out")

	alice.Fetch(s.mail("/")).Want(401)
	alice.Fetch(s.api("/me")).Want(401)
	if got := s.rawStatus("GET", "wiki.localhost", "/", kept); got != 401 {
		t.Errorf("a copy of the app's cookie: %d", got)
	}
	elsewhere.Fetch(s.wiki("/")).Want(200)
}

// holder keeps presenting an agent's cookies after a browser would have dropped them.
func (s *site) holder(agent *rig.Agent) *rig.Agent {
	holder := s.stranger()
	holder.Header.Set("Cookie", agent.Cookie(s.wiki("/"), ".app.").String()+"; "+agent.Cookie(s.login("/"), ".login").String())
	return holder
}

func TestALoginEndsAtItsLifetimeHoweverBusy(t *testing.T) {
	s := newSite(t)
	holder := s.holder(s.signIn("alice"))
	holder.Fetch(s.wiki("/")).Want(200)
	s.Reconfigure(s.config("#env", "session: {lifetime: 2s}"))
	s.awaitStatus(holder, s.wiki("/"), 401)
	holder.Fetch(s.api("/me")).Want(401)
}

func TestUseOfAnyCookieKeepsALoginFromGoingIdle(t *testing.T) {
	s := newSite(t, "#env", "session: {idle: 4s}")
	busy := s.signIn("alice")
	idle := s.signIn("bob")
	s.me(busy)
	// Asking after the idle login would keep it alive, so only the clock can say when.
	past := time.Now().Add(4500 * time.Millisecond)
	rig.Eventually(t, "the limit has passed", func() bool {
		return busy.Fetch(s.wiki("/")).Want(200).Status == 200 && time.Now().After(past)
	})
	busy.Fetch(s.api("/me")).Want(200)
	idle.Fetch(s.wiki("/")).Want(401)
	idle.Fetch(s.api("/me")).Want(401)
}

func TestRefreshUpdatesGroupsAndEndsALoginOnlyOnARefusal(t *testing.T) {
	s := newSite(t, "#env", "session: {refresh: 1s}")
	s.corp.Set(rig.Behaviour{RefreshTokens: true})
	alice := s.signIn("alice")
	alice.Fetch(s.wiki("/private/")).Want(403)
	for _, step := range []struct {
		group  string
		status int
	}{{"writers", 200}, {"staff", 403}} { // the second takes the rotated token
		s.corp.Set(rig.Behaviour{RefreshTokens: true, Claims: rig.Claims{"groups": step.group}})
		s.awaitStatus(alice, s.wiki("/private/"), step.status)
	}

	bob := s.signIn("bob")
	program := s.bearer(s.token("corp:alice", "app:wiki"))
	s.corp.RevokeGrants()
	s.awaitStatus(alice, s.wiki("/"), 401)
	program.Fetch(s.wiki("/")).Want(200)

	s.corp.Set(rig.Behaviour{Intercept: func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusBadGateway)
		return true
	}})
	rig.Eventually(t, "a refresh has failed", func() bool {
		bob.Fetch(s.wiki("/")).Want(200)
		return strings.Contains(s.Output(), "the session stays valid")
	})
	bob.Fetch(s.wiki("/")).Want(200)
}

func TestAnIdPThatHangsHoldsUpNoOtherProvidersRefresh(t *testing.T) {
	s := newSite(t, "#env", "session: {refresh: 1s}", "#top", "plugins: {timeout: 2m}")
	s.corp.Set(rig.Behaviour{RefreshTokens: true})
	s.social.Set(rig.Behaviour{RefreshTokens: true})
	var crowd []*rig.Agent
	for i := range 12 {
		crowd = append(crowd, s.signIn(fmt.Sprint("p", i)))
	}
	other := s.signInSocial("a")

	release := make(chan struct{})
	defer close(release)
	s.corp.Set(rig.Behaviour{Intercept: func(http.ResponseWriter, *http.Request) bool {
		<-release
		return true
	}})
	// By the last of these, all of the crowd's have come due.
	before := s.social.Refreshes()
	rig.Eventually(t, "the other provider is asked three times", func() bool {
		for _, agent := range append(crowd, other) {
			agent.Fetch(s.wiki("/")).Want(200)
		}
		return s.social.Refreshes() >= before+3
	})
}

func TestBackChannelLogoutEndsExactlyTheLoginsNamed(t *testing.T) {
	s := newSite(t)
	first, bob := s.signIn("alice"), s.signIn("bob")
	s.corp.Set(rig.Behaviour{Claims: rig.Claims{"sid": "second"}})
	second := s.signIn("alice")
	send := func(claims rig.Claims, wrongKey bool) rig.Reply {
		claims["events"] = rig.Claims{"http://schemas.openid.net/event/backchannel-logout": rig.Claims{}}
		return s.stranger().PostForm(s.login("/logout/corp"), url.Values{"logout_token": {s.corp.Sign(claims, wrongKey)}})
	}
	send(rig.Claims{"jti": "1", "sub": "alice"}, true).Want(400)
	send(rig.Claims{"jti": "2", "sub": "bob", "sid": "second"}, false).Want(200)
	second.Fetch(s.wiki("/")).Want(200)

	send(rig.Claims{"jti": "3", "sid": "second"}, false).Want(200)
	second.Fetch(s.wiki("/")).Want(401)
	first.Fetch(s.wiki("/")).Want(200)

	send(rig.Claims{"jti": "4", "sub": "alice"}, false).Want(200)
	first.Fetch(s.wiki("/")).Want(401)
	bob.Fetch(s.wiki("/")).Want(200)

	again := s.signIn("alice")
	send(rig.Claims{"jti": "4", "sub": "alice"}, false).Want(400)
	again.Fetch(s.wiki("/")).Want(200)
}

func TestPagesAndCookiesCarryTheirProtections(t *testing.T) {
	s := newSite(t)
	page := s.stranger().Step(s.login("/login/staff")).Want(200)
	for header, want := range map[string][]string{
		"Content-Security-Policy": {"default-src 'none'", "frame-ancestors 'none'", "base-uri 'none'"},
		"Cache-Control":           {"no-store"},
		"X-Content-Type-Options":  {"nosniff"},
		"Set-Cookie":              {"foyer.prod.state.", "HttpOnly", "SameSite=Lax", "Max-Age=600"},
	} {
		for _, part := range want {
			got := page.Header.Get(header)
			if !strings.Contains(got, part) || strings.Contains(got, "Domain") || strings.Contains(got, "unsafe") {
				t.Errorf("%s is %q, want %q in it", header, got, part)
			}
		}
	}
}
