package bench

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// distance is what the relay adds to each round trip to PostgreSQL.
const distance = 2 * time.Millisecond

// startRelay passes connections on to a port, and returns its own.
func startRelay(b *testing.B, port int) int {
	b.Helper()
	own := rig.FreePort(b)
	relay := exec.Command(buildProgram(b, "relay"),
		"-from", fmt.Sprint("127.0.0.1:", own), "-to", fmt.Sprint("127.0.0.1:", port), "-delay", distance.String())
	rig.Spawn(b, pinned(serverCore+","+loadCore, relay)).AwaitPort(b, own)
	return own
}

// cluster is nodes that answer for the first one's URLs.
type cluster struct {
	nodes      []*foyer
	transports []*http.Transport
	people     atomic.Int64
}

func startCluster(b *testing.B, size int, database, environments string) *cluster {
	b.Helper()
	c := &cluster{}
	for range size {
		node := prepareFoyer(b, database, environments)
		environments = strings.ReplaceAll(environments, "$PORT", strconv.Itoa(node.Port))
		c.nodes = append(c.nodes, node.startOn(serverCore+","+loadCore))
		dial := func(ctx context.Context, network, address string) (net.Conn, error) {
			if strings.Contains(address, ".localhost:") {
				address = fmt.Sprint("127.0.0.1:", node.Port)
			}
			return rig.Dial(ctx, network, address)
		}
		c.transports = append(c.transports, &http.Transport{DialContext: dial, MaxIdleConnsPerHost: 64})
	}
	return c
}

// signIn takes a new person to an app's page through one node.
func (c *cluster) signIn(b *testing.B, node int) (agent *rig.Agent, subject string) {
	person, page := fmt.Sprint("p", c.people.Add(1)), c.nodes[0].URL("wiki-prod", "/page")
	agent = rig.NewAgent(b).As(person)
	agent.Client.Transport = c.transports[node%len(c.nodes)]
	if reply, err := agent.TryOpen(page, ""); err != nil || reply.Status != http.StatusOK || reply.URL.String() != page {
		b.Errorf("the run is void: %v %s", err, reply)
	}
	return agent, "corp:" + person
}

// flood signs in 64 people at a time while during runs, and returns their rate.
func (c *cluster) flood(b *testing.B, during func()) float64 {
	var over atomic.Bool
	var browsers sync.WaitGroup
	began, before := time.Now(), c.people.Load()
	for i := range 64 {
		browsers.Go(func() {
			for !over.Load() && !b.Failed() {
				c.signIn(b, i)
			}
		})
	}
	func() {
		defer browsers.Wait()
		defer over.Store(true)
		during()
	}()
	return float64(c.people.Load()-before) / time.Since(began).Seconds()
}

// revocationDelays times revocations during a flood, from sending each to the first node until the last refuses the session.
func (c *cluster) revocationDelays(b *testing.B) (delays []time.Duration) {
	b.Helper()
	first := c.nodes[0]
	_, root := c.signIn(b, 0)
	first.Run("account", "grant", root, "admin")
	admin := rig.NewAgent(b)
	admin.Header.Set("Authorization", "Bearer "+first.Run("token", "create", "--subject", root, "--name", "bench", "--scope", "*"))
	victims := map[string]*rig.Agent{}
	for range 30 {
		agent, subject := c.signIn(b, len(c.nodes)-1)
		victims[subject] = agent
	}
	c.flood(b, func() {
		for subject, agent := range victims {
			sent := time.Now()
			admin.PostJSON(first.URL("login-prod", "/auth/api/v1/admin/logins/revoke"), `{"subject": "`+subject+`"}`).Want(200)
			rig.Eventually(b, "the session ends", func() bool { return agent.Fetch(first.URL("wiki-prod", "/page")).Status == 401 })
			delays = append(delays, time.Since(sent).Round(time.Millisecond))
		}
	})
	return delays
}

// frozenDelays times sign-ins at the last node during a flood, each just after the first node is stopped.
func (c *cluster) frozenDelays(b *testing.B) (delays []time.Duration) {
	b.Helper()
	c.flood(b, func() {
		for range 30 {
			before := c.people.Load()
			rig.Eventually(b, "the flood is under way", func() bool { return c.people.Load() > before+64 })
			rig.Must(b, syscall.Kill(c.nodes[0].PID(), syscall.SIGSTOP))
			began := time.Now()
			c.signIn(b, len(c.nodes)-1)
			delays = append(delays, time.Since(began).Round(time.Millisecond))
			rig.Must(b, syscall.Kill(c.nodes[0].PID(), syscall.SIGCONT))
		}
	})
	return delays
}

// Nothing is pinned here: the nodes, PostgreSQL, the IdP and the browsers share both cores.
func BenchmarkDistantDatabase(b *testing.B) {
	server := rig.NewPostgres(b)
	relayed := strings.Replace(server.Config(), fmt.Sprint(":", server.Port), fmt.Sprint(":", startRelay(b, server.Port)), 1)
	environments := environment("prod", rig.NewIdP(b), startFloorOn(b, serverCore+","+loadCore), "")
	for size := 1; size <= 2; size++ {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			near := startCluster(b, size, fmt.Sprintf("%sdatabase_schema: near%d\n", server.Config(), size), environments)
			far := startCluster(b, size, fmt.Sprintf("%sdatabase_schema: far%d\n", relayed, size), environments)
			var nearRates, farRates []float64
			wait := func() { time.Sleep(time.Duration(*seconds) * time.Second) }

			for range *rounds {
				nearRates, farRates = append(nearRates, near.flood(b, wait)), append(farRates, far.flood(b, wait))
			}
			name := fmt.Sprintf("sign-ins, PostgreSQL, nodes: %d", size)
			report(name, "%.0f/s beside it, %.0f/s at %v: %.2f", median(nearRates), median(farRates),
				distance, median(farRates)/median(nearRates))
			delays := far.revocationDelays(b)
			report(name+", a revocation meanwhile", "median %v, at most %v", median(delays), slices.Max(delays))
			if size > 1 {
				delays = far.frozenDelays(b)
				report(name+", one of them frozen", "a sign-in takes: median %v, at most %v", median(delays), slices.Max(delays))
			}
		})
	}
}
