package store

import (
	"fmt"
	"testing"
	"time"
)

const (
	manyAccounts = 100_000
	slowestList  = 100 * time.Millisecond
)

// crowd gives each of many accounts a session, a token and an audit event.
func crowd(b *testing.B, db *Store) (logins []Session) {
	for start := 0; start < manyAccounts; start += 1000 {
		write(b, db, func(tx *ExclusiveTx) {
			for i := start; i < start+1000; i++ {
				subject := addPerson(tx, fmt.Sprintf("person-%06d", i)).Account.Subject
				logins = append(logins, addLogin(tx, subject, time.Hour))
				addToken(tx, subject, 0)
				check(tx.addEvent(Event{Seq: int64(i + 1), At: now(), Action: "sign_in", Subject: subject}))
			}
		})
	}
	return logins
}

// BenchmarkLists fails if a list or search of 100,000 accounts is slow. Each runs
// often enough for PostgreSQL to settle on a generic plan.
func BenchmarkLists(b *testing.B) {
	lite := sqliteDatabase(b).node(b)
	logins := crowd(b, lite)
	b.Run("sqlite", func(b *testing.B) { benchmarkLists(b, lite, logins) })
	b.Run("postgres", func(b *testing.B) {
		db := postgresDatabase(b).node(b)
		check(lite.CopyTo(b.Context(), db, func(string, int64, int64) {}))
		benchmarkLists(b, db, logins)
	})
}

func benchmarkLists(b *testing.B, db *Store, logins []Session) {
	const one = "corp:person-000007"
	r, first, last := db.Read(b.Context(), "prod"), Page{Limit: 51}, Page{After: "corp:person-099900", Limit: 51}
	uses := map[string]int64{}
	for _, login := range logins[:200] {
		uses[login.ID] = now().UnixMilli()
	}
	for _, query := range []struct {
		name string
		run  func() error
	}{
		{"accounts", func() error { return errorOf(r.Accounts("", first)) }},
		{"accounts-last-page", func() error { return errorOf(r.Accounts("", last)) }},
		{"search-one-match", func() error { return errorOf(r.Accounts("person-099999@", first)) }},
		{"search-no-match", func() error { return errorOf(r.Accounts("person-nobody", first)) }},
		{"identities", func() error { return errorOf(r.Identities(one)) }},
		{"authorities", func() error { return errorOf(r.Authorities("corp")) }},
		{"logins", func() error { return errorOf(r.Sessions("", first)) }},
		{"logins-of-account", func() error { return errorOf(r.Sessions(one, first)) }},
		{"logins-of-idp-session", func() error { return errorOf(r.SessionsOfIdPSession("corp:none")) }},
		{"tokens", func() error { return errorOf(r.Tokens("", first)) }},
		{"tokens-of-account", func() error { return errorOf(r.Tokens(one, first)) }},
		{"events", func() error { return errorOf(r.EventsBefore(0, EventFilter{}, 51)) }},
		{"events-no-match", func() error { return errorOf(r.EventsBefore(0, EventFilter{Subject: "corp:nobody"}, 51)) }},
		{"sweep", func() error { return errorOf(db.Sweep(b.Context(), time.Now())) }},
		{"mark-200-used", func() error {
			return db.ExclusiveTx(b.Context(), "prod", func(tx *ExclusiveTx) error { return tx.MarkUsed(Sessions, uses) })
		}},
		{"revoke-all", func() error {
			return db.ExclusiveTx(b.Context(), "prod", func(tx *ExclusiveTx) error {
				return errorOf(tx.DeleteCredentials(Tokens, Selection{Account: "corp:person-000008"}))
			})
		}},
		{"remove-account", func() error {
			return db.ExclusiveTx(b.Context(), "prod", func(tx *ExclusiveTx) error { return tx.DeleteAccount("corp:person-000009") })
		}},
	} {
		b.Run(query.name, func(b *testing.B) {
			for b.Loop() {
				check(query.run())
			}
			if mean := b.Elapsed() / time.Duration(b.N); mean > slowestList {
				b.Errorf("it takes %v", mean)
			}
		})
	}
}
