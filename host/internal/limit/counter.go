// Package limit owns the limits on guessing, and on requests that wait.
package limit

import (
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// GuessWindow is how long a wrong guess counts.
const GuessWindow = 15 * time.Minute

// Counter counts guesses under one key, for all nodes together. Count a guess before checking
// it, so that guesses in parallel gain nothing.
type Counter struct {
	Key string
	// Max is how many are allowed in a window. Zero is no limit.
	Max    int
	Window time.Duration
}

// Count returns the guess's number in its window, and [fault.Throttled] if that is past the limit.
func (c Counter) Count(tx store.Tx) (int, error) {
	if c.Max == 0 {
		return 0, nil
	}
	guesses, err := tx.CountGuess(c.Key, c.Window)
	if err == nil && guesses.Count > c.Max {
		err = fault.Throttled(guesses.Until.Sub(tx.Now()))
	}
	return guesses.Count, err
}

// Counters are limits that hold together. Transactions must list them in one order, or they could wait for each other.
type Counters []Counter

// Count stops at the first that is past its limit. The caller rolls back, so that a flood costs no writes to the disk.
func (all Counters) Count(tx store.Tx) (err error) {
	for i := 0; err == nil && i < len(all); i++ {
		_, err = all[i].Count(tx)
	}
	return err
}

// Refund uncounts a guess that was not a wrong one.
func (all Counters) Refund(tx store.Tx) error { return all.each(tx.RefundGuess) }

// Clear forgets all guesses.
func (all Counters) Clear(tx store.Tx) error { return all.each(tx.ClearGuesses) }

func (all Counters) each(do func(key string) error) (err error) {
	for i := 0; err == nil && i < len(all); i++ {
		err = do(all[i].Key)
	}
	return err
}

// ForKeys gives each key the same limit, in order of key.
func ForKeys(limit int, keys ...string) (all Counters) {
	for _, key := range slices.Sorted(slices.Values(keys)) {
		all = append(all, Counter{key, limit, GuessWindow})
	}
	return all
}
