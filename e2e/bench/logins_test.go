package bench

import (
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"fmt"
	"strings"
	"syscall"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

const (
	inUse       = 50_000
	bulkPragmas = "?_pragma=synchronous(OFF)&_pragma=cache_size(-1000000)"
)

// secretForm makes cookies and tokens of the real length that a script can count through.
const secretForm = "%043d"

// seed copies the one real account and login: 50,000 people, who each hold a
// token and an equal share of the logins.
func seed(b *testing.B, db *sql.DB, logins int) {
	b.Helper()
	run := func(statement string) {
		_, err := db.Exec(statement)
		rig.Must(b, err)
	}
	run(`CREATE TABLE seed (n BIGINT, kind TEXT, id TEXT, hash BYTEA)`)
	for kind, count := range map[string]int{"login": logins, "token": inUse} {
		const batch = 1000
		for first := 0; first < count; first += batch {
			var rows []string
			for n := first; n < first+batch; n++ {
				hash := sha256.Sum256(fmt.Appendf(nil, map[string]string{"token": "foy_"}[kind]+secretForm, n))
				literal := fmt.Sprintf(`X'%x'`, hash)
				if !isSQLite(db) {
					literal = fmt.Sprintf(`'\x%x'`, hash)
				}
				rows = append(rows, fmt.Sprintf("(%d, '%s', '%s', %s)", n, kind, hex.EncodeToString(hash[:12]), literal))
			}
			run("INSERT INTO seed VALUES " + strings.Join(rows, ","))
		}
	}
	const credential = `env, id, hash, identity, created_at, expires_at, used_at, refreshed_at, refreshed_config, refresh_lease`
	run(`INSERT INTO accounts (env, subject, disabled, suspended, external_id, created_at, last_sign_in_at, uuid)
		SELECT env, 'corp:p' || n, disabled, suspended, external_id, created_at, last_sign_in_at, id
		FROM accounts, seed WHERE kind = 'token' AND subject = 'corp:alice'`)
	run(`INSERT INTO identities (env, subject, account, provider, authority, profile, search, created_at, confirmed_at)
		SELECT env, 'corp:p' || n, 'corp:p' || n, provider, authority, replace(profile, 'alice', 'p' || n), search, created_at, confirmed_at
		FROM identities, seed WHERE kind = 'token' AND subject = 'corp:alice'`)
	run(`INSERT INTO tokens (` + credential + `, name, scopes, service, parent)
		SELECT env, s.id, s.hash, 'corp:p' || n, created_at, expires_at, used_at, refreshed_at, refreshed_config, 0,
			'bench', '["app:home","wiki:read"]', false, ''
		FROM logins, seed s WHERE kind = 'token' AND identity = 'corp:alice' ORDER BY s.id`)
	run(fmt.Sprintf(`INSERT INTO logins (`+credential+`, idp_session, address, user_agent, private)
		SELECT env, s.id, s.hash, 'corp:p' || (n %% %d), created_at, expires_at, used_at, refreshed_at, refreshed_config, 0,
			'', address, user_agent, private
		FROM logins, seed s WHERE kind = 'login' AND identity = 'corp:alice' ORDER BY s.id`, inUse))
	run(`DROP TABLE seed`)
	if !isSQLite(db) {
		run(`ANALYZE`)
		run(`CHECKPOINT`)
	}
}

func isSQLite(db *sql.DB) bool { return strings.Contains(fmt.Sprintf("%T", db.Driver()), "sqlite") }

// picking sends the first count secrets in a header, at random or in turn.
func (f *foyer) picking(name, header, prefix string, count int, random bool) load {
	l := f.check(name, "login-prod")
	l.script = writeScript(f.b, `
		local requests, sent = {}, 0
		function init()
			for i = 1, %[1]d do
				wrk.headers[%[2]q] = string.format(%[3]q, (i - 1) %% %[4]d)
				requests[i] = wrk.format()
			end
		end
		function request()
			sent = sent + 1
			return requests[%[5]t and math.random(%[1]d) or (sent - 1) %% %[1]d + 1]
		end`, inUse, header, prefix+secretForm, count, random)
	return l
}

func BenchmarkLogins(b *testing.B) {
	for _, database := range []string{"SQLite", "PostgreSQL"} {
		for _, stored := range []int{100_000, 1_000_000} {
			b.Run(fmt.Sprint(database, "/", stored), func(b *testing.B) { benchmarkLogins(b, database, stored) })
		}
	}
}

func benchmarkLogins(b *testing.B, database string, stored int) {
	confine(b)
	top, driver, source := "", "sqlite", ""
	if database == "PostgreSQL" {
		server := rig.NewPostgres(b)
		top, driver, source = server.Config(), "pgx", server.URL+"&search_path=foyer"
	}
	f := prepareFoyer(b, top, environment("prod", rig.NewIdP(b), startFloor(b), "")).start()
	f.signIn("prod", "login")
	f.Stop(syscall.SIGTERM)
	if source == "" {
		source = f.SQLiteFile() + bulkPragmas
	}
	db, err := sql.Open(driver, source)
	rig.Must(b, err)
	seed(b, db, stored)
	rig.Must(b, db.Close())

	name := fmt.Sprintf("%s, %d logins: ", database, stored)
	const cookie = "foyer.prod.login="
	inTurn := f.start().picking(name+"cold", "Cookie", cookie, inUse, false)
	cold := inTurn.run(b, 1)
	if cold.rate > inUse {
		b.Fatal("the cold run came round to cached logins")
	}
	report(inTurn.name, "%v", cold)
	inTurn.run(b, 2+int(inUse/cold.rate))

	results := contest(b, f.picking(name+"one in use", "Cookie", cookie, 1, true),
		f.picking(name+"50,000 in use", "Cookie", cookie, inUse, true))
	report(name+"ratio", "%.2f of the one-login rate, with a peak of %.0f MB",
		results[1].rate/results[0].rate, megabytes(b, f.PID(), "VmHWM"))

	if database == "SQLite" && stored == 100_000 {
		f.Stop(syscall.SIGTERM)
		f.start().picking("", "Authorization", "Bearer foy_", inUse, false).run(b, 2+int(inUse/cold.rate))
		contest(b, f.picking("one token in use", "Authorization", "Bearer foy_", 1, true),
			f.picking("50,000 tokens in use", "Authorization", "Bearer foy_", inUse, true))
	}
}
