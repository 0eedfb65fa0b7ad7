package core

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// refusalMemory is how long a refusal counts towards the delay.
	refusalMemory = 3 * time.Hour
	// maxParallelTries bounds what one node can have refused at once, when a good credential turns bad.
	maxParallelTries = 2
	// A lock expires by itself in case its process has ended.
	tryLockTTL  = 15 * time.Second
	tryLockPoll = 50 * time.Millisecond
	// backoffStorageLimit keeps a stalled database from using up the time of a call.
	backoffStorageLimit = 2 * time.Second
)

// RefusalDelay is how long to leave a credential alone after a server has refused it that many times.
//
// Active Directory forgets failures only once its window, commonly 30 minutes, has passed since the
// last one. So the delay exceeds that window while the count is still below the common limit of 5.
func RefusalDelay(refusals int) time.Duration {
	switch {
	case refusals <= 1:
		return 2 * time.Minute
	case refusals == 2:
		return 10 * time.Minute
	}
	return 40 * time.Minute
}

// Backoff keeps a configured credential from a server that has refused it, so that the account is
// not locked out. Nodes and restarted processes share the delay through [Storage]. After any edit to
// the instance's Config, the credential is tried at once.
type Backoff struct {
	option  string
	storage Storage
	logger  *slog.Logger
	// config is a digest of the Config. It could confirm a guessed password, so it is never part of a key.
	config string

	slots chan struct{}
	// accepted is whether the server's last answer to this process was yes.
	accepted atomic.Bool

	mu sync.Mutex
	// unsaved holds the refusals while the latest could not be stored.
	unsaved []refusal
}

// refusal is stored as JSON. Those of every Config count, since a server counts by account.
type refusal struct {
	Config string    `json:"config"`
	At     time.Time `json:"at"`
	Until  time.Time `json:"until"`
	Reason string    `json:"reason"`
}

// NewBackoff guards the credential in the named option. It uses the storage keys under "backoff/".
func NewBackoff(inst Instance, option string) *Backoff {
	return &Backoff{
		option: option, storage: inst.Storage, logger: inst.Logger,
		config: fmt.Sprintf("%x", sha256.Sum256(inst.Config)), slots: make(chan struct{}, maxParallelTries),
	}
}

// Try calls present, unless [Backoff.Check] fails. present sends the credential, and returns
// [ErrMisconfigured] if the server refuses it. Any other error starts no delay.
//
// Calls wait for each other, so present should do nothing else. It must not send anything that a
// visitor chose: whoever can provoke a refusal can stop the provider for everyone.
func (b *Backoff) Try(ctx context.Context, present func() error) error {
	select {
	case b.slots <- struct{}{}:
		defer func() { <-b.slots }()
	case <-ctx.Done():
		return b.waitError(ctx)
	}
	if !b.accepted.Load() {
		// Check first, so that calls during a delay write nothing.
		if err := b.Check(ctx); err != nil {
			return err
		}
		unlock, err := b.lock(ctx)
		if err != nil {
			return err
		}
		defer unlock()
	}
	if err := b.Check(ctx); err != nil {
		return err
	}
	err := present()
	switch {
	case errors.Is(err, ErrMisconfigured):
		b.accepted.Store(false)
		return b.delayError(b.recordRefusal(ctx, err))
	case err == nil && !b.accepted.Swap(true):
		b.forgetRefusals(ctx)
	}
	return err
}

// Check returns [ErrMisconfigured], with the server's reason, while the credential is to be left alone.
func (b *Backoff) Check(ctx context.Context) error {
	stored := b.load(ctx)
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range slices.Backward(slices.Concat(stored, b.unsaved)) {
		if r.Config == b.config && time.Now().Before(r.Until) {
			b.accepted.Store(false)
			return b.delayError(r)
		}
	}
	return nil
}

func (b *Backoff) delayError(r refusal) error {
	return Misconfiguredf("%s; %s is not tried again before %s, unless the provider's config is edited",
		r.Reason, b.option, r.Until.UTC().Format(time.RFC3339))
}

func (b *Backoff) waitError(ctx context.Context) error {
	return Unavailablef("waiting for the server to answer an earlier use of %s: %w", b.option, ctx.Err())
}

// lock lets one call at a time, on any node, try a credential that is not known to be good.
// If the storage fails, the call goes ahead without the lock.
func (b *Backoff) lock(ctx context.Context) (unlock func(), err error) {
	key := b.key("lock")
	for {
		limited, cancel := storageContext(ctx)
		locked, err := b.storage.PutIfAbsent(limited, key, []byte{1}, tryLockTTL)
		cancel()
		if locked {
			return func() {
				limited, cancel := storageContext(ctx)
				defer cancel()
				b.warn(b.storage.Delete(limited, key))
			}, nil
		}
		if err != nil {
			b.warn(err)
			return func() {}, nil
		}
		select {
		case <-time.After(tryLockPoll):
		case <-ctx.Done():
			return nil, b.waitError(ctx)
		}
	}
}

func (b *Backoff) recordRefusal(ctx context.Context, cause error) refusal {
	b.mu.Lock()
	defer b.mu.Unlock()
	refusals, now := b.unsaved, time.Now()
	if refusals == nil {
		refusals = b.load(ctx)
	}
	refusals = slices.DeleteFunc(refusals, func(r refusal) bool { return now.Sub(r.At) > refusalMemory })
	latest := refusal{Config: b.config, At: now, Until: now.Add(RefusalDelay(len(refusals) + 1)), Reason: fmt.Sprintf("%.500s", cause)}
	refusals = append(refusals, latest)
	b.unsaved = nil
	if !b.save(ctx, refusals) {
		b.unsaved = refusals
	}
	return latest
}

// forgetRefusals keeps those of other Configs, which nodes that have yet to reload may still have.
func (b *Backoff) forgetRefusals(ctx context.Context) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.unsaved = nil
	stored := b.load(ctx)
	if others := slices.DeleteFunc(stored, func(r refusal) bool { return r.Config == b.config }); len(others) < len(stored) {
		b.save(ctx, others)
	}
}

func (b *Backoff) load(ctx context.Context) []refusal {
	ctx, cancel := storageContext(ctx)
	defer cancel()
	var refusals []refusal
	value, found, err := b.storage.Get(ctx, b.key("refusals"))
	if found {
		err = json.Unmarshal(value, &refusals)
	}
	b.warn(err)
	return refusals
}

func (b *Backoff) save(ctx context.Context, refusals []refusal) (saved bool) {
	ctx, cancel := storageContext(ctx)
	defer cancel()
	value, err := json.Marshal(refusals)
	if err == nil {
		err = b.storage.Put(ctx, b.key("refusals"), value, refusalMemory)
	}
	b.warn(err)
	return err == nil
}

func (b *Backoff) key(name string) string { return "backoff/" + b.option + "/" + name }

func (b *Backoff) warn(err error) {
	if err != nil {
		b.logger.Warn("cannot share a credential's refusals with other nodes", "option", b.option, "error", err)
	}
}

// storageContext outlasts ctx, since a refusal counts at the server even if its caller has left.
func storageContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), backoffStorageLimit)
}
