// Package e2e tests the built binaries from outside, as their users meet them.
package e2e

import (
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const wikiSecret = "the-wiki-app-secret"

// baseConfig has two OpenID providers and passwords, two apps on unrelated host
// names, and a second environment. A line "#NAME" is a place for tests' own keys.
const baseConfig = `
limits: {logins_per_minute: 0}
#top
environments:
  prod:
    url: http://login.localhost:$PORT
    #env
    providers:
      corp:
        plugin: oidc
        config: $CORP
        #corp
      social:
        plugin: oidc
        config: $SOCIAL
        #social
      staff:
        plugin: local
        #staff
    roles:
      admin: {permissions: ["*"], members: {subjects: ["corp:root"]}}
      auditor: {permissions: ["foyer:read"]}
      editor: {permissions: ["wiki:*"], members: {groups: ["corp:writers"]}}
    apps:
      wiki:
        url: http://wiki.localhost:$PORT
        upstream: $APP
        secret: ` + wikiSecret + `
        allow: {signed_in: true}
        public: [/healthz, /assets/]
        rules: [{path: /edit/, methods: [POST], require: "wiki:write"}, {path: /private/, require: "wiki:read"}]
        #wiki
      mail:
        url: http://mail.localhost:$PORT
        upstream: $APP
        allow: {groups: ["corp:staff"]}
        #mail
  test:
    url: http://login.localhost:$PORT/test
    providers:
      corp: {plugin: oidc, config: $CORP}
    roles:
      admin: {permissions: ["*"], members: {subjects: ["corp:root"]}}
`

// site is a running Foyer with baseConfig and its peers.
type site struct {
	*rig.Foyer
	t            *testing.T
	corp, social *rig.IdP
	app          *rig.App
}

// prepareSite makes a site that is yet to be configured and started.
func prepareSite(t *testing.T) *site {
	t.Helper()
	t.Parallel()
	s := &site{t: t, corp: rig.NewIdP(t), social: rig.NewIdP(t), app: rig.NewApp(t)}
	s.Foyer = rig.NewFoyer(t)
	return s
}

// newSite starts a site. edits are pairs of text to replace in baseConfig.
func newSite(t *testing.T, edits ...string) *site {
	t.Helper()
	s := prepareSite(t)
	s.Configure(s.config(edits...)).Start()
	return s
}

func (s *site) config(edits ...string) string {
	s.t.Helper()
	edited := rig.Edit(s.t, baseConfig, edits...)
	return strings.NewReplacer("$CORP", s.corp.Config(), "$SOCIAL", s.social.Config(), "$APP", s.app.URL).Replace(edited)
}

func (s *site) login(path string) string { return s.URL("login", path) }
func (s *site) wiki(path string) string  { return s.URL("wiki", path) }
func (s *site) mail(path string) string  { return s.URL("mail", path) }
func (s *site) api(path string) string   { return s.login("/api/v1" + path) }

// cli runs a command in the prod environment.
func (s *site) cli(args ...string) string {
	s.t.Helper()
	return s.Run(append(args, "--env", "prod")...)
}

func (s *site) addUser(name string, flags ...string) {
	s.t.Helper()
	s.AddUser(name, append(flags, "--env", "prod")...)
}

func (s *site) stranger() *rig.Agent { return rig.NewAgent(s.t) }

// signIn returns a browser that is signed in through corp, and holds the wiki's cookie.
func (s *site) signIn(person string) *rig.Agent {
	s.t.Helper()
	agent := s.stranger().As(person)
	agent.Open(s.login("/login/corp?next=" + s.wiki("/"))).Seen()
	return agent
}

// signInStaff is signIn for a password user.
func (s *site) signInStaff(name string) *rig.Agent {
	s.t.Helper()
	agent := s.stranger()
	agent.SignIn(s.login("/login/staff?next="+s.wiki("/")), name, rig.Password).Seen()
	return agent
}

type me struct {
	Subject, Identity  string
	Roles, Permissions []string
	CSRFToken          string `json:"csrf_token"`
}

func (s *site) me(agent *rig.Agent) me {
	s.t.Helper()
	return rig.JSON[me](agent.Fetch(s.api("/me")))
}

// post calls the API as a page's script would.
func (s *site) post(agent *rig.Agent, path, body string) rig.Reply {
	s.t.Helper()
	return agent.PostJSON(s.api(path), body, "X-CSRF-Token", s.me(agent).CSRFToken)
}

// bearer returns a program that presents a token.
func (s *site) bearer(token string) *rig.Agent {
	agent := s.stranger()
	agent.Header.Set("Authorization", "Bearer "+token)
	return agent
}

// awaitStatus waits until a script's request gets a status.
func (s *site) awaitStatus(agent *rig.Agent, url string, status int) {
	s.t.Helper()
	rig.Eventually(s.t, url+" changes its answer", func() bool { return agent.Fetch(url).Status == status })
}
