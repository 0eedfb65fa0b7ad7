package browser

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
	"github.com/foyer-auth/foyer/e2e/internal/peer"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// The subtests follow the table of linking, and each builds on the accounts that those before it made.
func TestLinkingAccounts(t *testing.T) {
	s := newSite(t, plainFoyer)
	oidc, saml := peer.NewOIDC(t, s.client("corp"), s.client("closed")), peer.NewSAML(t)
	// Users in a file have no account until they sign in. "foyer user add" makes one at once.
	hash := rig.PasswordHash(t)
	s.WriteFile("users", fmt.Sprintf("carol:%[1]s\ndave:%[1]s\nerin:%[1]s\n", hash))
	s.serve(`
    providers:
      corp: {plugin: oidc, config: {` + oidc.Config(s.client("corp")) + `}}
      closed: {plugin: oidc, create_accounts: false, config: {` + oidc.Config(s.client("closed")) + `}}
      campus: {plugin: saml, config: {allow_idp_initiated: true, attributes: {subject: uid}, ` + saml.Config() + `}}
      staff: {plugin: local, config: {users: "${file:users}"}}` + twoApps)
	s.register(saml, "campus")
	asStaff := func(t *testing.T, name string) *chrome.Tab {
		t.Helper()
		return withPassword(chrome.New(t).Open(s.via("staff")), name)
	}
	account := s.login("/account")

	t.Run("signed out, an unknown identity makes an account unless the provider makes none", func(t *testing.T) {
		tab := authenticate(chrome.New(t).Open(s.via("closed")), "alice").Want(http.StatusForbidden, "You have no account here")
		wantHeader(t, tab.Open(s.via("corp")).WantSubject("corp:alice"), "X-User-Permissions", "[]")
	})

	t.Run("asked to link, an unknown identity links, by redirect, cross-site POST or password", func(t *testing.T) {
		tab := authenticate(chrome.New(t).Open(s.via("corp")), "alice").Open(account)
		tab.Click("Link closed").WantURL(account).Want(http.StatusOK, "closed:alice")
		authenticate(tab.Click("Link campus"), "alice").WantURL(account).Want(http.StatusOK, "campus:alice")
		withPassword(tab.Click("Link staff").Want(http.StatusOK, "Link to your account"), "carol").Want(http.StatusOK, "staff:carol")
		tab.Open(s.wiki("/")).WantSubject("corp:alice")
	})

	t.Run("signed out, a known identity signs in as its account", func(t *testing.T) {
		authenticate(chrome.New(t).Open(s.via("campus")), "alice").WantSubject("corp:alice")
		asStaff(t, "carol").WantSubject("corp:alice")
	})

	t.Run("signed in, one's own identity carries on, and is not offered for linking", func(t *testing.T) {
		tab := asStaff(t, "carol")
		authenticate(tab.Open(s.via("corp")), "alice").WantSubject("corp:alice")
		tab.Open(account).Want(http.StatusOK, "corp:alice").WantNo("Link corp")
	})

	t.Run("signed in, another account's identity offers to stay or switch, asked or not", func(t *testing.T) {
		tab := asStaff(t, "dave")
		authenticate(tab.Open(account).Click("Link corp"), "alice").Want(http.StatusOK, "who has another account").WantNo("Link it")
		tab.Click("Keep my current account").Open(account).Want(http.StatusOK, "staff:dave").WantNo("corp:alice")
		tab.Open(s.via("corp")).Want(http.StatusOK, "who has another account").WantNo("Link it")
		tab.Click("Switch to that account").WantSubject("corp:alice")
	})

	t.Run("signed in and not asked, an unknown identity offers to link or switch", func(t *testing.T) {
		tab := asStaff(t, "dave")
		question := authenticate(tab.Open(s.via("corp")), "bob").Want(http.StatusOK, "who is new here").URL
		asStaff(t, "dave").Open(question).Want(http.StatusForbidden)
		tab.Click("Link it to my account").WantSubject("staff:dave")
		tab.Open(question).Want(http.StatusForbidden)
		tab.Open(account).Want(http.StatusOK, "corp:bob")

		withPassword(tab.Open(s.via("staff")), "erin").Click("Switch to a new account").WantSubject("staff:erin")
	})

	t.Run("an unsolicited response never links, even while a link is under way", func(t *testing.T) {
		tab := asStaff(t, "erin").Open(account).Click("Link campus").Want(http.StatusOK, samlForm)
		authenticate(tab.Open(s.tile(saml, "campus", s.wiki("/"))), "bob").
			Want(http.StatusOK, "who is new here").WantNo("Link it to my account")

		// Nor by an answer that the page does not offer.
		chrome.Eval[string](tab, `document.querySelector("button[value=stay]").value = "link"`)
		tab.Click("Keep my current account").Want(http.StatusForbidden)
		tab.Open(account).Want(http.StatusOK, "staff:erin").WantNo("campus:bob")
		tab.Click("Link campus").Want(http.StatusOK, "staff:erin", "campus:bob")
	})

	t.Run("another site cannot ask to link", func(t *testing.T) {
		tab := asStaff(t, "erin")
		tab.Open(s.elsewhere()).Post(s.login("/link/corp"), nil).Want(http.StatusUnauthorized)
		tab.Open(account).Click("Link corp").Want(http.StatusOK, "OpenID provider")
	})
}
