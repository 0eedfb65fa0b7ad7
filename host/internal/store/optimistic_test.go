package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// chain signs an event with its number and that of the one before.
func chain(head AuditHead, e Event) ([]byte, error) {
	return fmt.Appendf(nil, "%d after %.1s", e.Seq, head.MAC), nil
}

func TestOptimisticWritesThatDoNotConflictRunOnceAndFormOneChain(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		fill(t, open.node(t))
		var people, runs atomic.Int32
		race(t, open, func(db *Store) (bool, error) {
			name := fmt.Sprint("p", people.Add(1))
			return true, db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
				runs.Add(1)
				must(tx.Sessions("corp:alice", Page{Limit: 9}))
				must(tx.Person("corp:alice"))
				equal(t, errorOf(tx.Person("corp:"+name)), ErrNotFound)
				tx.MarkChanged(addLogin(tx, addPerson(tx, name).Identity.Subject, time.Hour).Identity)
				return tx.AppendEvent(Event{Subject: name}, chain)
			})
		})
		db := open.node(t)
		events := must(db.Read(t.Context(), "prod").EventsAfter(0, 99))
		equal(t, []int{int(runs.Load()), len(events), int(count(t, db, "changes WHERE account LIKE 'corp:p%'"))}, []int{16, 17, 16})
		for i, event := range events[1:] {
			equal(t, string(event.MAC), fmt.Sprintf("%d after %.1s", i+2, events[i].MAC))
		}
	})
}

func TestOptimisticWritesThatConflictTakeEffectOneAtATime(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		write(t, open.node(t), func(tx *ExclusiveTx) { check(tx.PutEntry(Entry{Space: SpentSpace, Key: "sum", Value: []byte{0}})) })
		equal(t, race(t, open, func(db *Store) (won bool, err error) {
			err = db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
				won = must(tx.AddEntry(Entry{Space: SpentSpace, Key: "once"}))
				return tx.PutEntry(Entry{Space: SpentSpace, Key: "sum", Value: []byte{must(tx.Entry(SpentSpace, "sum"))[0] + 1}})
			})
			return won, err
		}), 1)
		equal(t, must(open.node(t).Read(t.Context(), "prod").Entry(SpentSpace, "sum")), []byte{16})
	})
}

func TestAnOptimisticWriteSeesWhatCommittedAfterItsFirstRun(t *testing.T) {
	refused := errors.New("refused")
	for name, meanwhile := range map[string]func(*ExclusiveTx, identity.Person){
		"a row changes": func(tx *ExclusiveTx, p identity.Person) { p.Account.Disabled = true; check(tx.PutAccount(p.Account)) },
		"a row goes":    func(tx *ExclusiveTx, _ identity.Person) { must(tx.exec(`DELETE FROM accounts WHERE env = $1`)) },
		"a row comes":   func(tx *ExclusiveTx, p identity.Person) { check(tx.Void(p.Account.Subject)) },
	} {
		t.Run(name, func(t *testing.T) {
			db := postgresDatabase(t).node(t)
			write(t, db, func(tx *ExclusiveTx) { addPerson(tx, "alice") })
			var once sync.Once
			equal(t, db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
				person, err := tx.Person("corp:alice")
				if err != nil || person.Account.Disabled || must(tx.VoidedSince(Timestamp{}, person.Identity, "")) {
					return refused
				}
				addLogin(tx, "corp:alice", time.Hour)
				once.Do(func() { write(t, db, func(other *ExclusiveTx) { meanwhile(other, person) }) })
				return tx.AppendEvent(Event{}, chain)
			}), refused)
			equal(t, count(t, db, "logins")+count(t, db, "audit"), 0)
		})
	}
}

func TestAnOptimisticWriteReadsItsOwnWritesAndCountsOnce(t *testing.T) {
	db := postgresDatabase(t).node(t)
	var found error
	check(db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
		found = errorOf(tx.Person(addPerson(tx, "alice").Identity.Subject))
		return nil
	}))
	equal(t, found, nil)

	var guesses Guesses
	check(db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
		guesses, _ = tx.CountGuess("k", time.Hour)
		return nil
	}))
	equal(t, guesses.Count, 1)
}

