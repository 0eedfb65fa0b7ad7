// Package cluster tests two nodes on one PostgreSQL database, behind nginx.
package cluster

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// baseConfig has a line "#NAME" wherever tests add keys.
const baseConfig = `
limits: {logins_per_minute: 0, password_failures: 5}
trusted_proxies: [127.0.0.1]
#top
environments:
  prod:
    url: http://login.localhost:$FRONT
    #env
    providers:
      corp: {plugin: oidc, config: $CORP}
      #providers
    roles:
      admin: {permissions: ["*"], members: {subjects: ["corp:root"]}}
    apps:
      wiki: {url: "http://wiki.localhost:$FRONT", upstream: "$APP", allow: {signed_in: true}}
`

var withPasswords = []string{"#providers", "staff: {plugin: local}"}

type cluster struct {
	t      testing.TB
	idp    *rig.IdP
	a, b   *rig.Foyer
	front  int
	config string
}

// prepare starts no node. edits are pairs of text to replace in baseConfig.
func prepare(t testing.TB, edits ...string) *cluster {
	c := &cluster{t: t, idp: rig.NewIdP(t), a: rig.NewFoyer(t), b: rig.NewFoyer(t), front: rig.FreePort(t)}
	c.config = strings.NewReplacer("$FRONT", fmt.Sprint(c.front), "$CORP", c.idp.Config(), "$APP", rig.NewApp(t).URL).
		Replace(rig.Edit(t, baseConfig, edits...))
	rig.Balance(t, c.front, c.a, c.b)
	return c
}

func (c *cluster) start(db *rig.Database) *cluster {
	c.t.Helper()
	for _, node := range c.nodes() {
		node.Configure(db.Config() + c.config).Launch()
	}
	rig.Eventually(c.t, "both nodes are ready", func() bool { return c.a.Ready() && c.b.Ready() })
	return c
}

func newCluster(t *testing.T, edits ...string) (*cluster, *rig.Database) {
	t.Helper()
	t.Parallel()
	db := rig.NewDatabase(t)
	return prepare(t, edits...).start(db), db
}

func (c *cluster) nodes() []*rig.Foyer { return []*rig.Foyer{c.a, c.b} }

func (c *cluster) login(path string) string {
	return fmt.Sprintf("http://login.localhost:%d%s", c.front, path)
}

func (c *cluster) wiki() string { return fmt.Sprintf("http://wiki.localhost:%d/", c.front) }

func (c *cluster) stranger() *rig.Agent { return rig.NewAgent(c.t) }

// signIn goes through the balancer.
func (c *cluster) signIn(person string) *rig.Agent {
	c.t.Helper()
	agent := c.stranger().As(person)
	agent.Open(c.login("/login/corp?next=" + c.wiki())).WantSubject("corp:" + person)
	return agent
}

// signInEverywhere also has each node cache the login.
func (c *cluster) signInEverywhere(person string) *rig.Agent {
	c.t.Helper()
	agent := c.signIn(person)
	c.wantEverywhere(agent, "corp:"+person)
	return agent
}

func (c *cluster) wantEverywhere(agent *rig.Agent, subject string) {
	c.t.Helper()
	for _, node := range c.nodes() {
		agent.Via(node).Fetch(c.wiki()).WantSubject(subject)
	}
}

// await waits for a status, and allows only those in meanwhile before it.
func (c *cluster) await(agent *rig.Agent, status int, meanwhile ...int) {
	c.t.Helper()
	rig.Eventually(c.t, fmt.Sprint("the wiki answers ", status), func() bool {
		reply := agent.Fetch(c.wiki())
		if !slices.Contains(meanwhile, reply.Status) {
			reply.Want(status)
		}
		return reply.Status == status
	})
}

func (c *cluster) token(subject string, scopes ...string) string {
	c.t.Helper()
	return c.a.Run("token", "create", "--subject", subject, "--name", "test", "--scope", strings.Join(scopes, ","))
}

func (c *cluster) bearer(token string) *rig.Agent {
	agent := c.stranger()
	agent.Header.Set("Authorization", "Bearer "+token)
	return agent
}

// request is one that can be sent again as it is, cookies and all.
type request struct {
	method, url, body string
	header            http.Header
}

func (c *cluster) capture(agent *rig.Agent, method, url, body string) request {
	sample, err := http.NewRequest(method, url, nil)
	rig.Must(c.t, err)
	for _, cookie := range agent.Client.Jar.Cookies(sample.URL) {
		sample.AddCookie(cookie)
	}
	sample.Header.Set("Accept", "text/html")
	sample.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return request{method: method, url: url, body: body, header: sample.Header}
}

const racers = 12

// race sends requests all at once, to the nodes in turn, and counts the statuses.
func (c *cluster) race(requests []request) map[int]int {
	var (
		mu       sync.Mutex
		statuses = map[int]int{}
		running  sync.WaitGroup
		start    = make(chan struct{})
	)
	for i, r := range requests {
		agent := c.stranger().Via(c.nodes()[i%2])
		running.Go(func() {
			<-start
			reply, _ := agent.Try(r.method, r.url, r.header, r.body) // an error counts as status 0
			mu.Lock()
			defer mu.Unlock()
			statuses[reply.Status]++
		})
	}
	close(start)
	running.Wait()
	return statuses
}
