package browser

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
	"github.com/foyer-auth/foyer/e2e/internal/peer"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestSAMLInEachModeOfSimpleSAMLphp(t *testing.T) {
	s := newSite(t, plainFoyer)
	strict := peer.NewSAML(t, "NAMEID=email", "REQUIRE_SIGNED=1", "ENCRYPT=1")
	modes := []struct {
		id     string
		idp    *peer.SAML
		config string
	}{
		{"response-signed", peer.NewSAML(t, "NAMEID=email", "SIGN=response"), "binding: redirect"},
		{"assertion-signed", peer.NewSAML(t, "NAMEID=email", "SIGN=assertion"), "binding: post"},
		{"encrypted-signed-redirect", strict, "binding: redirect, sign_requests: true"},
		{"encrypted-signed-post", strict, "binding: post, sign_requests: true"},
	}
	var providers strings.Builder
	for _, mode := range modes {
		fmt.Fprintf(&providers, "\n      %s: {plugin: saml, config: {name_id_format: email, %s, %s}}", mode.id, mode.config,
			mode.idp.Config())
	}
	s.serve("\n    providers:" + providers.String() + twoApps)

	for _, mode := range modes {
		s.register(mode.idp, mode.id)
		t.Run(mode.id, func(t *testing.T) {
			tab := chrome.New(t).Open(s.wiki(deepLink)).Click(mode.id)
			seen := authenticate(tab, "alice").WantURL(s.wiki(deepLink)).WantSubject(mode.id + ":alice@example.com")
			wantHeader(t, seen, "X-User-Name", "Alice Example")
			wantHeader(t, seen, "X-User-Groups", fmt.Sprintf(`["%[1]s:admins","%[1]s:engineering"]`, mode.id))

			tab.Open(s.login("/logout")).Click("Sign out").Want(http.StatusOK, "You are signed out")
			tab.Open(s.via(mode.id)).Want(http.StatusOK, samlForm)

			authenticate(tab, "bob").WantSubject(mode.id + ":bob@example.com")
			tab.Open(idpLogout(mode.idp, s.elsewhere())).WantURL(s.elsewhere())
			s.wantSignedIn(t, tab, false)
		})
	}

	// The IdP does check signatures, so those above were good.
	signed := newAgent(t).Step(s.via("encrypted-signed-redirect")).Location()
	request, err := url.Parse(signed)
	rig.Must(t, err)
	request.RawQuery = url.Values{"SAMLRequest": {request.Query().Get("SAMLRequest")}}.Encode()
	if reply := newAgent(t).Open(request.String()); !strings.Contains(reply.Body, "no signature found") {
		t.Errorf("the IdP took an unsigned request: %s", reply)
	}
}

const samlForm = "Enter your username and password"

func idpLogout(idp *peer.SAML, next string) string {
	return idp.URL + "/SingleLogoutService.php?ReturnTo=" + url.QueryEscape(next)
}

// tile is the link on an IdP's dashboard, which starts a sign-in that Foyer has not asked for.
func (s *site) tile(idp *peer.SAML, provider, next string) string {
	return idp.URL + "/SSOService.php?" + url.Values{"spentityid": {s.login("/metadata/" + provider)}, "RelayState": {next}}.Encode()
}

