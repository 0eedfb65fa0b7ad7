package browser

import (
	"net/http"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
	"github.com/foyer-auth/foyer/e2e/internal/peer"
)

func TestOIDCWithOIDCProvider(t *testing.T) {
	s := newSite(t, plainFoyer)
	corp, posted, quiet := s.client("corp"), s.client("posted"), s.client("quiet")
	corp.BackChannel = true
	idp := peer.NewOIDC(t, corp, posted, quiet)
	s.serve(`
    providers:
      corp: {plugin: oidc, config: {` + idp.Config(corp) + `}}
      posted: {plugin: oidc, config: {response_mode: form_post, ` + idp.Config(posted) + `}}
      quiet: {plugin: oidc, idp_logout: false, allow: {groups: ["quiet:sales"]}, config: {` + idp.Config(quiet) + `}}` + twoApps)
	signIn := func(t *testing.T, provider, user string) *chrome.Tab {
		t.Helper()
		tab := authenticate(chrome.New(t).Open(s.via(provider)), user)
		tab.WantSubject(provider + ":" + user)
		return tab
	}

	t.Run("form_post signs in, and signing out also leaves the IdP", func(t *testing.T) {
		tab := signIn(t, "posted", "alice")
		tab.Open(s.login("/logout")).Click("Sign out").Want(http.StatusOK, "Leave the IdP?")
		s.wantSignedIn(t, tab.NewTab(), false)
		tab.Click("Leave").Want(http.StatusOK, "You are signed out")
		tab.Open(s.via("posted")).Want(http.StatusOK, "OpenID provider")
	})

	t.Run("without idp_logout the IdP's session lives on", func(t *testing.T) {
		tab := signIn(t, "quiet", "bob")
		tab.Open(s.login("/logout")).Click("Sign out").Want(http.StatusOK, "You are signed out")
		s.wantSignedIn(t, tab, false)
		tab.Open(s.via("quiet")).WantSubject("quiet:bob")
	})

	t.Run("each logout ends only the login of its own browser", func(t *testing.T) {
		laptop, phone, desk := signIn(t, "corp", "alice"), signIn(t, "corp", "alice"), signIn(t, "corp", "alice")
		laptop.Open(idp.URL+"/session/end").Click("Leave").Want(http.StatusOK, "You have left the IdP")
		idp.AwaitOutput(t, "logout token delivered")
		s.wantSignedIn(t, laptop, false)
		s.wantSignedIn(t, phone, true)

		phone.Open(s.login("/logout")).Click("Sign out").Click("Leave").Want(http.StatusOK, "You are signed out")
		s.wantSignedIn(t, phone, false)
		s.wantSignedIn(t, desk, true)
	})

	t.Run("cancelling is a calm page whose way back keeps the link", func(t *testing.T) {
		tab := chrome.New(t).Open(s.wiki(deepLink)).Click("corp").Click("Cancel").Want(http.StatusOK, "Sign-in cancelled")
		tab.Click("Go back").Click("posted").Click("Cancel").Want(http.StatusOK, "Sign-in cancelled")
		authenticate(tab.Click("Go back").Click("corp"), "bob").WantURL(s.wiki(deepLink)).WantSubject("corp:bob")
	})

	t.Run("someone who is refused can use another account at the same IdP", func(t *testing.T) {
		tab := authenticate(chrome.New(t).Open(s.via("quiet")), "alice").Want(http.StatusForbidden, "Not allowed")
		authenticate(tab.Click("Use another account").Click("quiet"), "bob").WantSubject("quiet:bob")
	})
}
