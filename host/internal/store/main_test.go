package store

import (
	"crypto/rand"
	"fmt"
	"path/filepath"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/postgrestest"
)

// testDatabase is a database that may not exist yet. Each opening of it is another node.
type testDatabase func() (*Store, error)

func (open testDatabase) node(t testing.TB) *Store {
	t.Helper()
	db, err := open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func sqliteDatabase(t testing.TB) testDatabase {
	path := filepath.Join(t.TempDir(), "foyer.db")
	return func() (*Store, error) { return OpenSQLite(t.Context(), path, Create) }
}

func postgresDatabase(t testing.TB) testDatabase {
	t.Helper()
	url := postgrestest.URL(t)
	schema := `Odd "schema" $1 \' ` + rand.Text()
	return func() (*Store, error) { return OpenPostgres(t.Context(), url, schema, Create) }
}

var engines = map[string]func(testing.TB) testDatabase{"sqlite": sqliteDatabase, "postgres": postgresDatabase}

func onBoth(t *testing.T, test func(*testing.T, testDatabase)) {
	for name, newDatabase := range engines {
		t.Run(name, func(t *testing.T) { test(t, newDatabase(t)) })
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func errorOf[T any](_ T, err error) error { return err }

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// write runs a transaction in the environment prod.
func write(t testing.TB, db *Store, do func(*ExclusiveTx)) {
	t.Helper()
	if err := db.ExclusiveTx(t.Context(), "prod", func(tx *ExclusiveTx) error { do(tx); return nil }); err != nil {
		t.Fatal(err)
	}
}

// race runs do many times at once, on two nodes, and counts the winners.
func race(t *testing.T, open testDatabase, do func(*Store) (bool, error)) int {
	nodes := []*Store{open.node(t), open.node(t)}
	var winners atomic.Int32
	var racers sync.WaitGroup
	for i := range 16 {
		racers.Go(func() {
			if won, err := do(nodes[i%2]); err != nil {
				t.Error(err)
			} else if won {
				winners.Add(1)
			}
		})
	}
	racers.Wait()
	return int(winners.Load())
}

var longAgo = time.UnixMilli(1_700_000_000_123).UTC()

func newPerson(name string) identity.Person {
	subject := "corp:" + name
	origin := identity.Origin{Authority: "https://id.example.com", Generation: 3}
	return identity.Person{
		First: origin,
		Account: identity.Account{
			Subject: subject, UUID: "uuid-of-" + name, ExternalID: "7", CreatedAt: longAgo,
			RoleGrants: []identity.RoleGrant{{Role: "editor"}},
		},
		Identity: identity.Identity{
			Subject: subject, Account: subject, Provider: "corp", Origin: origin, CreatedAt: longAgo,
			Profile: identity.Profile{Name: "Person " + name, Email: name + "@example.com", Groups: []string{"corp:staff"}},
		},
	}
}

func addPerson(tx *ExclusiveTx, name string) identity.Person {
	person := newPerson(name)
	check(tx.PutAccount(person.Account))
	check(tx.PutIdentity(person.Identity))
	check(tx.PutRoleGrant(person.Account.Subject, person.Account.RoleGrants[0], "cli", ""))
	return person
}

func addLink(tx *ExclusiveTx, person identity.Person, subject string) identity.Identity {
	linked := identity.Identity{Subject: subject, Account: person.Account.Subject, Provider: "social", CreatedAt: now()}
	check(tx.PutIdentity(linked))
	return linked
}

func credential(identity string, life time.Duration) Credential {
	c := NewCredential(rand.Text())
	c.Identity, c.CreatedAt, c.RecheckedAt, c.RecheckedRevision = identity, longAgo, longAgo, "one"
	if life != 0 {
		c.ExpiresAt = now().Add(life)
	}
	return c
}

func addLogin(tx *ExclusiveTx, identity string, life time.Duration) Session {
	login := Session{Credential: credential(identity, life), Address: "::1", UserAgent: "test"}
	login.RenewedHash = []byte{} // as it is read back
	check(tx.AddSession(login, IdPState{}))
	return login
}

func addToken(tx *ExclusiveTx, identity string, life time.Duration) Token {
	token := Token{Credential: credential(identity, life), Name: "ci", Scopes: []string{"app:wiki"}, Service: true}
	check(tx.AddToken(token))
	return token
}

func count(t testing.TB, db *Store, from string) int64 {
	return must(listGlobal(db.Read(t.Context(), ""), scalar[int64], fmt.Sprint("SELECT count(*) FROM ", from)))[0]
}

func now() time.Time { return Reader{now: time.Now}.Now() }
