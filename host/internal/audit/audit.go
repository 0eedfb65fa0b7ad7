// Package audit owns each environment's log of who did what. Every row carries a
// keyed hash of itself and the row before, so an edit or a removal shows.
package audit

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"golang.org/x/time/rate"

	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const maxDetail = 1024

// Actor is who acts, from where, and under which reference in the server's log.
type Actor struct {
	// Name is a subject, or "cli" or "foyer". It is empty for someone who is not signed in.
	Name      string
	Address   string
	Reference string
}

// NewActor takes an address that may be the zero value.
func NewActor(name string, address netip.Addr, reference string) Actor {
	actor := Actor{Name: name, Reference: reference}
	if address.IsValid() {
		actor.Address = address.String()
	}
	return actor
}

// System is Foyer acting by itself.
var System = Actor{Name: "foyer"}

// Event is what happened, and to which account.
type Event struct {
	Action  Action
	Subject string
	Detail  string
}

// Append records an event, in the same transaction as the change that it describes.
func Append(tx *store.ExclusiveTx, env *live.Env, actor Actor, event Event) error {
	row := store.Event{
		At:        tx.Now(),
		Action:    event.Action.Name,
		Actor:     actor.Name,
		Subject:   event.Subject,
		Detail:    Printable(event.Detail, maxDetail),
		Address:   actor.Address,
		Reference: actor.Reference,
	}
	return tx.AppendEvent(row, func(last store.AuditHead, row store.Event) ([]byte, error) {
		// This node may not have heard of a rotation yet, and no event after one may be signed with the retired key.
		err := env.Keys.Refresh(last.RootKey)
		return eventMAC(env, last.MAC, row), err
	})
}

func eventMAC(env *live.Env, previous []byte, e store.Event) []byte {
	return env.Keys.ForEvent(e.Seq).MAC(keys.Audit, string(previous),
		strconv.FormatInt(e.Seq, 10), strconv.FormatInt(e.At.UnixMilli(), 10),
		e.Action, e.Actor, e.Subject, e.Detail, e.Address, e.Reference)
}

// Printable cuts untrusted text to size bytes of UTF-8, and replaces control characters.
func Printable(text string, size int) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, strings.ToValidUTF8(text[:min(len(text), size)], ""))
}

// FailureLog audits failed sign-ins, which anyone can cause. After a burst it records one
// event a minute with a count of those skipped, so a flood cannot fill the disk.
type FailureLog struct {
	Store *store.Store

	mu      sync.Mutex
	budgets map[string]*budget
}

type budget struct {
	limiter *rate.Limiter
	skipped int
}

const failureBurst = 120

// Record appends an event, if the environment's budget allows.
func (f *FailureLog) Record(ctx context.Context, env *live.Env, actor Actor, event Event) error {
	return f.record(ctx, env, env.Name, actor, event)
}

func (f *FailureLog) record(ctx context.Context, env *live.Env, budget string, actor Actor, event Event) error {
	skipped, allowed := f.allow(budget)
	if !allowed {
		return nil
	}
	if skipped > 0 {
		event.Detail = fmt.Sprintf("(after %d failures not recorded) %s", skipped, event.Detail)
	}
	return f.Store.ExclusiveTx(ctx, env.Name, func(tx *store.ExclusiveTx) error { return Append(tx, env, actor, event) })
}

func (f *FailureLog) allow(name string) (skipped int, allowed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.budgets == nil {
		f.budgets = map[string]*budget{}
	}
	b := f.budgets[name]
	if b == nil {
		// A full budget is as good as a new one, so unused ones do not pile up.
		maps.DeleteFunc(f.budgets, func(_ string, b *budget) bool { return b.skipped == 0 && b.limiter.Tokens() >= failureBurst })
		b = &budget{limiter: rate.NewLimiter(rate.Every(time.Minute), failureBurst)}
		f.budgets[name] = b
	}
	if !b.limiter.Allow() {
		b.skipped++
		return 0, false
	}
	skipped, b.skipped = b.skipped, 0
	return skipped, true
}
