package email

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/core"
)

const (
	// codeLifetime is the longest that the host lets a sign-in attempt last.
	codeLifetime  = 10 * time.Minute
	minRetryDelay = time.Second
	maxRetryDelay = 30 * time.Second
	maxSending    = 64
	maxWaiting    = 1000
)

var (
	errTooManySending = errors.New("too many messages are being sent")
	errTooManyWaiting = errors.New("too many messages are waiting for the mail server")
	errSuperseded     = errors.New("a newer code was asked for")
	errExpired        = errors.New("the code has expired")
	errClosed         = errors.New("the provider was edited or stopped")
)

// outbox sends messages in the background, and retries them while their codes last.
type outbox struct {
	deliver func(context.Context, message) error
	quota   quota
	logger  *slog.Logger

	// open ends when the outbox is closed.
	open  context.Context
	close context.CancelCauseFunc
	// sending has an element for each try under way. A message that waits for
	// its next try has none, so addresses that keep failing hold up no others.
	sending chan struct{}

	mu sync.Mutex
	// waiting has the newest message for each address. Sending the older ones
	// after an outage would use up the quota on codes that nobody waits for.
	waiting map[string]*delivery
}

// delivery is one message in the outbox.
type delivery struct {
	address string
	message message
	cancel  context.CancelCauseFunc
}

func newOutbox(inst core.Instance, deliver func(context.Context, message) error) *outbox {
	o := &outbox{
		deliver: deliver, quota: quota{inst.Storage, inst.Logger}, logger: inst.Logger,
		sending: make(chan struct{}, maxSending), waiting: map[string]*delivery{},
	}
	o.open, o.close = context.WithCancelCause(context.Background())
	return o
}

// send returns when the message is sent or given up.
func (o *outbox) send(address string, m message) error {
	ctx, cancel := context.WithCancelCause(o.open)
	defer cancel(nil)
	ctx, stop := context.WithTimeoutCause(ctx, codeLifetime, errExpired)
	defer stop()
	d := &delivery{address: address, message: m, cancel: cancel}
	mayWait := o.enqueue(d)
	defer o.dequeue(d)

	for delay := minRetryDelay; ; delay = min(2*delay, maxRetryDelay) {
		// A try is never interrupted, since it would then be unknown whether the message was sent.
		err := o.try(context.WithoutCancel(ctx), d)
		if err == nil || isPermanent(err) {
			return err
		}
		if !mayWait {
			return fmt.Errorf("%w; the last try: %w", errTooManyWaiting, err)
		}
		if delay == minRetryDelay {
			o.logger.Warn("cannot send a code yet; retrying", "to", address, "error", err)
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return fmt.Errorf("%w; the last try: %w", context.Cause(ctx), err)
		}
	}
}

func isPermanent(err error) bool {
	return replyCode(err) >= 500 || errors.Is(err, core.ErrMisconfigured) || errors.Is(err, errQuotaUsed)
}

func (o *outbox) try(ctx context.Context, d *delivery) error {
	select {
	case o.sending <- struct{}{}:
		defer func() { <-o.sending }()
	default:
		return errTooManySending
	}
	key, err := o.quota.reserve(ctx, d.address)
	if err != nil {
		return err
	}
	err = o.deliver(ctx, d.message)
	if err == nil || errors.Is(err, errUnconfirmed) {
		o.quota.confirm(ctx, key, d.address)
	} else {
		o.quota.release(ctx, key)
	}
	return err
}

// enqueue ends the retries of an older message to the same address. It reports whether there is room for d.
func (o *outbox) enqueue(d *delivery) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if older, found := o.waiting[d.address]; found {
		older.cancel(errSuperseded)
	} else if len(o.waiting) >= maxWaiting {
		return false
	}
	o.waiting[d.address] = d
	return true
}

func (o *outbox) dequeue(d *delivery) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.waiting[d.address] == d {
		delete(o.waiting, d.address)
	}
}
