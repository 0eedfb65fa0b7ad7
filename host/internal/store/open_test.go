package store

import (
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/postgrestest"
)

// fill puts a row in every table.
func fill(t *testing.T, db *Store) (login Session, token Token) {
	write(t, db, func(tx *ExclusiveTx) {
		addPerson(tx, "alice")
		login, token = addLogin(tx, "corp:alice", time.Hour), addToken(tx, "corp:alice", 0)
		check(tx.PutEntry(Entry{Space: SpentSpace, Key: "k", Value: []byte{0, 1}}))
		check(tx.addEvent(Event{Seq: 1, At: longAgo, MAC: []byte{2}}))
		must(tx.CountGuess("k", time.Hour))
		check(tx.SetLatestAuthority("social", "https://social.example", longAgo))
		check(tx.Void("corp:bob"))
		must(tx.AddDeviceCode(DeviceCode{ID: "d", Scopes: []string{}, ExpiresAt: login.ExpiresAt}, 1, 1))
		check(tx.ClearGuesses("device ")) // so that each table has one row
		must(tx.AddFactor(storedFactor))
		login.Methods = identity.Methods{{Name: "otp", At: longAgo, Factor: identity.TOTP}}
		login.RenewedHash = NewCredential("renewed").Hash
		check(tx.RenewSession("corp:alice", login.ID, "renewed", login.Methods))
		addGrant(tx, login, "grafana", true)
	})
	for _, wrapped := range []byte{3, 4} {
		check(db.UpdateRootKeys(t.Context(), func(map[string][]byte) (map[string][]byte, error) {
			return map[string][]byte{"prod": {wrapped}}, nil
		}))
	}
	return login, token
}

var storedFactor = Factor{
	ID: "f", Account: "corp:alice", Kind: identity.TOTP, Name: "n", Identity: "corp:alice", Data: []byte{0, 5}, Counter: 6,
	CreatedAt: longAgo,
}

func wantFilled(t *testing.T, db *Store, login Session, token Token) {
	t.Helper()
	write(t, db, func(tx *ExclusiveTx) {
		equal(t, must(tx.Session(login.ID)), OwnedSession{login, newPerson("alice")})
		equal(t, must(tx.Token(token.ID)).Token, token)
		equal(t, must(tx.ClientGrant("grafana"+login.ID)).ClientGrant, newGrant(login, "grafana", true))
		equal(t, len(must(tx.SessionsWithClients(Page{Limit: 2}))), 1)
		equal(t, must(tx.DeviceCode("d")).ExpiresAt, login.ExpiresAt)
		equal(t, must(tx.Factors("corp:alice")), Factors{storedFactor})
		equal(t, must(tx.Entry(SpentSpace, "k")), []byte{0, 1})
		equal(t, must(tx.LastEvent()), Event{Seq: 1, At: longAgo, MAC: []byte{2}})
		equal(t, must(tx.CountGuess("k", time.Hour)).Count, 2)
		equal(t, must(tx.LatestAuthority("social")), new("https://social.example"))
		equal(t, must(tx.VoidedSince(Timestamp{}, identity.Identity{Subject: "corp:bob"}, "")), true)
		equal(t, must(tx.VoidedSince(must(tx.Timestamp()), identity.Identity{Subject: "corp:bob"}, "")), false)
		equal(t, must(tx.RootKeys()), map[string][]byte{"prod": {4}})
	})
}

func TestNodesThatStartTogetherMigrateOnce(t *testing.T) {
	for name, newDatabase := range engines {
		t.Run(name, func(t *testing.T) {
			for range 10 {
				open := newDatabase(t)
				var nodes sync.WaitGroup
				for range 6 {
					nodes.Go(func() {
						db, err := open()
						if err != nil {
							t.Error(err)
							return
						}
						defer db.Close()
						equal(t, count(t, db, "foyer_migrations WHERE version_id = 1"), 1)
					})
				}
				nodes.Wait()
			}
		})
	}
}

func TestADatabaseFromANewerReleaseIsRefused(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		open.node(t)
		write(t, open.node(t), func(tx *ExclusiveTx) {
			must(tx.execGlobal(`INSERT INTO foyer_migrations (version_id, is_applied) VALUES (9999, true)`))
		})
		if _, err := open(); !errors.Is(err, ErrNewerDatabase) {
			t.Errorf("got %v", err)
		}
	})
}

func TestADirectConnectionUsesPreparedStatements(t *testing.T) {
	db := postgresDatabase(t).node(t)
	if count(t, db, "pg_prepared_statements") == 0 {
		t.Error("a direct connection prepares nothing")
	}
}

func TestAFailedStatementFailsItsTransactionEvenIfIgnored(t *testing.T) {
	err := postgresDatabase(t).node(t).Tx(t.Context(), "prod", func(tx Tx) error {
		_, _ = tx.execGlobal("SELECT 1 / 0")
		return nil
	})
	if err == nil {
		t.Error("a transaction that was rolled back is reported as committed")
	}
}

