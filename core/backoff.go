package core

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	// refusalMemory is how long a refusal counts towards the delay.
	refusalMemory = 3 * time.Hour
	// acceptanceMemory is how long a credential is known to be good after the server has accepted it.
	acceptanceMemory = time.Minute
	// These are the longest that a stalled try holds up the next. A server may delay a refusal by several
	// seconds, so the short one is only for a credential that this process last saw accepted.
	shortTurn, longTurn = 3 * time.Second, 20 * time.Second
	tryLockPoll         = 50 * time.Millisecond
	// backoffStorageLimit keeps a stalled database from using up the time of a call.
	backoffStorageLimit = 2 * time.Second
)

// RefusalDelay is how long to leave a credential alone after a server has refused it that many times.
// The first delay is short, in case the account was still being set up.
//
// Active Directory forgets failures only once its window, commonly 30 minutes, has passed since the
// last one. So the delay exceeds that window while the count is still below the common limit of 5.
func RefusalDelay(refusals int) time.Duration {
	switch {
	case refusals <= 1:
		return 10 * time.Second
	case refusals == 2:
		return 2 * time.Minute
	case refusals == 3:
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
	// local holds this process's lock, which works while the storage is down, and spares it most polls.
	local MemoryStorage

	mu         sync.Mutex
	acceptedAt time.Time
	// refused is the latest refusal of this Config. It still holds if the storage fails, or if a node
	// with another Config replaces the stored one.
	refused refusal
	// isUnsaved means that refused could not be stored, so its absence there shows no success.
	isUnsaved bool
}

// refusal is stored as JSON.
type refusal struct {
	Config string `json:"config"`
	// Count is the refusals since the last success. Those of every Config count, since a server counts by account.
	Count  int       `json:"count"`
	Until  time.Time `json:"until"`
	Reason string    `json:"reason"`
}

// NewBackoff guards the credential in the named option. It uses the storage keys under "backoff/".
func NewBackoff(inst Instance, option string) *Backoff {
	return &Backoff{option: option, storage: inst.Storage, logger: inst.Logger, config: fmt.Sprintf("%x", sha256.Sum256(inst.Config))}
}

// Try calls present, unless [Backoff.Check] fails. present sends the credential, and returns
// [ErrMisconfigured] if the server refuses it. Any other error starts no delay.
//
// Unless the credential was accepted within the last minute, calls on all nodes take turns, so present
// should do nothing else. It must not send anything that a visitor chose: whoever can provoke a refusal
// can stop the provider for everyone.
func (b *Backoff) Try(ctx context.Context, present func() error) error {
	refusals, err := b.check(ctx)
	if err != nil {
		return err
	}
	takesTurn := !b.isKnownGood()
	if takesTurn {
		turn := b.turnLength(refusals)
		for _, storage := range []Storage{&b.local, b.storage} {
			unlock, err := b.lock(ctx, storage, turn)
			if err != nil {
				return err
			}
			defer unlock()
		}
		if refusals, err = b.check(ctx); err != nil {
			return err
		}
		takesTurn = !b.isKnownGood() // another try may have succeeded meanwhile
	}
	err = present()
	switch {
	case errors.Is(err, ErrMisconfigured):
		// Tries that did not wait for each other count once.
		if takesTurn {
			refusals, _ = b.check(ctx)
		}
		b.recordRefusal(ctx, refusals+1, err)
	case err == nil:
		b.recordSuccess(ctx, refusals)
	}
	return err
}

// Check returns [ErrMisconfigured], with the server's reason, while the credential is to be left alone.
func (b *Backoff) Check(ctx context.Context) error {
	_, err := b.check(ctx)
	return err
}

// check also returns the number of refusals since the last success.
func (b *Backoff) check(ctx context.Context) (refusals int, err error) {
	stored, isForgotten := b.load(ctx)
	b.mu.Lock()
	if stored.Config == b.config && stored.Until.After(b.refused.Until) {
		b.refused = stored
	}
	if over := time.Since(b.refused.Until); over > refusalMemory || over > 0 && isForgotten && !b.isUnsaved {
		b.refused = refusal{}
	}
	refusals = max(stored.Count, b.refused.Count)
	b.mu.Unlock()
	return refusals, b.delayError()
}

// delayError is nil unless this process knows of a delay that has not ended.
func (b *Backoff) delayError() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !time.Now().Before(b.refused.Until) {
		return nil
	}
	return Misconfiguredf("%s; %s is not tried again before %s, unless the provider's config is edited",
		b.refused.Reason, b.option, b.refused.Until.UTC().Format(time.RFC3339))
}

func (b *Backoff) isKnownGood() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.refused.Count == 0 && time.Since(b.acceptedAt) < acceptanceMemory
}

func (b *Backoff) turnLength(refusals int) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	if refusals > 0 || b.acceptedAt.IsZero() {
		return longTurn
	}
	return shortTurn
}

// lock waits for a turn to try the credential. It returns without the lock once another try has shown
// whether the credential is good, or if the storage fails.
func (b *Backoff) lock(ctx context.Context, storage Storage, turn time.Duration) (unlock func(), err error) {
	key := b.key("lock")
	for !b.isKnownGood() && b.delayError() == nil {
		expires := time.Now().Add(turn)
		limited, cancel := storageContext(ctx)
		locked, err := storage.PutIfAbsent(limited, key, []byte{1}, turn)
		cancel()
		if locked {
			return func() {
				// A lock that has expired may be another call's by now.
				if time.Now().Before(expires) {
					b.delete(ctx, storage, key)
				}
			}, nil
		}
		if err != nil {
			b.warn(err)
			break
		}
		select {
		case <-time.After(tryLockPoll):
		case <-ctx.Done():
			return nil, Unavailablef("waiting for the server to answer an earlier use of %s: %w", b.option, ctx.Err())
		}
	}
	return func() {}, nil
}

func (b *Backoff) recordRefusal(ctx context.Context, count int, cause error) {
	b.mu.Lock()
	// A slow try must not undo the refusals of later ones.
	count = max(count, b.refused.Count)
	latest := refusal{Config: b.config, Count: count, Until: time.Now().Add(RefusalDelay(count)), Reason: fmt.Sprintf("%.500s", cause)}
	b.refused = latest
	b.mu.Unlock()

	ctx, cancel := storageContext(ctx)
	defer cancel()
	value, err := json.Marshal(latest)
	if err == nil {
		err = b.storage.Put(ctx, b.key("refusal"), value, refusalMemory)
	}
	b.warn(err)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.isUnsaved = err != nil
}

// recordSuccess forgets the refusals that came before the try, as the server does.
func (b *Backoff) recordSuccess(ctx context.Context, refusals int) {
	b.mu.Lock()
	isRefusedSince := b.refused.Count > refusals
	if !isRefusedSince {
		b.acceptedAt, b.refused = time.Now(), refusal{}
	}
	b.mu.Unlock()
	if refusals > 0 && !isRefusedSince {
		b.delete(ctx, b.storage, b.key("refusal"))
	}
}

// load also reports whether the storage is known to hold no refusal, as after a success on any node.
func (b *Backoff) load(ctx context.Context) (stored refusal, isForgotten bool) {
	ctx, cancel := storageContext(ctx)
	defer cancel()
	value, found, err := b.storage.Get(ctx, b.key("refusal"))
	if found {
		err = json.Unmarshal(value, &stored)
	}
	b.warn(err)
	return stored, err == nil && !found
}

func (b *Backoff) delete(ctx context.Context, storage Storage, key string) {
	ctx, cancel := storageContext(ctx)
	defer cancel()
	b.warn(storage.Delete(ctx, key))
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
