// Package browser tests the built binaries in Chromium, with real identity
// providers and behind real proxies.
package browser

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
	"github.com/foyer-auth/foyer/e2e/internal/peer"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

type suite struct{ *testing.M }

func (s suite) Run() int {
	defer chrome.Stop()
	return s.M.Run()
}

func TestMain(m *testing.M) { rig.Main(suite{m}) }

// front is what a browser connects to.
type front struct {
	name, scheme string
	// start is nil where that is Foyer itself.
	start func(testing.TB, peer.Addresses)
}

var (
	plainFoyer = front{name: "foyer", scheme: "http"}
	tlsFoyer   = front{name: "foyer-https", scheme: "https"}
	nginx      = front{name: "nginx", scheme: "https", start: peer.Nginx}
	caddy      = front{name: "caddy", scheme: "https", start: peer.Caddy}
	haproxy    = front{name: "haproxy", scheme: "https", start: peer.HAProxy}
	apache     = front{name: "apache", scheme: "https", start: peer.Apache}
)

const wikiSecret = "the-wiki-app-secret"

// twoApps are on unrelated host names.
const twoApps = `
    apps:
      wiki:
        url: $WIKI
        $UPSTREAM
        secret: ` + wikiSecret + `
        allow: {signed_in: true}
        headers: {Remote-User: login}
        public: [/healthz, /assets/]
        rules: [{path: /edit/, methods: [POST], require: "wiki:write"}, {path: /private/, require: "wiki:read"}]
        public_networks: [127.0.0.2]
        cors_origins: ["$MAIL"]
        basic_auth: true
      mail:
        url: $MAIL
        $UPSTREAM
        allow: {signed_in: true}
        public: [/open/]
`

// site is a Foyer with one environment, an app's server, and perhaps a proxy.
// The subtests of a test share one, and run in turn.
type site struct {
	*rig.Foyer
	front
	t    *testing.T
	app  *rig.App
	port int
	// appLine is added to the proxy's file, for each app.
	appLine string
}

// newSite picks addresses, which IdPs need before Foyer can start.
func newSite(t *testing.T, f front) *site {
	t.Helper()
	t.Parallel()
	s := &site{Foyer: rig.NewFoyer(t), front: f, t: t, app: rig.NewApp(t)}
	if s.port = s.Port; f.start != nil {
		s.port = rig.FreePort(t)
	}
	return s
}

// serve starts everything, given the keys of the environment.
func (s *site) serve(environment string) {
	s.t.Helper()
	top, upstream := "limits: {logins_per_minute: 0}\n", "upstream: "+s.app.URL
	switch {
	case s.start != nil:
		top, upstream = top+"trusted_proxies: [127.0.0.1/32]\n", ""
		s.start(s.t, peer.Addresses{
			Port: s.port, Apps: []string{"wiki", "mail"}, AppLine: s.appLine,
			Foyer: fmt.Sprintf("127.0.0.1:%d", s.Port), Upstream: strings.TrimPrefix(s.app.URL, "http://"),
		})
	case s.scheme == "https":
		cert, key := peer.Certificate(s.t)
		top += fmt.Sprintf("tls: {cert_file: %q, key_file: %q}\n", cert, key)
	}
	environment = strings.NewReplacer("$WIKI", s.wiki(""), "$MAIL", s.mail(""), "$UPSTREAM", upstream).Replace(environment)
	s.Configure(top + "environments:\n  prod:\n    url: " + s.login("") + environment).Launch()
	rig.Eventually(s.t, "foyer is ready", func() bool {
		reply, err := newAgent(s.t).Try(http.MethodGet, s.login("/_foyer/readyz"), nil, "")
		return err == nil && reply.Status == http.StatusOK
	})
}

func (s *site) at(name, path string) string {
	return fmt.Sprintf("%s://%s.localhost:%d%s", s.scheme, name, s.port, path)
}

func (s *site) login(path string) string { return s.at("login", path) }
func (s *site) wiki(path string) string  { return s.at("wiki", path) }
func (s *site) mail(path string) string  { return s.at("mail", path) }

// via starts a sign-in through a provider, which ends at the wiki.
func (s *site) via(provider string) string {
	return s.login("/login/" + provider + "?next=" + url.QueryEscape(s.wiki("/")))
}

func (s *site) client(provider string) peer.Client {
	return peer.Client{Base: s.login(""), Provider: provider}
}

// register tells a SAML IdP about providers, as an operator would.
func (s *site) register(idp *peer.SAML, providers ...string) {
	s.t.Helper()
	for _, id := range providers {
		idp.Trust(id, newAgent(s.t).Fetch(s.login("/metadata/"+id)).Want(http.StatusOK).Body)
	}
}

// elsewhere is a page on another site than Foyer and its apps.
func (s *site) elsewhere() string { return s.app.URL + "/elsewhere" }

// wantSignedIn asks whether the wiki still admits a browser, without starting a sign-in.
func (s *site) wantSignedIn(t *testing.T, tab *chrome.Tab, want bool) {
	t.Helper()
	status := http.StatusUnauthorized
	if want {
		status = http.StatusOK
	}
	tab.Open(s.wiki("/_foyer/me")).Want(status)
}

// authenticate fills in the form of oidc-provider or SimpleSAMLphp.
func authenticate(tab *chrome.Tab, user string) *chrome.Tab {
	return tab.Submit("username", user, "password", user+"-password")
}

// withPassword fills in Foyer's own form.
func withPassword(tab *chrome.Tab, user string) *chrome.Tab {
	return tab.Submit("username", user, "password", rig.Password)
}

// The certificates are self-signed, and rig.Dial reaches only loopback.
var transport = &http.Transport{DialContext: rig.Dial, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}

func newAgent(t *testing.T) *rig.Agent {
	agent := rig.NewAgent(t)
	agent.Client.Transport = transport
	return agent
}

func wantHeader(t *testing.T, seen rig.Seen, name, want string) {
	t.Helper()
	if got := strings.Join(seen.Header.Values(name), "|"); got != want {
		t.Errorf("the app saw %s: %.300q, want %.300q", name, got, want)
	}
}
