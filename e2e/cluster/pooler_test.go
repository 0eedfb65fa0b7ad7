package cluster

import (
	"io"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// sessionState is what another client of the pool could notice.
const sessionState = `
	SELECT (SELECT count(*) FROM accounts), (SELECT count(*) FROM pg_prepared_statements),
		(SELECT count(*) FROM pg_listening_channels()), (SELECT count(*) FROM pg_cursors), pg_my_temp_schema(),
		(SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()),
		current_setting('search_path'), current_setting('idle_in_transaction_session_timeout'),
		current_setting('synchronous_commit'), current_setting('application_name');`

func TestNodesStartTogetherBehindPgBouncerAndLeaveNothingInItsSessions(t *testing.T) {
	for name, pool := range map[string]struct {
		mode       string
		size       int
		parameters string
	}{
		"transaction":   {"transaction", 3, ""},
		"session":       {"session", 40, ""},
		"exec":          {"transaction", 3, "&default_query_exec_mode=exec"},
		"describe_exec": {"transaction", 3, "&default_query_exec_mode=describe_exec"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			direct := rig.NewDatabase(t)
			direct.SQL(`CREATE TABLE accounts (id int); INSERT INTO accounts SELECT generate_series(1, 7);
				SELECT format('ALTER DATABASE %I SET synchronous_commit = off', current_database()) \gexec`)
			db, pooler := direct.Pooled(t, pool.mode, pool.size)
			untouched := db.SQL(sessionState)
			wantUntouched := func() {
				t.Helper()
				// The pool hands out its sessions in turn.
				for state := range strings.SplitSeq(db.SQL(strings.Repeat(sessionState, 20)), "\n") {
					if state != untouched {
						t.Fatalf("another client sees %s, and saw %s before", state, untouched)
					}
				}
			}

			// The other client has the role foyer, so a schema of that name would be on its search path.
			c := prepare(t, append(withPasswords, "#top", "database_schema: sign_in")...)
			forFoyer := &rig.Database{URL: db.URL + pool.parameters}
			for _, node := range c.nodes() {
				node.Process = rig.Spawn(t, node.Configure(forFoyer.Config()+c.config).Command("serve"))
			}
			rig.Eventually(t, "both nodes are ready", func() bool {
				wantUntouched()
				return c.a.Ready() && c.b.Ready()
			})
			c.a.AddUser("carol")
			c.stranger().SignIn(c.login("/login/staff?next="+c.wiki()), "carol", rig.Password).WantSubject("staff:carol")
			alice := c.signInEverywhere("alice")
			token := c.a.Run("token", "create", "--subject=corp:alice", "--name=ci", "--scope=app:wiki")
			c.stranger().Fetch(c.wiki(), "Authorization", "Bearer "+token).WantSubject("corp:alice")
			wantUntouched()

			c.b.Run("account", "disable", "corp:alice")
			for _, node := range c.nodes() {
				c.await(alice.Via(node), 401, 200)
			}
			for _, command := range []string{"account list", "account show staff:carol", "user list", "session list", "audit verify"} {
				c.a.Run(strings.Fields(command)...)
			}
			for _, node := range c.nodes() {
				if strings.Contains(node.Output(), "database:") {
					t.Errorf("a query failed:\n%s", node.Output())
				}
			}
			wantUntouched()

			// The nodes give up on queries that wait.
			locker := direct.Psql()
			input, err := locker.StdinPipe()
			rig.Must(t, err)
			rig.Spawn(t, locker)
			_, err = io.WriteString(input, "BEGIN; LOCK sign_in.changes;\n")
			rig.Must(t, err)
			for _, node := range c.nodes() {
				node.AwaitOutput(t, "the database is unreachable")
			}
			rig.Must(t, input.Close())
			wantUntouched()
			if strings.Contains(pooler.Output(), "cancel") {
				t.Error("a cancel request was sent, which can crash PgBouncer")
			}
		})
	}
}
