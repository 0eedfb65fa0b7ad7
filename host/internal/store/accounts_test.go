package store

import (
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

func TestAPersonIsReadBackAndReplaced(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		r := db.Read(t.Context(), "prod")
		var zoe identity.Person
		var linked identity.Identity
		write(t, db, func(tx *ExclusiveTx) { zoe = addPerson(tx, "zoë"); linked = addLink(tx, zoe, "a:1") })
		equal(t, must(r.Person("corp:zoë")), zoe)
		equal(t, must(r.Person("a:1")), identity.Person{Account: zoe.Account, Identity: linked, First: zoe.First})
		equal(t, must(r.Identities("corp:zoë")), []identity.Identity{zoe.Identity, linked})
		equal(t, errorOf(r.Person("corp:Zoë")), ErrNotFound)

		zoe.Account.Disabled, zoe.Account.Suspended, zoe.Account.LastSignInAt = true, true, now()
		// Random text does not compress, so it would overflow an index entry.
		for range 200 {
			zoe.Identity.Name += rand.Text() + "é"
		}
		write(t, db, func(tx *ExclusiveTx) { check(tx.PutAccount(zoe.Account)); check(tx.PutIdentity(zoe.Identity)) })
		equal(t, must(r.Person("corp:zoë")), zoe)

		write(t, db, func(tx *ExclusiveTx) {
			equal(t, must(tx.MoveAuthority("corp", "other", "new")), 0)
			equal(t, must(tx.MoveAuthority("corp", zoe.Identity.Authority, "new")), 1)
		})
		equal(t, must(r.Authorities("corp")), []string{"new"})
		equal(t, must(r.Authorities("social")), []string{})
	})
}

