package store

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"
)

func accountsOf(changes []Change) []string {
	var accounts []string
	for _, change := range changes {
		accounts = append(accounts, change.Account)
	}
	return accounts
}

// racing runs one statement in an Update.
func racing(t *testing.T, do func(Tx) (bool, error)) func(*Store) (bool, error) {
	return func(db *Store) (won bool, err error) {
		err = db.Tx(t.Context(), "prod", func(b Tx) (err error) {
			won, err = do(b)
			return err
		})
		return won, err
	}
}

func TestEntriesExpireAndAreListedByPrefix(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		write(t, open.node(t), func(tx *ExclusiveTx) {
			for _, key := range []string{"é/b", "é/B", "é%", "f"} {
				check(tx.PutEntry(Entry{Space: SpentSpace, Key: key}))
			}
			check(tx.PutEntry(Entry{Space: SpentSpace, Key: "f", Value: []byte{0}}))
			check(tx.PutEntry(Entry{Space: SpentSpace, Key: "é/old", ExpiresAt: longAgo}))
			equal(t, must(tx.EntryKeys(SpentSpace, "é/", Page{Limit: 9})), []string{"é/B", "é/b"})
			equal(t, must(tx.EntryKeys(SpentSpace, "", Page{Limit: 9})), []string{"f", "é%", "é/B", "é/b"})
			equal(t, must(tx.EntryKeys(LinkSpace, "", Page{Limit: 9})), []string{})
			equal(t, must(tx.Entry(SpentSpace, "f")), []byte{0})
			equal(t, errorOf(tx.Entry(SpentSpace, "é/old")), ErrNotFound)
		})
	})
}

func TestOneRacerAddsOrDeletesAnEntry(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		write(t, open.node(t), func(tx *ExclusiveTx) {
			check(tx.PutEntry(Entry{Space: SpentSpace, Key: "expired", ExpiresAt: longAgo}))
			check(tx.PutEntry(Entry{Space: SpentSpace, Key: "lasting"}))
		})
		for key, want := range map[string]int{"new": 1, "expired": 1, "lasting": 0} {
			entry := Entry{Space: SpentSpace, Key: key, ExpiresAt: now().Add(time.Hour)}
			equal(t, race(t, open, racing(t, func(b Tx) (bool, error) { return b.AddEntry(entry) })), want)
		}
		equal(t, race(t, open, racing(t, func(b Tx) (bool, error) { return b.DeleteEntry(SpentSpace, "new") })), 1)
	})
}

func TestOneRacerClaimsARefreshThatIsDue(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		login, _ := fill(t, db)
		claims := func(seen Credential) int {
			return race(t, open, racing(t, func(b Tx) (bool, error) { return b.ClaimRecheck(Sessions, seen, now().Add(time.Hour)) }))
		}
		equal(t, claims(login.Credential), 1)
		equal(t, claims(login.Credential), 0) // the lease holds
		write(t, db, func(tx *ExclusiveTx) { check(tx.FinishRecheck(Sessions, login.ID, "one")) })
		equal(t, claims(login.Credential), 0) // it was read before that recheck
		equal(t, claims(must(db.Read(t.Context(), "prod").Session(login.ID)).Credential), 1)
	})
}

func TestRacingAttemptsAreAllCounted(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		equal(t, race(t, open, racing(t, func(b Tx) (bool, error) {
			attempts, err := b.CountGuess("k", time.Hour)
			return attempts.Count <= 5, err
		})), 5)
		write(t, open.node(t), func(tx *ExclusiveTx) {
			check(tx.RefundGuess("k"))
			equal(t, must(tx.CountGuess("k", time.Hour)).Count, 16)
			check(tx.ClearGuesses("k"))
			equal(t, must(tx.CountGuess("k", -time.Second)).Count, 1)
			reopened := must(tx.CountGuess("k", time.Hour))
			equal(t, reopened.Count == 1 && reopened.Until.After(now()), true)
		})
	})
}

