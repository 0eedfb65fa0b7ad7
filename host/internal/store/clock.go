package store

import (
	"context"
	"encoding/json"
	"errors"
	"time"
)

const (
	// maxClockStep is the largest step of a clock that is trusted at once.
	maxClockStep = time.Hour
	// clockProbation is how long nodes must run after a larger step until it is trusted.
	clockProbation = 24 * time.Hour

	clockKey = "clock"
)

// trustedClock follows the nodes' clocks, but not their large steps. It is stored, so it
// outlasts a restart, and a node with a wrong clock cannot move it while another is right.
// A long stop looks like a step, and only delays deletion. All fields are milliseconds.
type trustedClock struct {
	Trusted int64 `json:"trusted"`
	// Seen is the last reading of any node's clock.
	Seen int64 `json:"seen"`
	// Step is the least that clocks have been ahead of Trusted during the Probation so far.
	Step      int64 `json:"step"`
	Probation int64 `json:"probation"`
}

func (c *trustedClock) observe(now int64) {
	isSmall := func(step int64) bool { return max(step, -step) <= maxClockStep.Milliseconds() }
	if isSmall(now - c.Trusted) {
		*c = trustedClock{Trusted: now, Seen: now}
		return
	}
	if elapsed := now - c.Seen; isSmall(elapsed) {
		c.Trusted += elapsed
		c.Probation += elapsed
	}
	c.Seen = now
	if step := now - c.Trusted; c.Step == 0 || step < c.Step {
		c.Step = step
	}
	if c.Probation >= clockProbation.Milliseconds() {
		*c = trustedClock{Trusted: c.Trusted + c.Step, Seen: now}
	}
}

// TrustedTime returns the time by which data may be deleted for good. That is the present,
// unless the clock has lately stepped forwards. Call it at start, and then every few minutes.
func (s *Store) TrustedTime(ctx context.Context) (trusted time.Time, err error) {
	err = s.ExclusiveTx(ctx, "", func(tx *ExclusiveTx) error {
		clock, err := tx.readClock()
		if err != nil {
			return err
		}
		now := tx.Now().UnixMilli()
		clock.observe(now)
		trusted = time.UnixMilli(min(now, clock.Trusted))
		encoded, _ := json.Marshal(clock) // numbers always encode
		return tx.PutEntry(Entry{Space: clockSpace, Key: clockKey, Value: encoded})
	})
	return trusted, err
}

func (r Reader) readClock() (clock trustedClock, err error) {
	encoded, err := r.Entry(clockSpace, clockKey)
	if err == nil {
		return clock, json.Unmarshal(encoded, &clock)
	}
	if !errors.Is(err, ErrNotFound) {
		return clock, err
	}
	// At the first start, the last audit event is the only earlier reading.
	last, err := listGlobal(r, scalar[int64], `
		SELECT coalesce(max((SELECT at FROM audit WHERE env = k.env ORDER BY seq DESC LIMIT 1)), $1)
		FROM root_keys k`, r.Now())
	if err != nil {
		return clock, err
	}
	return trustedClock{Trusted: last[0], Seen: last[0]}, nil
}
