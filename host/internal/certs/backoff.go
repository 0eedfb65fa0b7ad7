package certs

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"path"
	"slices"
	"time"
)

const (
	day = 24 * time.Hour

	// Let's Encrypt allows a name 5 failed validations an hour.
	maxFailuresPerHour = 5
	// It pauses a name at 1,152 consecutive ones, of which it forgives one a day.
	maxUnforgivenFailures = 1000

	// The first retry is soon, since another node may not yet have been ready for the challenge.
	firstRetryDelay              = time.Minute
	minRetryDelay, maxRetryDelay = 20 * time.Minute, day
	// Near a certificate's expiry the delays shrink to these.
	firstUrgentDelay, urgentDelay = 10 * time.Second, 15 * time.Minute
)

// backoff is a name's failed orders since its last certificate. It is stored, so it binds every node, and outlasts a restart.
type backoff struct {
	FirstFailure time.Time `json:"first_failure,omitzero"`
	LastFailure  time.Time `json:"last_failure,omitzero"`
	Error        string    `json:"error,omitempty"`
	// Validations has the times of the latest failed validations, oldest first.
	Validations []time.Time `json:"validations,omitempty"`
	// ForgivenAt is when the CA will have forgiven every failed validation.
	ForgivenAt time.Time `json:"forgiven_at,omitzero"`
	// OrderAfter and AdviceAfter are what the CA has asked for with Retry-After.
	OrderAfter  time.Time `json:"order_after,omitzero"`
	AdviceAfter time.Time `json:"advice_after,omitzero"`
}

// withFailure adds an order that failed after a number of validations.
func (b backoff) withFailure(at time.Time, validations int) backoff {
	// Failures of long ago, which a node was killed before it could clear, do not lengthen the wait.
	if at.Sub(b.LastFailure) > maxRetryAfter {
		b.FirstFailure = at
	}
	b.LastFailure = at
	b.Validations = slices.Concat(b.Validations, slices.Repeat([]time.Time{at}, validations))
	b.Validations = b.Validations[max(0, len(b.Validations)-maxFailuresPerHour):]
	b.ForgivenAt = latest(b.ForgivenAt, at).Add(time.Duration(validations) * day)
	return b
}

// validationsLeft is how many more may fail now.
func (b backoff) validationsLeft(now time.Time) int {
	left := maxFailuresPerHour
	for _, at := range b.Validations {
		if now.Sub(at) < time.Hour {
			left--
		}
	}
	return left
}

// nextOrder returns when to order again. A reload since the last failure suggests that its cause is mended,
// so only the CA's limits then apply. expiresAt is zero if the name has no certificate.
func (b backoff) nextOrder(reloadedAt, expiresAt time.Time) time.Time {
	next := latest(b.OrderAfter, b.ForgivenAt.Add(-maxUnforgivenFailures*day))
	if len(b.Validations) == maxFailuresPerHour {
		next = latest(next, b.Validations[0].Add(time.Hour))
	}
	if b.LastFailure.IsZero() || reloadedAt.After(b.LastFailure) {
		return next
	}
	delay, shortest := firstRetryDelay, firstUrgentDelay
	if failingFor := b.LastFailure.Sub(b.FirstFailure); failingFor > 0 {
		delay, shortest = min(max(failingFor/4, minRetryDelay), maxRetryDelay), urgentDelay
	}
	// Haste may use up only half of the failures that lead to a pause, so that a reload still gets its try.
	if !expiresAt.IsZero() && b.ForgivenAt.Sub(b.LastFailure) < maxUnforgivenFailures/2*day {
		delay = min(delay, max(expiresAt.Sub(b.LastFailure)/4, shortest))
	}
	return latest(next, b.LastFailure.Add(delay))
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// backoffKey lies beside the account, since the limits are the account's, and are discarded with it.
func (c *acmeClient) backoffKey(name string) string {
	return path.Join("backoff", c.issuer.IssuerKey(), name)
}

func (c *acmeClient) loadBackoff(ctx context.Context, name string) (b backoff, err error) {
	encoded, err := c.storage.Load(ctx, c.backoffKey(name))
	if errors.Is(err, fs.ErrNotExist) {
		return b, nil
	}
	if err == nil {
		err = json.Unmarshal(encoded, &b)
	}
	// A node whose clock was far ahead must not stop orders until that time comes.
	if b.LastFailure.After(c.now().Add(day)) {
		return backoff{}, err
	}
	return b, err
}

func (c *acmeClient) storeBackoff(ctx context.Context, name string, b backoff) error {
	encoded, err := json.Marshal(b)
	if err != nil {
		return err
	}
	return c.storage.Store(ctx, c.backoffKey(name), encoded)
}
