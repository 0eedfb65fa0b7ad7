// Package modeltest checks, over long random histories, that a running node, a
// node that has just started and a short model agree on every credential.
//
// The files named model hold the manual's rules, with no database, cache or queue. Those
// named steps do things to the nodes, and tell the model.
package modeltest

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

var (
	histories = flag.Uint64("histories", 8, "how many histories to run")
	steps     = flag.Int("steps", 50, "how many steps each history has")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first history; the others count up from it")
)

const (
	postgresEvery = 4
	// On PostgreSQL a fresh node is slow, as it must connect and have every query planned. So the second node
	// stays for several checks there, which also shows that it hears of the first node's optimistic transactions.
	checksPerPostgresNode = 10
)

func TestARunningNodeAFreshOneAndTheModelAgreeOnEveryCredential(t *testing.T) {
	debug.SetGCPercent(400) // each step leaves a whole node as garbage
	for seed := *firstSeed; seed < *firstSeed+*histories; seed++ {
		database := nodetest.SQLite
		if seed%postgresEvery == 0 {
			database = nodetest.Postgres
		}
		t.Run(fmt.Sprint(database, "/", seed), func(t *testing.T) {
			t.Parallel()
			h := newHistory(t, database, seed)
			h.check()
			for range *steps {
				h.step()
				h.check()
			}
			for _, w := range h.worlds {
				nodetest.Must(t, w.verifyAuditLog())
			}
		})
	}
}

// history is what the environments share: two nodes, a clock and a random sequence.
type history struct {
	t      *testing.T
	random *rand.Rand
	log    strings.Builder
	worlds []*world
	// checksPerNode is how long a fresh node stays, and checksLeft how long the present one still does.
	checksPerNode, checksLeft int

	// nested is set while steps run inside another's slow call or stalled write.
	nested bool
	// failing is set while no write of the running node succeeds.
	failing  bool
	deletion deletionClock
}

func newHistory(t *testing.T, database nodetest.Database, seed uint64) *history {
	h := &history{t: t, random: rand.New(rand.NewPCG(seed, 0)), checksPerNode: 1}
	if database == nodetest.Postgres {
		h.checksPerNode = checksPerPostgresNode
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("repeat with -seed %d -histories 1 -steps %d%s", seed, *steps, &h.log)
		}
		*h = history{} // the parent test keeps this function
	})
	h.worlds = []*world{newWorld(h, "prod"), newWorld(h, "test")}
	node := nodetest.NewOn(t, database, nodetest.Config, h.yaml())
	// From a whole minute, the time steps of TOTP fall alike in every run.
	node.Wait(node.Now().Truncate(time.Minute).Add(time.Minute).Sub(node.Now()))
	h.useNodes(node, node.Start())
	for _, w := range h.worlds {
		w.populate()
	}
	return h
}

func (h *history) useNodes(running, fresh *nodetest.Node) {
	for _, w := range h.worlds {
		w.node, w.fresh, w.now = running.In(w.name), fresh.In(w.name), running.Now
	}
}

// check compares both environments after each step, so a step in one that touches the other fails.
func (h *history) check() {
	running, fresh := h.worlds[0].node, h.worlds[0].fresh
	running.Sync()
	h.checksLeft--
	if h.checksLeft > 0 {
		fresh.Sync()
	} else {
		h.useNodes(running, fresh.Restart())
		h.checksLeft = h.checksPerNode
	}
	for _, w := range h.worlds {
		w.checkCredentials()
		w.checkInvitations()
		w.checkRequests()
	}
	running.Sync() // those requests were uses
}

// pick makes a random choice, and records it in the log.
func pick[T any](w *world, label string, choices ...T) T {
	choice := oneOf(w, choices...)
	fmt.Fprintf(&w.log, "; %s: %v", label, choice)
	return choice
}

// oneOf is pick without the log.
func oneOf[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }
