package cluster

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// admin returns a function that calls the admin API on a node.
func (c *cluster) admin() func(node *rig.Foyer, path, subject string) int {
	c.signIn("root")
	root := c.bearer(c.token("corp:root", "*"))
	return func(node *rig.Foyer, path, subject string) int {
		reply, _ := root.Via(node).Try(http.MethodPost, c.login("/api/v1/admin"+path),
			rig.Headers("Content-Type", "application/json"), `{"subject": "`+subject+`"}`)
		return reply.Status
	}
}

func (c *cluster) wantOK(status int) {
	c.t.Helper()
	if status != http.StatusOK {
		c.t.Errorf("status %d", status)
	}
}

func TestEachKindOfRevocationReachesTheOtherNode(t *testing.T) {
	c, _ := newCluster(t)
	admin, bystander := c.admin(), c.signInEverywhere("bystander")
	for i, path := range []string{"/logins/revoke", "/tokens/revoke", "/accounts/disable", "/accounts/remove"} {
		subject := fmt.Sprint("corp:", i)
		agent := c.signIn(fmt.Sprint(i))
		if path == "/tokens/revoke" {
			agent = c.bearer(c.token(subject, "app:wiki"))
		}
		c.wantEverywhere(agent, subject)
		c.wantOK(admin(c.a, path, subject))
		agent.Via(c.a).Fetch(c.wiki()).Want(401)
		c.await(agent.Via(c.b), 401, 200)
	}
	c.wantEverywhere(bystander, "corp:bystander")
}

func TestANodeThatLostItsConnectionCatchesUp(t *testing.T) {
	t.Parallel()
	db := rig.NewDatabase(t)
	c := prepare(t, "#top", "database_grace: 10m")
	// The second node has a role of its own, so that it alone can be shut out.
	role := db.SQL(`SELECT current_database()`)
	db.SQL(`CREATE ROLE ` + role + ` LOGIN SUPERUSER`)
	c.a.Configure(db.Config() + c.config).Start()
	c.b.Configure(strings.Replace(db.Config(), "foyer@", role+"@", 1) + c.config).Start()

	for name, meanwhile := range map[string]string{
		"briefly": ``,
		"for-longer-than-changes-are-kept": `
			INSERT INTO foyer.changes SELECT max(seq) + 1, 1, 'corp:other' FROM foyer.changes;
			DELETE FROM foyer.changes WHERE account <> 'corp:other'`,
	} {
		revoked, bystander := c.signInEverywhere(name), c.signInEverywhere("beside-"+name)
		db.SQL(`ALTER ROLE ` + role + ` NOLOGIN`)
		rig.Eventually(t, "the node is cut off", func() bool {
			db.SQL(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '` + role + `'`)
			return !c.b.Ready()
		})
		c.a.Run("session", "revoke", "--subject", "corp:"+name)
		db.SQL(meanwhile)
		revoked.Via(c.b).Fetch(c.wiki()).Want(200) // within the grace

		db.SQL(`ALTER ROLE ` + role + ` LOGIN`)
		rig.Eventually(t, "the node is back", c.b.Ready)
		revoked.Via(c.b).Fetch(c.wiki()).Want(401)
		c.wantEverywhere(bystander, "corp:beside-"+name)
	}
}

// holdRevocation stops an account's next change within its transaction, until release:
// at the commit if timing is DEFERRED, and before it if IMMEDIATE.
func (c *cluster) holdRevocation(db *rig.Database, account, timing string) (release func()) {
	db.SQL(`
		CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql
			AS 'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER hold AFTER INSERT ON foyer.changes INITIALLY ` + timing + `
			FOR EACH ROW WHEN (NEW.account = '` + account + `') EXECUTE FUNCTION hold()`)
	psql := db.Psql()
	gate, err := psql.StdinPipe()
	rig.Must(c.t, err)
	holder := rig.Spawn(c.t, psql)
	_, _ = io.WriteString(gate, "SELECT 'holding', pg_advisory_lock(7);\n")
	holder.AwaitOutput(c.t, "holding")
	return func() { rig.Must(c.t, gate.Close()) }
}

func waitingForLocks(db *rig.Database, atLeast int) bool {
	return db.SQL(fmt.Sprint(`SELECT count(*) >= `, atLeast, ` FROM pg_stat_activity
		WHERE datname = current_database() AND wait_event_type = 'Lock'`)) == "t"
}

func TestANodeThatFreezesWhileWritingDoesNotStopRevocations(t *testing.T) {
	c, db := newCluster(t)
	admin, mallory := c.admin(), c.signInEverywhere("mallory")
	c.signIn("slow")
	release, frozen := c.holdRevocation(db, "corp:slow", "IMMEDIATE"), make(chan int, 1)
	go func() { frozen <- admin(c.a, "/logins/revoke", "corp:slow") }()
	rig.Eventually(t, "the revocation holds the write lock", func() bool {
		return db.SQL(`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'`) == "1"
	})
	rig.Freeze(t, c.a.PID())
	defer c.a.Signal(syscall.SIGCONT)
	release()

	rig.Eventually(t, "the other node revokes", func() bool { return admin(c.b, "/logins/revoke", "corp:mallory") == http.StatusOK })
	c.a.Signal(syscall.SIGCONT)
	if status := <-frozen; status != http.StatusServiceUnavailable {
		t.Errorf("the write that was cut off got status %d", status)
	}
	c.await(mallory.Via(c.a), 401, 200, 503)
}

// A feed numbered by a sequence would lose the slow revocation: the quick one would
// commit a later number first, and followers would move past the earlier.
func TestARevocationWhoseCommitIsHeldBackIsNotMissed(t *testing.T) {
	c, db := newCluster(t)
	admin, slow, quick := c.admin(), c.signInEverywhere("slow"), c.signInEverywhere("quick")
	release := c.holdRevocation(db, "corp:slow", "DEFERRED")

	statuses := make(chan int, 2)
	for i, subject := range []string{"corp:slow", "corp:quick"} {
		go func() { statuses <- admin(c.nodes()[i], "/logins/revoke", subject) }()
		rig.Eventually(t, "the revocation waits or is done", func() bool { return len(statuses) > 0 || waitingForLocks(db, i+1) })
	}
	c.wantEverywhere(slow, "corp:slow")
	release()
	c.wantOK(<-statuses)
	c.wantOK(<-statuses)
	for _, node := range c.nodes() {
		c.await(slow.Via(node), 401, 200)
		c.await(quick.Via(node), 401, 200)
	}
}

func TestAnOutageIsAGraceThen503AndSignsNobodyOut(t *testing.T) {
	t.Parallel()
	server := rig.NewPostgres(t)
	c := prepare(t)
	c.a.Configure(server.Config() + "database_grace: 1s\n" + c.config).Start()
	c.b.Configure(server.Config() + "database_grace: 10m\n" + c.config).Start()
	for name, outage := range map[string]struct{ begin, end func() }{
		"stopped": {server.Stop, server.Start},
		"paused":  {server.Pause, server.Resume},
	} {
		rig.Eventually(t, "both nodes are ready", func() bool { return c.a.Ready() && c.b.Ready() })
		agent := c.stranger().As(name)
		agent.Via(c.b).Open(c.wiki()).WantSubject("corp:" + name)
		c.await(agent.Via(c.a), 200, 503)

		outage.begin()
		c.await(agent.Via(c.a), 503, 200)
		rig.Eventually(t, "both nodes say so", func() bool { return !c.a.Ready() && !c.b.Ready() })
		c.stranger().Fetch(c.login("/_foyer/readyz")).Want(503, "database")
		c.stranger().Fetch(c.login("/_foyer/healthz")).Want(200)
		agent.Via(c.b).Fetch(c.wiki()).WantSubject("corp:" + name)
		// Neither a redirect to sign in, nor a cleared cookie.
		if cookies := agent.Via(c.a).Step(c.wiki()).Want(503).Header["Set-Cookie"]; cookies != nil {
			t.Errorf("cookies %v", cookies)
		}
		c.stranger().Via(c.b).Open(c.wiki()).Want(503)

		outage.end()
		c.await(agent.Via(c.a), 200, 503)
		rig.Eventually(t, "sign-ins work again", func() bool { return c.stranger().Open(c.wiki()).Status == http.StatusOK })
	}
}

// BenchmarkRevocationDelay times from sending a revocation to one node until the
// other refuses the login that it had cached.
func BenchmarkRevocationDelay(b *testing.B) {
	const samples, bound = 300, 30 * time.Millisecond
	c := prepare(b).start(rig.NewDatabase(b))
	admin := c.admin()
	var delays []time.Duration
	for b.Loop() {
		for i := range samples {
			agent := c.signInEverywhere(fmt.Sprint(i)).Via(c.b)
			// Spread the revocations over the period at which nodes poll.
			time.Sleep(time.Duration(i%100) * time.Millisecond)
			sent := time.Now()
			c.wantOK(admin(c.a, "/logins/revoke", fmt.Sprint("corp:", i)))
			// c.await pauses for 10 ms, a third of the bound.
			for agent.Fetch(c.wiki()).Status == 200 && time.Since(sent) < time.Second {
				time.Sleep(time.Millisecond)
			}
			delays = append(delays, time.Since(sent))
			agent.Fetch(c.wiki()).Want(401)
		}
	}
	slices.Sort(delays)
	p99 := delays[len(delays)*99/100]
	b.ReportMetric(delays[len(delays)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(p99.Seconds()*1000, "p99-ms")
	b.ReportMetric(delays[len(delays)-1].Seconds()*1000, "max-ms")
	if p99 > bound {
		b.Errorf("p99 is %v", p99)
	}
}
