package audit

import (
	"cmp"
	"context"
	"crypto/hmac"
	"encoding/hex"
	"fmt"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	batch = 2000
	// Pruning appends an event that records the last row removed, so the rest still verifies.
	prunedDetail = "through %d with hash %x"
)

// Report describes a chain that verifies.
type Report struct {
	Events int64 `json:"events"`
	// Head and Hash are the last event's. Compare them with the server's log to learn whether
	// the newest events were deleted, which the chain alone cannot show.
	Head int64  `json:"head"`
	Hash string `json:"hash"`
}

// Verify walks the whole log, and names the first row that was edited or removed.
func Verify(ctx context.Context, db *store.Store, env *live.Env) (Report, error) {
	for {
		before, err := db.Read(ctx, env.Name).EventsAfter(0, 1)
		if err != nil {
			return Report{}, err
		}
		versions := len(env.Keys.Versions())
		report, broken := verifyChain(ctx, db, env)
		if broken == nil || len(before) == 0 {
			return report, broken
		}
		// Events that were signed after a rotation during the check look as if they had been edited.
		wrapped, err := db.Read(ctx, env.Name).RootKey()
		if err == nil && env.Keys.Refresh(wrapped) == nil && len(env.Keys.Versions()) > versions {
			continue
		}
		// Rows that are pruned during the check look as if they had been removed, so check
		// again.
		after, err := db.Read(ctx, env.Name).EventsAfter(0, 1)
		if err != nil || len(after) == 0 || after[0].Seq <= before[0].Seq {
			return Report{}, cmp.Or(err, broken)
		}
	}
}

func verifyChain(ctx context.Context, db *store.Store, env *live.Env) (Report, error) {
	var report Report
	var first, last, anchor store.Event
	versions := env.Keys.Versions()
	for {
		events, err := db.Read(ctx, env.Name).EventsAfter(last.Seq, batch)
		if err != nil {
			return Report{}, err
		}
		for _, event := range events {
			if report.Events++; report.Events == 1 {
				first = event
			} else if err := checkLink(env, last, event); err != nil {
				return Report{}, err
			}
			if event.Action == pruned.Name {
				if _, err := fmt.Sscanf(event.Detail, prunedDetail, &anchor.Seq, &anchor.MAC); err != nil {
					return Report{}, errBroken("event %d was edited", event.Seq)
				}
			}
			last = event
		}
		if len(events) < batch {
			break
		}
	}
	// Otherwise whoever has a retired key could cut the log back to where that key signs, and rewrite it.
	if last.Seq < versions[len(versions)-1].FirstEvent {
		return Report{}, errBroken("event %d is missing", last.Seq+1)
	}
	if report.Events > 0 {
		if err := checkLink(env, anchor, first); err != nil {
			return Report{}, err
		}
	}
	report.Head, report.Hash = last.Seq, hex.EncodeToString(last.MAC)
	return report, nil
}

func checkLink(env *live.Env, previous, event store.Event) error {
	if event.Seq != previous.Seq+1 {
		return errBroken("event %d is missing", previous.Seq+1)
	}
	if !hmac.Equal(event.MAC, eventMAC(env, previous.MAC, event)) {
		return errBroken("event %d was edited", event.Seq)
	}
	return nil
}

func errBroken(format string, args ...any) error {
	return fault.New(http.StatusConflict, "audit_broken", "The audit log is broken: "+format+".", args...)
}

// Prune removes events from before a time. It stops at a row that does not
// verify, so that backdating a row cannot have Foyer itself erase the evidence.
func Prune(ctx context.Context, db *store.Store, env *live.Env, before time.Time) error {
	for {
		// Each pruning leaves an event, so wait until there is more than that to remove.
		oldest, err := db.Read(ctx, env.Name).EventsAfter(0, 2)
		if err != nil || len(oldest) < 2 || !oldest[1].At.Before(before) && !isMisdated(oldest[1], db.Clock()()) {
			return err
		}
		var found bool
		err = db.ExclusiveTx(ctx, env.Name, func(tx *store.ExclusiveTx) (err error) {
			found, err = pruneBatch(tx, env, before)
			return err
		})
		if err := cmp.Or(err, ctx.Err()); err != nil || !found {
			return err
		}
	}
}

// isMisdated reports an event from a clock that was far ahead. It is pruned with the event
// after it, or it would hold up pruning until its time came.
func isMisdated(event store.Event, now time.Time) bool { return event.At.Sub(now) > 24*time.Hour }

func pruneBatch(tx *store.ExclusiveTx, env *live.Env, before time.Time) (found bool, err error) {
	events, err := tx.EventsAfter(0, batch)
	if err != nil {
		return false, err
	}
	var through store.Event
	for i := 1; i < len(events) && (events[i].At.Before(before) || isMisdated(events[i], tx.Now())); i++ {
		if err := checkLink(env, events[i-1], events[i]); err != nil {
			return false, err
		}
		if events[i].At.Before(before) {
			through = events[i]
		}
	}
	if through.Seq == 0 {
		return false, nil
	}
	if err := Append(tx, env, System, Event{Action: pruned, Detail: fmt.Sprintf(prunedDetail, through.Seq, through.MAC)}); err != nil {
		return false, err
	}
	return true, tx.DeleteEventsThrough(through.Seq)
}