func TestFoyerKeepsToItsSchemaAndItsSettingsInAnAppsDatabase(t *testing.T) {
	postgresDatabase(t)
	admin := must(sql.Open("pgx", postgrestest.URL(t)))
	defer admin.Close()
	must(admin.Exec(`
		CREATE TABLE accounts (id int);
		CREATE TABLE foyer_migrations (version_id int);
		CREATE ROLE tenant LOGIN;
		ALTER ROLE tenant SET synchronous_commit = off;
		CREATE SCHEMA lent AUTHORIZATION tenant`))
	//nolint:errcheck // Only a rerun needs it.
	defer admin.Exec(`DROP TABLE accounts, foyer_migrations; DROP OWNED BY tenant; DROP ROLE tenant`)

	// The role has no right outside its schema, so to touch anything there would fail.
	url := strings.Replace(postgrestest.URL(t), "foyer@", "tenant@", 1)
	db := must(OpenPostgres(t.Context(), url, "lent", Create))
	defer db.Close()
	login, token := fill(t, db)
	wantFilled(t, db, login, token)
	write(t, db, func(tx *ExclusiveTx) {
		const settings = `SELECT current_setting('synchronous_commit') || ' ' || current_setting('idle_in_transaction_session_timeout')`
		equal(t, must(listGlobal(tx.Reader, scalar[string], settings)), []string{"on 5s"})
	})
	_, err := OpenPostgres(t.Context(), url, "other", Create)
	if err == nil || !strings.Contains(err.Error(), "creating the schema other") {
		t.Errorf("got %v", err)
	}
}

func TestAnErrorDoesNotQuoteTheDatabasesPassword(t *testing.T) {
	postgresDatabase(t)
	unknownUser := strings.Replace(postgrestest.URL(t), "foyer@", "nobody:hunter2@", 1)
	for _, url := range []string{"postgres://u:hunter2@127.0.0.1:port/db", unknownUser} {
		if _, err := OpenPostgres(t.Context(), url, "foyer", Create); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	}
}

func TestCopyMovesEveryTableOnce(t *testing.T) {
	from, to := sqliteDatabase(t).node(t), postgresDatabase(t).node(t)
	login, token := fill(t, from)
	copied := map[string]int64{}
	progress := func(table string, rows, _ int64) { copied[table] = rows }
	check(from.CopyTo(t.Context(), to, progress))
	wantFilled(t, to, login, token)
	const listTables = `SELECT name FROM sqlite_schema WHERE type = 'table'`
	for _, table := range must(listGlobal(from.Read(t.Context(), ""), scalar[string], listTables)) {
		if copied[table] != 1 && !slices.Contains([]string{"changes", "foyer_migrations", "sqlite_sequence"}, table) {
			t.Errorf("%s was not copied", table)
		}
	}
	if err := from.CopyTo(t.Context(), to, progress); err == nil || !strings.Contains(err.Error(), "already holds") {
		t.Errorf("a second copy: %v", err)
	}
}

func TestACopyThatFailsLeavesNothing(t *testing.T) {
	from, to := sqliteDatabase(t).node(t), postgresDatabase(t).node(t)
	fill(t, from)
	write(t, to, func(tx *ExclusiveTx) { check(tx.addEvent(Event{Seq: 1})) })
	if err := from.CopyTo(t.Context(), to, func(string, int64, int64) {}); err == nil || !strings.Contains(err.Error(), "copying audit") {
		t.Errorf("got %v", err)
	}
	equal(t, count(t, to, "root_keys"), 0)
}

func TestABackupIsWholeAndOverwritesNothing(t *testing.T) {
	db, path := sqliteDatabase(t).node(t), filepath.Join(t.TempDir(), "odd ?#% name.db")
	login, token := fill(t, db)
	check(db.Backup(t.Context(), path))
	if err := db.Backup(t.Context(), path); !errors.Is(err, os.ErrExist) {
		t.Errorf("a second backup: %v", err)
	}
	restored := must(OpenSQLite(t.Context(), path, Create))
	defer restored.Close()
	wantFilled(t, restored, login, token)
}

func TestConnectionsThatDiedWhileIdleFailNothing(t *testing.T) {
	db := postgresDatabase(t).node(t)
	admin := must(sql.Open("pgx", postgrestest.URL(t)))
	defer admin.Close()
	read := func() { must(db.LastChange(t.Context())) }
	change := func() { write(t, db, func(tx *ExclusiveTx) { tx.MarkChanged("a") }) }
	for _, first := range []func(){read, change} {
		var users sync.WaitGroup
		for range 8 {
			users.Go(read)
			users.Go(change)
		}
		users.Wait()
		must(admin.Exec(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'foyer'`))
		first()
		read()
		change()
	}
	equal(t, must(db.LastChange(t.Context())).Seq, 19)
}

func TestDeletingAnEnvironmentLeavesNoneOfItsRowsAndAllOthers(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		login, token := fill(t, db)
		check(db.DeleteEnvironment(t.Context(), "other"))
		wantFilled(t, db, login, token)
		write(t, db, func(tx *ExclusiveTx) {
			for i := range sweepBatch {
				check(tx.addEvent(Event{Seq: int64(i + 2)}))
			}
		})
		check(db.MarkRemoved(t.Context(), "prod", true))
		equal(t, must(db.Environments(t.Context())), []StoredEnv{{Name: "prod", Removed: true}})
		equal(t, must(db.Read(t.Context(), "prod").EntryUsage(SpentSpace)), Usage{Rows: 1, Bytes: 3})
		check(db.DeleteEnvironment(t.Context(), "prod"))
		for _, table := range dataTables {
			equal(t, count(t, db, table.name), 0)
		}
	})
}

func TestTheFirstTrustedTimeGoesByTheAuditLog(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		fill(t, db)
		equal(t, must(db.TrustedTime(t.Context())).UTC(), longAgo)
	})
}
