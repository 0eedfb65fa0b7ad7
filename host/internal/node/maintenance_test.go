package node_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func TestMaintenanceDeletesWhatHasExpiredAndKeepsTheAuditLogWhole(t *testing.T) {
	n := nodetest.New(t, "#top", "audit: {retention: 1d}")
	n.SignIn("corp:alice")
	n.SignIn("corp:bob")
	sessions, err := n.Operator().Sessions(t.Context(), account.Query{})
	nodetest.Must(t, err)
	run(t, 24*time.Hour, n)
	n.Wait(time.Hour)
	carol := n.SignIn("corp:carol")
	n.Maintain(t.Context(), true)

	if _, err := n.Store.Read(t.Context(), "prod").Session(sessions.Items[0].ID); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("an expired session: %v", err)
	}
	carol.Get(nodetest.API + "/me").Want(200)
	_, err = audit.Verify(t.Context(), n.Store, n.Env())
	if got := n.Actions(); err != nil || !slices.Equal(got, []string{"sign_in", "audit.pruned"}) {
		t.Errorf("the log has %v: %v", got, err)
	}
}

// run lets time pass while nodes do their maintenance.
func run(t *testing.T, d time.Duration, nodes ...*nodetest.Node) {
	for range d / time.Hour {
		nodes[0].MoveClock(time.Hour)
		for _, n := range nodes {
			n.Sync()
			n.Maintain(t.Context(), true)
		}
	}
}

const year = 365 * 24 * time.Hour

// expiringData has a session, a token, an entry and audit events, and returns a check that all are still there.
func expiringData(t *testing.T, n *nodetest.Node) (wantKept func(*nodetest.Node)) {
	alice := n.SignIn("corp:alice")
	token := alice.Token()
	nodetest.Must(t, n.Storage("corp").Put(t.Context(), "key", nil, 12*time.Hour))
	events := n.Actions()
	return func(n *nodetest.Node) {
		t.Helper()
		n.Sync()
		alice.At(n).Get(nodetest.API + "/me").Want(200)
		token.At(n).Get(nodetest.Wiki).Want(200)
		if _, found, _ := n.Storage("corp").Get(t.Context(), "key"); !found || !slices.Equal(n.Actions(), events) {
			t.Errorf("the entry is kept: %v; the log has %v", found, n.Actions())
		}
	}
}

func TestAForwardStepOfTheClockDeletesNothing(t *testing.T) {
	for name, step := range map[string]func(*nodetest.Node) *nodetest.Node{
		"while running":    func(n *nodetest.Node) *nodetest.Node { n.MoveClock(year); return n },
		"across a restart": func(n *nodetest.Node) *nodetest.Node { n.MoveClock(year); return n.Restart() },
	} {
		t.Run(name, func(t *testing.T) {
			n := nodetest.New(t)
			wantKept := expiringData(t, n)
			n = step(n)
			run(t, 5*time.Hour, n)
			wantLogged(t, n, "the clock jumped forward", 1)
			n.MoveClock(-year)
			wantKept(n.Restart())
		})
	}
}

func TestOneNodeWithAWrongClockNeverDeletesEarly(t *testing.T) {
	right := nodetest.New(t, "#top", "audit: {retention: 30d}")
	wrong := right.Start()
	both := func(hours int) {
		for range hours {
			run(t, time.Hour, right)
			right.MoveClock(year)
			wrong.Sync()
			wrong.Maintain(t.Context(), true)
			right.MoveClock(-year)
		}
	}
	both(30)
	wantKept := expiringData(t, right)
	both(5)
	wantKept(right)
}

func TestAStepIsTrustedAfterADayButALaterOneIsNot(t *testing.T) {
	n := nodetest.New(t, "#top", "audit: {retention: 30d}")
	n.SignIn("corp:bob").Token()
	n.MoveClock(60 * 24 * time.Hour)
	run(t, 22*time.Hour, n)
	n.SignIn("corp:alice").Token()
	before := n.Actions()
	n.MoveClock(year)
	run(t, 6*time.Hour, n)
	if got := n.Actions(); len(before) != 4 || !slices.Equal(got, append(before[2:], "audit.pruned")) {
		t.Errorf("the log went from %v to %v", before, got)
	}
}

func TestAnEventFromAWrongClockDoesNotHoldUpPruning(t *testing.T) {
	n := nodetest.New(t, "#top", "audit: {retention: 2h}")
	n.SignIn("corp:alice")
	n.Wait(year)
	n.SignIn("corp:bob")
	n.Wait(-year)
	n.SignIn("corp:carol")
	run(t, 3*time.Hour, n)
	if _, err := audit.Verify(t.Context(), n.Store, n.Env()); err != nil || !slices.Equal(n.Actions(), []string{"audit.pruned"}) {
		t.Errorf("the log has %v: %v", n.Actions(), err)
	}
}

func TestARemovedEnvironmentIsReportedAndPrunedAndItsReturnIsLogged(t *testing.T) {
	n := nodetest.New(t, "#top", "audit: {retention: 2h}")
	n.SignIn("corp:alice")
	n.SignIn("corp:bob")
	const reported, returned = "environment prod (accounts: 2), which is not configured", "takes over 2 existing accounts"
	n.Reconfigure("  prod:", "  other:")
	wantLogged(t, n, reported, 1)
	n = n.Restart()
	wantLogged(t, n, "foyer db delete-environment prod", 1)
	run(t, 3*time.Hour, n)

	n.Edit("  other:", "  prod:")
	n = n.Restart()
	if _, err := audit.Verify(t.Context(), n.Store, n.Env()); err != nil || !slices.Equal(n.Actions(), []string{"audit.pruned"}) {
		t.Errorf("the log has %v: %v", n.Actions(), err)
	}
	n.Reconfigure()
	wantLogged(t, n, returned, 1)
	wantLogged(t, n, reported, 0)
}