func TestWritesRunOneAtATimeAcrossNodes(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		equal(t, race(t, open, func(db *Store) (bool, error) {
			return true, db.ExclusiveTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
				return tx.addEvent(Event{Seq: must(tx.LastEvent()).Seq + 1})
			})
		}), 16)
		equal(t, count(t, open.node(t), "audit"), 16)
	})
}

func TestAFailedWriteLeavesAndPublishesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db, failure := open.node(t), errors.New("no")
		var heard []string
		db.OnChange(func(account string) { heard = append(heard, account) })
		equal(t, db.ExclusiveTx(t.Context(), "prod", func(tx *ExclusiveTx) error {
			tx.MarkChanged(addPerson(tx, "alice").Account.Subject)
			return failure
		}), failure)
		write(t, db, func(tx *ExclusiveTx) { tx.MarkChanged("corp:bob"); tx.MarkChanged("corp:bob") })
		equal(t, count(t, db, "accounts"), 0)
		equal(t, heard, []string{"corp:bob"})
		equal(t, accountsOf(must(db.ChangesAfter(t.Context(), Change{}))), heard)
	})
}

func TestAFollowerOfTheFeedMissesNoRacingChange(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		follower := open.node(t)
		last := must(follower.LastChange(t.Context()))
		const writers, each = 4, 25
		var writing sync.WaitGroup
		defer writing.Wait()
		for writer := range writers {
			db := open.node(t)
			writing.Go(func() {
				for i := range each {
					write(t, db, func(tx *ExclusiveTx) { tx.MarkChanged(fmt.Sprint(writer, "/", i)) })
				}
			})
		}
		var seen []string
		for end := time.Now().Add(time.Minute); last.Seq < writers*each && time.Now().Before(end); {
			for _, change := range must(follower.ChangesAfter(t.Context(), last)) {
				equal(t, change.Seq, last.Seq+1)
				last, seen = change, append(seen, change.Account)
			}
		}
		slices.Sort(seen)
		equal(t, len(slices.Compact(seen)), writers*each)
	})
}

func TestTheFeedReportsAGapAfterASweepOrARestore(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		start := must(db.LastChange(t.Context()))
		write(t, db, func(tx *ExclusiveTx) { tx.MarkChanged("a") })
		last := must(db.LastChange(t.Context()))
		equal(t, must(db.ChangesAfter(t.Context(), start)), []Change{last})
		must(db.Sweep(t.Context(), time.Now()))
		equal(t, must(db.ChangesAfter(t.Context(), last)), []Change{})
		for _, lost := range []Change{start, {Seq: last.Seq + 1}, {Seq: last.Seq, At: 1, Account: "a"}} {
			equal(t, errorOf(db.ChangesAfter(t.Context(), lost)), ErrFeedGap)
		}
	})
}

func TestSweepRemovesAllThatHasExpiredAndNothingElse(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		login, token := fill(t, db)
		write(t, db, func(tx *ExclusiveTx) {
			for range sweepBatch + 1 {
				addLogin(tx, "corp:alice", -time.Second)
			}
			addToken(tx, "corp:alice", -time.Second)
			must(tx.CountGuess("old", -time.Second))
			check(tx.PutEntry(Entry{Space: SpentSpace, Key: "old", ExpiresAt: longAgo}))
			check(tx.PutEntry(Entry{Space: SpentSpace, Key: "within the margin for clocks", ExpiresAt: now()}))
		})
		equal(t, must(db.Sweep(t.Context(), time.Now())), sweepBatch+5) // with the feed's first row
		wantFilled(t, db, login, token)
		equal(t, count(t, db, "changes"), 1)
	})
}

func TestSweepPassesOverARowThatIsBeingRenewed(t *testing.T) {
	db := postgresDatabase(t).node(t)
	write(t, db, func(tx *ExclusiveTx) { must(tx.CountGuess("k", -time.Second)) })
	check(db.Tx(t.Context(), "prod", func(b Tx) error {
		must(b.CountGuess("k", time.Hour))
		return errorOf(db.Sweep(t.Context(), time.Now()))
	}))
	equal(t, count(t, db, "throttles"), 1)
}
