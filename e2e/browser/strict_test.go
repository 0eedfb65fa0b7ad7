package browser

import (
	"net/http"
	"testing"

	"github.com/chromedp/cdproto/network"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
	"github.com/foyer-auth/foyer/e2e/internal/peer"
)

func TestStrictCookiesWithAppsOnOtherHosts(t *testing.T) {
	t.Parallel()
	for _, f := range []front{plainFoyer, nginx} {
		t.Run(f.name, func(t *testing.T) {
			s := newSite(t, f)
			s.serveStrict(twoApps)
			tab := s.walkStrict(t, s.wiki(deepLink))
			tab.Open(s.mail("/")).WantSubject("corp:alice")
			s.wantCookies(t, tab, network.CookieSameSiteStrict)

			tab.Open(s.mail("/")).Follow(s.mail("/_foyer/logout")).Click("Sign out").Click("Leave")
			tab.Want(http.StatusOK, "You are signed out")
			s.wantSignedIn(t, tab, false)
		})
	}
}

func TestStrictCookiesWithAnAppOnFoyersHost(t *testing.T) {
	s := newSite(t, plainFoyer)
	s.serveStrict(`
    apps:
      wiki:
        url: ` + s.login("") + `
        $UPSTREAM
        allow: {signed_in: true}`)
	s.walkStrict(t, s.login(deepLink))
}

func (s *site) serveStrict(apps string) {
	s.t.Helper()
	oidc, saml := peer.NewOIDC(s.t, s.client("corp"), s.client("partner")), peer.NewSAML(s.t, "NAMEID=email")
	s.serve(`
    session: {same_site: strict}
    providers:
      corp: {plugin: oidc, config: {` + oidc.Config(s.client("corp")) + `}}
      partner: {plugin: oidc, config: {` + oidc.Config(s.client("partner")) + `}}
      campus: {plugin: saml, config: {name_id_format: email, ` + saml.Config() + `}}
      staff: {plugin: local}` + apps)
	s.register(saml, "campus")
	s.AddUser("carol")
}

// walkStrict takes each way in which a browser withholds a Strict cookie, and
// returns a browser that is signed in as corp:alice.
func (s *site) walkStrict(t *testing.T, page string) *chrome.Tab {
	t.Helper()
	tab := chrome.New(t).Open(s.elsewhere()).Follow(page).Click("corp")
	authenticate(tab, "alice").WantURL(page).WantSubject("corp:alice")

	// A link from another site needs no second sign-in.
	tab.Open(s.elsewhere()).Follow(page).WantURL(page).WantSubject("corp:alice")
	tab.Open(s.elsewhere()).Follow(s.login("/account")).Want(http.StatusOK, "corp:alice")

	// Linking: by a POST from the IdP's page, and by redirects that show no page.
	authenticate(tab.Click("Link campus"), "alice").Want(http.StatusOK, "Your account", "campus:alice@example.com")
	tab.Click("Link partner").Want(http.StatusOK, "Your account", "partner:alice")

	// An unasked identity still meets the question, though its callback has no login cookie.
	other := chrome.New(t).Open(page).Click("staff")
	withPassword(other, "carol").WantURL(page).WantSubject("staff:carol")
	authenticate(other.Open(s.elsewhere()).Follow(s.login("/login/campus")), "bob").Want(http.StatusOK, "Which account?")
	return tab
}
