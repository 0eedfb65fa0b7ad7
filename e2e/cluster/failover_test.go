package cluster

import (
	"net/http"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func awaitReplay(t *testing.T, primary, standby *rig.Postgres) {
	t.Helper()
	written := primary.SQL("SELECT pg_current_wal_lsn()")
	rig.Eventually(t, "the standby has caught up", func() bool {
		return standby.SQL("SELECT pg_last_wal_replay_lsn() >= '"+written+"'") == "t"
	})
}

func TestANameThatLeadsToALaggingStandbyIsAnOutageThatEndsWithIt(t *testing.T) {
	for name, isPooled := range map[string]bool{"direct": false, "pooled": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary := rig.NewPostgres(t)
			standby, relay := primary.NewStandby(), rig.NewRelay(t, rig.FreePort(t), primary.Port)
			db := primary.At(relay.Port)
			if isPooled {
				db, _ = db.Pooled(t, "transaction", 3)
			}
			c := prepare(t, "#top", "database_grace: 1s").start(db)
			alice, bob := c.signInEverywhere("alice"), c.signInEverywhere("bob")
			awaitReplay(t, primary, standby)
			standby.SQL("SELECT pg_wal_replay_pause()")
			c.a.Run("account", "disable", "corp:bob")
			for _, node := range c.nodes() {
				c.await(bob.Via(node), 401, 200)
			}

			// A pooler replaces its idle sessions, and its clients notice nothing.
			relay.Switch(standby.Port)
			primary.SQL("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'foyer'")
			rig.Eventually(t, "both nodes are unready, and the standby has not let bob back in", func() bool {
				for _, node := range c.nodes() {
					if bob.Via(node).Fetch(c.wiki()).Status == http.StatusOK {
						t.Fatal("a revoked session works again")
					}
				}
				return !c.a.Ready() && !c.b.Ready()
			})
			for _, node := range c.nodes() {
				c.await(alice.Via(node), 503, 200)
			}
			if listed := c.a.Run("account", "list"); !strings.Contains(listed, "corp:alice") {
				t.Errorf("from the standby, a command lists %q", listed)
			}
			if refused := c.a.Try("", "account", "disable", "corp:alice"); !strings.Contains(refused.Stderr, "it is a standby") {
				t.Errorf("a change on the standby: %+v", refused)
			}

			relay.Switch(primary.Port)
			for _, node := range c.nodes() {
				rig.Eventually(t, "sign-ins work again", func() bool {
					return node.Ready() && c.stranger().As("carol").Via(node).Open(c.wiki()).Status == http.StatusOK
				})
				c.await(alice.Via(node), 200, 503)
				c.await(bob.Via(node), 401, 503)
			}
		})
	}
}

func TestAPoolerIsMadeToGiveUpItsSessionWithAStandby(t *testing.T) {
	t.Parallel()
	primary := rig.NewPostgres(t)
	relay := rig.NewRelay(t, rig.FreePort(t), primary.NewStandby().Port)
	db, _ := primary.At(relay.Port).Pooled(t, "transaction", 1)
	const inRecovery = "SELECT pg_is_in_recovery()"
	db.SQL(inRecovery)
	relay.Switch(primary.Port)
	if db.SQL(inRecovery) != "t" {
		t.Fatal("the pooler gave it up by itself")
	}
	c := prepare(t)
	refused := c.a.Configure(db.Config()+c.config).Try("", "account", "disable", "corp:alice")
	if db.SQL(inRecovery) != "f" {
		t.Errorf("the pooler still has it after %+v", refused)
	}
}

func TestNodesFindThePrimaryAmongAURLsHosts(t *testing.T) {
	t.Parallel()
	primary := rig.NewPostgres(t)
	standby := primary.NewStandby()
	c := prepare(t).start(primary.At(standby.Port, primary.Port))
	alice := c.signInEverywhere("alice")
	awaitReplay(t, primary, standby)
	primary.Crash()
	rig.Eventually(t, "both nodes are unready", func() bool { return !c.a.Ready() && !c.b.Ready() })
	standby.SQL("SELECT pg_promote()")
	rig.Eventually(t, "both nodes are ready", func() bool { return c.a.Ready() && c.b.Ready() })
	c.wantEverywhere(alice, "corp:alice")
	c.signInEverywhere("bob")
}

func TestCommandsThatOnlyReadPreferThePrimary(t *testing.T) {
	t.Parallel()
	primary := rig.NewPostgres(t)
	standby := primary.NewStandby()
	c := prepare(t).start(primary.At(standby.Port, primary.Port))
	c.signInEverywhere("alice")
	awaitReplay(t, primary, standby)
	standby.SQL("SELECT pg_wal_replay_pause()")
	c.signInEverywhere("bob")
	if listed := c.a.Run("account", "list"); !strings.Contains(listed, "corp:bob") {
		t.Errorf("beside the primary, a command lists %q", listed)
	}
	primary.Crash()
	if listed := c.a.Run("account", "list"); !strings.Contains(listed, "corp:alice") || strings.Contains(listed, "corp:bob") {
		t.Errorf("without the primary, a command lists %q", listed)
	}
}