func TestSAMLSessionsWithSimpleSAMLphp(t *testing.T) {
	s := newSite(t, plainFoyer)
	idp := peer.NewSAML(t)
	s.serve(`
    providers:
      campus: {plugin: saml, config: {` + idp.Config() + `}}
      tiles:
        plugin: saml
        idp_logout: false
        config: {allow_idp_initiated: true, attributes: {subject: uid}, ` + idp.Config() + `}` + twoApps)
	s.register(idp, "campus", "tiles")
	signIn := func(t *testing.T) *chrome.Tab {
		t.Helper()
		return authenticate(chrome.New(t).Open(s.via("campus")), "alice").Want(http.StatusOK, "Alice Example")
	}

	t.Run("each logout ends only the login of its own browser", func(t *testing.T) {
		laptop, phone, desk := signIn(t), signIn(t), signIn(t)
		if accounts := s.Run("account", "list"); strings.Count(accounts, "campus:") != 1 {
			t.Errorf("a persistent NameID should make one account:\n%s", accounts)
		}
		laptop.Open(idpLogout(idp, s.elsewhere())).WantURL(s.elsewhere())
		s.wantSignedIn(t, laptop, false)
		s.wantSignedIn(t, phone, true)

		phone.Open(s.login("/logout")).Click("Sign out").Want(http.StatusOK, "You are signed out")
		s.wantSignedIn(t, phone, false)
		s.wantSignedIn(t, desk, true)
	})

	t.Run("a tile signs in where allowed, and without idp_logout the IdP's session lives on", func(t *testing.T) {
		tab := authenticate(chrome.New(t).Open(s.tile(idp, "tiles", s.wiki("/tile"))), "bob")
		tab.WantURL(s.wiki("/tile")).WantSubject("tiles:bob")
		tab.Open(s.login("/logout")).Click("Sign out").Want(http.StatusOK, "You are signed out")
		s.wantSignedIn(t, tab, false)
		tab.Open(s.via("tiles")).WantSubject("tiles:bob")
	})

	t.Run("where not allowed, a tile starts a normal sign-in", func(t *testing.T) {
		authenticate(chrome.New(t).Open(s.tile(idp, "campus", s.wiki("/tile"))), "bob").
			WantURL(s.wiki("/tile")).Want(http.StatusOK, "Bob Example")

		// Someone else's response opens nothing: the browser must sign in for itself.
		action, form := response(t, s.tile(idp, "campus", s.wiki("/")))
		tab := chrome.New(t).Open(s.elsewhere()).Post(action, form).Want(http.StatusOK, samlForm)
		s.wantSignedIn(t, tab, false)
	})

	t.Run("a response works once, even across a restart of the plugin", func(t *testing.T) {
		action, form := response(t, s.tile(idp, "tiles", s.wiki("/")))
		chrome.New(t).Open(s.elsewhere()).Post(action, form).WantSubject("tiles:alice")

		s.killPlugins(t)
		rig.Eventually(t, "the plugin is back", func() bool {
			return newAgent(t).Step(s.via("tiles")).Status == http.StatusFound
		})
		tab := chrome.New(t).Open(s.elsewhere()).Post(action, form).Want(http.StatusForbidden, "The sign-in did not finish")
		s.AwaitOutput(t, "used before")
		s.wantSignedIn(t, tab, false)

		action, form = response(t, s.tile(idp, "tiles", s.wiki("/")))
		tab.Open(s.elsewhere()).Post(action, form).WantSubject("tiles:alice")
	})

	t.Run("an altered response is refused", func(t *testing.T) {
		action, form := response(t, s.tile(idp, "tiles", s.wiki("/")))
		xml, err := base64.StdEncoding.DecodeString(form.Get("SAMLResponse"))
		rig.Must(t, err)
		altered := base64.StdEncoding.EncodeToString([]byte(strings.ReplaceAll(string(xml), ">alice<", ">bob<")))
		tab := chrome.New(t).Open(s.elsewhere()).Post(action, url.Values{"SAMLResponse": {altered}}).Want(http.StatusForbidden)
		tab.Open(s.elsewhere()).Post(action, form).WantSubject("tiles:alice")
	})
}

// response signs alice in at the IdP without a browser, and returns the form that one would post.
func response(t *testing.T, target string) (string, url.Values) {
	t.Helper()
	agent := newAgent(t)
	page := agent.Open(target)
	form := url.Values{"username": {"alice"}, "password": {"alice-password"}}
	action, values := agent.PostForm(page.URL.String(), form).Form("SAMLResponse")
	return action, values
}

// killPlugins ends the processes that this site's Foyer has started.
func (s *site) killPlugins(t *testing.T) {
	t.Helper()
	lists, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", s.PID()))
	rig.Must(t, err)
	var children []string
	for _, list := range lists {
		text, _ := os.ReadFile(list) // the thread may have ended
		children = append(children, strings.Fields(string(text))...)
	}
	if len(children) == 0 {
		t.Fatal("foyer has no plugin process")
	}
	for _, child := range children {
		pid, err := strconv.Atoi(child)
		rig.Must(t, err)
		rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
		rig.Eventually(t, "the plugin has ended", func() bool { return syscall.Kill(pid, 0) != nil })
	}
}
