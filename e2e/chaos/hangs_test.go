package chaos

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// hangGrace outlasts the time that a node takes to notice a stalled database.
const hangGrace = 30 * time.Second

// otherEnv shares the plugin oidc with prod, but no IdP and no app.
const otherEnv = `
  other:
    url: http://other.localhost:%[1]d
    providers:
      corp: {plugin: oidc, config: %[2]s}
      staff: {plugin: local}
    apps:
      docs: {url: "http://docs.localhost:%[1]d", upstream: %[3]q, allow: {signed_in: true}}
`

// waiters is how many requests pile up behind a hang, which is more than the wiki's max_waiting.
const waiters = 60

// hangs stalls parts of prod, and asks for the same things in the environment other meanwhile.
type hangs struct {
	*world
	// cached is signed in to other, and known to both nodes.
	cached *rig.Agent
}

func TestAHangStaysInItsEnvironment(t *testing.T) {
	w := prepareWorld(t, "postgres", hangGrace)
	w.config = rig.Edit(t, w.config, "upstream:", "max_waiting: 20, upstream:")
	w.config += fmt.Sprintf(otherEnv, w.nodes[0].Port, rig.NewIdP(t).Config(), rig.NewApp(t).URL)
	w.start()
	w.nodes[0].AddUser("carol", "--env=other")
	h := hangs{world: w}
	h.cached = h.signInWithPassword()
	stop := w.startTraffic()
	for range max(*faultCount/20, 1) {
		for _, hang := range []func(){h.hangPlugin, h.hangIdP, h.hangApp, h.stallDatabase} {
			w.awaitProgress()
			hang()
		}
	}
	w.awaitProgress()
	stop()
	for _, found := range w.judge(hangGrace) {
		t.Errorf("%s: %s", found.kind, found.detail)
	}
}

func (h hangs) other(path string) string { return h.nodes[0].URL("other", path) }

func (h hangs) signInWithPassword() *rig.Agent {
	agent := rig.NewAgent(h.t)
	agent.SignIn(h.other("/login/staff"), "carol", rig.Password).WantSubject("staff:carol")
	return agent
}

func (h hangs) wantCachedRequests() {
	for _, node := range h.nodes {
		h.cached.Via(node).Fetch(h.nodes[0].URL("docs", "/")).WantSubject("staff:carol")
	}
}

func (h hangs) wantAllWorking() {
	h.wantCachedRequests()
	h.signInWithPassword()
	rig.NewAgent(h.t).Open(h.other("/login/corp")).Want(http.StatusOK)
}

// pileUp runs request many times at once, and counts those that have been refused with 503.
func pileUp(request func() (rig.Reply, error)) (refused *atomic.Int32, wait func()) {
	var running sync.WaitGroup
	refused = new(atomic.Int32)
	for range waiters {
		running.Go(func() {
			if reply, _ := request(); reply.Status == http.StatusServiceUnavailable {
				refused.Add(1)
			}
		})
	}
	return refused, running.Wait
}

func (h hangs) trySignIn() (rig.Reply, error) {
	return rig.NewAgent(h.t).As("waiter").TryOpen(h.login("/login/corp"), h.wiki())
}

// hangPlugin freezes oidc until the node replaces it. One process serves a plugin's providers
// in every environment, so only those of another plugin must go on.
func (h hangs) hangPlugin() {
	var pids []int
	rig.Eventually(h.t, "the plugin runs", func() bool { pids = h.nodes[0].PluginPIDs("oidc"); return len(pids) == 1 })
	rig.Freeze(h.t, pids[0])
	_, wait := pileUp(h.trySignIn)
	defer wait()
	h.signInWithPassword()
	rig.Eventually(h.t, "the frozen process is killed", func() bool {
		h.wantCachedRequests()
		return !rig.Running(pids[0])
	})
}

func (h hangs) hangIdP() {
	var held atomic.Int32
	released := make(chan struct{})
	h.idp.Set(rig.Behaviour{Intercept: func(_ http.ResponseWriter, r *http.Request) bool {
		if r.Method == http.MethodPost {
			held.Add(1)
			<-released
		}
		return false
	}})
	refused, wait := pileUp(h.trySignIn)
	defer wait()
	defer close(released)
	rig.Eventually(h.t, "sign-ins wait for the IdP", func() bool { return held.Load()+refused.Load() >= waiters })
	h.wantAllWorking()
}

func (h hangs) hangApp() {
	released, path := make(chan struct{}), "/"+rand.Text()
	h.app.Mux.HandleFunc(path, func(http.ResponseWriter, *http.Request) { <-released })
	visitor := rig.NewAgent(h.t).As("waiter")
	visitor.Open(h.login("/login/corp")).WantSubject("corp:waiter")
	refused, wait := pileUp(func() (rig.Reply, error) { return visitor.Try(http.MethodGet, h.nodes[0].URL("wiki", path), nil, "") })
	defer wait()
	defer close(released)
	rig.Eventually(h.t, "the app's queue is full", func() bool { return refused.Load() > 0 })
	h.wantAllWorking()
}

func (h hangs) stallDatabase() {
	h.wantCachedRequests()
	h.postgres.Pause()
	_, wait := pileUp(h.trySignIn)
	defer wait()
	defer h.postgres.Resume()
	rig.Eventually(h.t, "both nodes notice", func() bool {
		h.wantCachedRequests()
		return !h.nodes[0].Ready() && !h.nodes[1].Ready()
	})
	h.wantCachedRequests()
}