func TestAFailingMemberOfAGroupFailsAlone(t *testing.T) {
	open := postgresDatabase(t)
	write(t, open.node(t), func(tx *ExclusiveTx) { addPerson(tx, "alice") })
	var callers atomic.Int32
	equal(t, race(t, open, func(db *Store) (bool, error) {
		identity := []string{"corp:alice", "corp:nobody"}[callers.Add(1)%2]
		err := db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
			return errors.Join(tx.AppendEvent(Event{}, chain),
				tx.AddSession(Session{Credential: credential(identity, time.Hour)}, IdPState{}))
		})
		equal(t, err == nil, identity == "corp:alice")
		return err == nil, nil
	}), 8)
	db := open.node(t)
	equal(t, []int64{count(t, db, "logins"), count(t, db, "audit")}, []int64{8, 8})
}

func TestANodeThatFreezesInAGroupLosesTheLockButNoWrite(t *testing.T) {
	open := postgresDatabase(t)
	slow, other := open.node(t), open.node(t)
	var once sync.Once
	// Events are signed under the lock.
	freeze := func(head AuditHead, e Event) ([]byte, error) {
		once.Do(func() {
			write(t, other, func(tx *ExclusiveTx) { check(tx.AppendEvent(Event{Subject: "other"}, chain)) })
		})
		return chain(head, e)
	}
	check(slow.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
		addPerson(tx, "alice")
		return tx.AppendEvent(Event{Subject: "slow"}, freeze)
	}))
	events := must(other.Read(t.Context(), "prod").EventsAfter(0, 9))
	equal(t, []int64{int64(len(events)), count(t, other, "accounts")}, []int64{2, 1})
	equal(t, []string{events[0].Subject, events[1].Subject}, []string{"other", "slow"})
}

func TestRecordingLastUsesNeverConflicts(t *testing.T) {
	db, runs := postgresDatabase(t).node(t), 0
	uses := map[string]int64{"ended meanwhile": 1}
	write(t, db, func(tx *ExclusiveTx) {
		for _, name := range []string{"alice", "bob"} {
			uses[addLogin(tx, addPerson(tx, name).Identity.Subject, time.Hour).ID] = 1 << 50
		}
	})
	check(db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
		runs++
		return tx.MarkUsed(Sessions, uses)
	}))
	equal(t, []int64{int64(runs), count(t, db, fmt.Sprint("logins WHERE used_at = ", int64(1<<50)))}, []int64{1, 2})
}

func TestAWatcherHearsOfAnotherNodesChange(t *testing.T) {
	open := postgresDatabase(t)
	watcher, writer, woken := open.node(t), open.node(t), make(chan struct{}, 9)
	ctx, cancel := context.WithTimeout(t.Context(), listenCheck/2)
	defer cancel()
	go watcher.WatchChanges(ctx, func() { woken <- struct{}{} })
	await := func() {
		select {
		case <-woken:
		case <-ctx.Done():
			t.Fatal("the watcher was not woken")
		}
	}
	await() // it listens
	write(t, writer, func(tx *ExclusiveTx) { tx.MarkChanged("corp:alice") })
	await()
}

func TestAnOptimisticTransactionEntersTheFeedWithWhatRunsBeforeItsCommit(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db, runs := open.node(t), 0
		last := must(db.LastChange(t.Context()))
		check(db.OptimisticTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
			runs++
			tx.BeforeCommit(func() error { tx.MarkChanged("corp:bob"); return nil })
			tx.MarkChanged("corp:alice")
			return nil
		}))
		equal(t, runs, 1)
		equal(t, accountsOf(must(db.ChangesAfter(t.Context(), last))), []string{"corp:alice", "corp:bob"})
	})
}
