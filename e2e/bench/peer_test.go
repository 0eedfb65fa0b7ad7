package bench

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

type contestants struct {
	foyer *foyer
	peer  oauth2Proxy
}

// startBoth takes more entries of apps.
func startBoth(b *testing.B, apps string) contestants {
	b.Helper()
	confine(b)
	idp, upstream := rig.NewIdP(b), startFloor(b)
	return contestants{prepareFoyer(b, "", environment("prod", idp, upstream, "")+apps).start(), startPeer(b, idp, upstream)}
}

func (p oauth2Proxy) signIn(b *testing.B) string {
	b.Helper()
	agent := rig.NewAgent(b)
	agent.Open(p.url).Want(200)
	return agent.Cookie(p.url, "_oauth2_proxy").String()
}

// demandingApp has what makes a check longer: a wildcard host, routes and a second factor.
const demandingApp = `      preview:
        url: "http://*.preview.localhost:$PORT"
        upstream: http://127.0.0.1:1
        routes: [{path: /api/, upstream: "http://127.0.0.1:2"}]
        secret: ` + rig.Secret + `
        allow: {groups: ["corp:staff"]}
        second_factor: true
    factors: {totp: true}
`

// demandingCheck signs in with a second factor.
func (f *foyer) demandingCheck() load {
	agent, page := rig.NewAgent(f.b).As("alice2"), f.URL("one.preview", "/page")
	agent.Open(f.URL("wiki-prod", "/")).Want(200)
	agent.AddTOTP(f.URL("login-prod", "/auth"))
	agent.Step(agent.OpenUntil(page, "/_foyer/handoff"))
	return f.check("check: wildcard, routes, second factor", "one.preview", "Cookie", agent.Cookie(page, "foyer.").String())
}

func BenchmarkCheck(b *testing.B) {
	c := startBoth(b, demandingApp)
	own := c.foyer.check("check: Foyer", "wiki-prod", "Cookie", c.foyer.signIn("prod", "wiki"))
	var identity []string
	for name, values := range rig.NewAgent(b).Fetch(own.url, own.headers...).Want(200).Header {
		if strings.HasPrefix(name, "X-User-") {
			identity = append(identity, name, values[0])
		}
	}
	// All get the same request, but for the cookie.
	const path = "/_foyer/check/nginx"
	results := contest(b, own,
		load{name: "check: oauth2-proxy", url: c.peer.url + "/oauth2/auth", headers: append(own.headers[:4:4], "Cookie", c.peer.signIn(b))},
		load{name: "check: empty handler", url: startFloorOn(b, serverCore) + path, headers: own.headers},
		load{name: "check: only the same headers", url: startFloorOn(b, serverCore, identity...) + path, headers: own.headers},
		c.foyer.demandingCheck())
	rate := results[0].rate
	report("check: ratios", "%.2fx oauth2-proxy, %.2f of the empty handler, %.2f of only the headers; with all, %.2f of the empty one",
		rate/results[1].rate, rate/results[2].rate, rate/results[3].rate, results[4].rate/results[2].rate)
}

func (f *foyer) proxied() load {
	host := strings.TrimPrefix(f.URL("wiki-prod", ""), "http://")
	return load{name: "proxy: Foyer", url: f.address("/page"), headers: []string{"Host", host, "Cookie", f.signIn("prod", "wiki")}}
}

func BenchmarkProxy(b *testing.B) {
	c := startBoth(b, "")
	results := contest(b, c.foyer.proxied(),
		load{name: "proxy: oauth2-proxy", url: c.peer.url + "/page", headers: []string{"Cookie", c.peer.signIn(b)}})
	report("proxy: ratio", "%.2fx oauth2-proxy", results[0].rate/results[1].rate)
}

// Each sign-in is a new person's, from the app's first request to its page, or to a client's tokens.
func BenchmarkSignIn(b *testing.B) {
	c := startBoth(b, clientApp("bench"))
	const batch, browsers = 640, 8
	var people atomic.Int64
	cost := func(pid int, signIn func(*rig.Agent) error) time.Duration {
		before := cpuTime(b, pid)
		var wg sync.WaitGroup
		for range browsers {
			wg.Go(func() {
				for range batch / browsers {
					if err := signIn(rig.NewAgent(b).As(fmt.Sprint("p", people.Add(1)))); err != nil {
						b.Errorf("the run is void: %v", err)
						return
					}
				}
			})
		}
		wg.Wait()
		return (cpuTime(b, pid) - before) / batch
	}
	toPage := func(url string) func(*rig.Agent) error {
		return func(agent *rig.Agent) error {
			reply, err := agent.TryOpen(url, "")
			if err == nil && (reply.Status != http.StatusOK || reply.URL.String() != url) {
				return errors.New(reply.String())
			}
			return err
		}
	}
	own := c.foyer.issuer()
	toClient := func(agent *rig.Agent) error {
		_, err := own.signIn(agent, "scope", "openid email profile")
		return err
	}
	var proxied, clients, peers []time.Duration
	for range *rounds {
		proxied = append(proxied, cost(c.foyer.PID(), toPage(c.foyer.URL("wiki-prod", "/page"))))
		clients = append(clients, cost(c.foyer.PID(), toClient))
		peers = append(peers, cost(c.peer.PID(), toPage(c.peer.url+"/page")))
	}
	for name, costs := range map[string][]time.Duration{"a proxied app": proxied, "an OpenID client": clients} {
		report("sign-in CPU, 8 at a time: "+name, "Foyer %v, oauth2-proxy %v: %.2fx",
			median(costs), median(peers), float64(median(costs))/float64(median(peers)))
	}
}

func BenchmarkIdleMemory(b *testing.B) {
	c := startBoth(b, "")
	c.foyer.signIn("prod", "wiki")
	c.peer.signIn(b)
	time.Sleep(10 * time.Second) // being idle is what is measured
	for name, pid := range map[string]int{"Foyer and oidc": c.foyer.PID(), "oauth2-proxy": c.peer.PID()} {
		report("idle memory: "+name, "%.1f MB resident, of which %.1f MB is mapped from files",
			megabytes(b, pid, "VmRSS"), megabytes(b, pid, "RssFile"))
	}
}

func BenchmarkStart(b *testing.B) {
	confine(b)
	idp := rig.NewIdP(b)
	// Nothing listens on port 1, so those providers are tried once and refused at once.
	f := prepareFoyer(b, "", environment("prod", idp, "http://127.0.0.1:1", `
      local: {plugin: local}
      saml: {plugin: saml, config: {metadata_url: "http://127.0.0.1:1/"}}
      github: {plugin: github, config: {client_id: a, client_secret: b, url: "http://127.0.0.1:1"}}
      discord: {plugin: discord, config: {client_id: "1", client_secret: b, url: "http://127.0.0.1:1"}}
      telegram: {plugin: telegram, config: {mode: widget, bot_token: "1:abcdefghijklmnopqrstuvwxyz", url: "http://127.0.0.1:1"}}
      ldap: {plugin: ldap, config: {url: "ldap://127.0.0.1:1", base_dn: "dc=example"}}`))
	f.Run("check")
	for _, cores := range []string{serverCore, serverCore + "," + loadCore} {
		var times []time.Duration
		for range *rounds {
			times = append(times, f.startOn(cores).readyAfter)
			if running := len(f.PluginPIDs("")); running != 7 {
				b.Fatalf("%d plugins run", running)
			}
			f.Stop(syscall.SIGTERM)
		}
		report("start to ready, seven plugins, cores "+cores, "%v", median(times).Round(time.Millisecond))
	}
}