func TestAccountsAreSearchedLiterallyAndPagedInByteOrder(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		write(t, db, func(tx *ExclusiveTx) {
			for _, name := range []string{"a_b", "axb", "100%", `x\y`, "Émile"} {
				addPerson(tx, name)
			}
			addLink(tx, addPerson(tx, "Z"), "social:axb")
		})
		find := func(search string, page Page) string {
			var names []string
			for _, person := range must(db.Read(t.Context(), "prod").Accounts(search, page)) {
				names = append(names, strings.TrimPrefix(person.Account.Subject, "corp:"))
			}
			return strings.Join(names, " ")
		}
		searches := map[string]string{"a_b": "a_b", "%": "100%", `\`: `x\y`, "éMILE@": "Émile", "AXB": "Z axb", "none": ""}
		for search, want := range searches {
			equal(t, find(search, Page{Limit: 10}), want)
		}
		equal(t, find("", Page{Limit: 3}), "100% Z a_b")
		equal(t, find("", Page{After: "corp:a_b", Limit: 9}), `axb x\y Émile`)
	})
}

func TestCredentialsAreFoundAndListedWhileUnexpired(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		r := db.Read(t.Context(), "prod")
		var alice identity.Person
		var logins []Session
		var token Token
		state := IdPState{Session: "corp:s", Private: []byte{0, 255}}
		write(t, db, func(tx *ExclusiveTx) {
			alice = addPerson(tx, "alice")
			logins = []Session{addLogin(tx, "corp:alice", time.Hour), addLogin(tx, addLink(tx, alice, "a:1").Subject, time.Hour)}
			token = addToken(tx, "corp:alice", 0)
			addLogin(tx, "corp:alice", -time.Second)
			addToken(tx, "corp:alice", -time.Second)
			addLogin(tx, addPerson(tx, "bob").Identity.Subject, time.Hour)
			check(tx.SetIdPState(logins[0].ID, state))
		})
		equal(t, must(r.Session(logins[0].ID)), OwnedSession{logins[0], alice})
		equal(t, must(r.Token(token.ID)), OwnedToken{token, alice})
		equal(t, must(r.Owner(Tokens, token.ID)), alice)
		equal(t, errorOf(r.Owner(Sessions, token.ID)), ErrNotFound)
		equal(t, must(r.IdPState(logins[0].ID)), state)
		equal(t, must(r.SessionsOfIdPSession("corp:s")), []OwnedSession{{logins[0], alice}})
		equal(t, must(r.SessionsOfIdPSession("")), []OwnedSession{})

		slices.SortFunc(logins, func(a, b Session) int { return strings.Compare(a.ID, b.ID) })
		equal(t, must(r.Sessions("corp:alice", Page{Limit: 1})), logins[:1])
		equal(t, must(r.Sessions("corp:alice", Page{After: logins[0].ID, Limit: 9})), logins[1:])
		equal(t, len(must(r.Sessions("", Page{Limit: 9}))), 3)
		equal(t, must(r.Tokens("corp:alice", Page{Limit: 9})), []Token{token})
		equal(t, must(r.Tokens("", Page{After: token.ID, Limit: 9})), []Token{})
	})
}

func TestEachDeletionTakesOnlyWhatItNamesAndIsPublished(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		var linked identity.Identity
		var first, kept Session
		write(t, db, func(tx *ExclusiveTx) {
			linked = addLink(tx, addPerson(tx, "alice"), "a:1")
			addPerson(tx, "bob")
			first, kept = addLogin(tx, "corp:alice", time.Hour), addLogin(tx, "corp:alice", time.Hour)
			for _, identity := range []string{"corp:alice", "a:1", "corp:bob"} {
				addLogin(tx, identity, time.Hour)
				addToken(tx, identity, 0)
			}
		})
		for _, step := range []struct {
			do             func(*ExclusiveTx)
			logins, tokens int64
		}{
			{func(tx *ExclusiveTx) {
				equal(t, must(tx.DeleteCredentials(Sessions, Selection{Account: "corp:alice", ID: first.ID})), 1)
			}, 4, 3},
			{func(tx *ExclusiveTx) {
				equal(t, must(tx.DeleteCredentials(Sessions, Selection{Account: "corp:alice", Identity: linked.Subject})), 1)
			}, 3, 3},
			{func(tx *ExclusiveTx) {
				equal(t, must(tx.DeleteCredentials(Sessions, Selection{Account: "corp:alice", Except: kept.ID})), 1)
			}, 2, 3},
			{func(tx *ExclusiveTx) { check(tx.DeleteIdentity(linked)) }, 2, 2},
			{func(tx *ExclusiveTx) { check(tx.DeleteAccount("corp:alice")) }, 1, 1},
		} {
			last := must(db.LastChange(t.Context()))
			write(t, db, step.do)
			equal(t, []int64{count(t, db, "logins"), count(t, db, "tokens")}, []int64{step.logins, step.tokens})
			equal(t, accountsOf(must(db.ChangesAfter(t.Context(), last))), []string{"corp:alice"})
		}
	})
}

func TestEnvironmentsShareNoRow(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		login, token := fill(t, db)
		check(db.ExclusiveTx(t.Context(), "test", func(tx *ExclusiveTx) error {
			equal(t, errorOf(tx.Person("corp:alice")), ErrNotFound)
			equal(t, errorOf(tx.Session(login.ID)), ErrNotFound)
			equal(t, errorOf(tx.Token(token.ID)), ErrNotFound)
			equal(t, errorOf(tx.Entry(SpentSpace, "k")), ErrNotFound)
			equal(t, len(must(tx.Accounts("", Page{Limit: 9})))+len(must(tx.Sessions("", Page{Limit: 9}))), 0)
			equal(t, must(tx.LastEvent()), Event{})
			equal(t, must(tx.CountGuess("k", time.Hour)).Count, 1)
			return errors.Join(tx.DeleteAccount("corp:alice"), tx.DeleteEventsThrough(9), errorOf(tx.DeleteEntry(SpentSpace, "k")))
		}))
		wantFilled(t, db, login, token)
	})
}

func TestALastUseOnlyMovesForward(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		login, token := fill(t, db)
		now := now()
		write(t, db, func(tx *ExclusiveTx) {
			other := addLogin(tx, "corp:alice", time.Hour)
			check(tx.MarkUsed(Sessions, map[string]int64{login.ID: now.UnixMilli(), other.ID: longAgo.UnixMilli(), "gone": 1}))
			check(tx.MarkUsed(Sessions, map[string]int64{login.ID: longAgo.UnixMilli()}))
			equal(t, must(tx.Session(login.ID)).UsedAt, now)
			equal(t, must(tx.Session(other.ID)).UsedAt, longAgo)
			equal(t, must(tx.Token(token.ID)).UsedAt, time.Time{})
		})
	})
}

func TestEventsAreListedBothWays(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		write(t, db, func(tx *ExclusiveTx) {
			var events []Event
			for i, subject := range []string{"a", "b", "a", "a"} {
				events = append(events, Event{int64(i + 1), longAgo, "act", "cli", subject, "detail", "::1", "ref", []byte{1}})
				check(tx.addEvent(events[i]))
			}
			equal(t, must(tx.LastEvent()), events[3])
			equal(t, must(tx.EventsAfter(1, 2)), events[1:3])
			equal(t, must(tx.EventsBefore(0, EventFilter{}, 2)), []Event{events[3], events[2]})
			equal(t, must(tx.EventsBefore(4, EventFilter{Subject: "a"}, 9)), []Event{events[2], events[0]})
			check(tx.DeleteEventsThrough(2))
			equal(t, must(tx.EventsAfter(0, 9)), events[2:])
		})
	})
}
