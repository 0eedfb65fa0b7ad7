// Package storage owns what providers store: its encryption and its quota.
package storage

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/remote"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// maxListBytes is about what one message of the plugin protocol holds.
	maxListBytes = 8 << 20
	listPage     = 10_000
)

// providerStorage is one provider's core.Storage, encrypted in the database.
type providerStorage struct {
	store *store.Store
	env   string
	space store.Space
	keys  keys.Root
	quota *quota
}

// New returns a provider's storage. If the store is read-only, writes stay in memory.
func New(db *store.Store, env string, root keys.Root, provider string, logger *slog.Logger) core.Storage {
	quota := newQuota(storageQuota, logger.With("env", env, "provider", provider))
	s := providerStorage{store: db, env: env, space: store.ProviderSpace.Of(provider), keys: root, quota: quota}
	if db.IsReadOnly() {
		return &overlayStorage{stored: s}
	}
	return s
}

// RecordUse writes a replay record into a provider's storage, and reports false if it was there already.
// It ignores the quota, so that a logout always works.
func RecordUse(tx store.Tx, root keys.Root, provider string, use remote.Use) (first bool, err error) {
	return tx.AddEntry(providerStorage{keys: root, space: store.ProviderSpace.Of(provider)}.entry(use.Key, []byte{1}, use.TTL, tx.Now()))
}

func (s providerStorage) Get(ctx context.Context, key string) ([]byte, bool, error) {
	sealed, err := s.store.Read(ctx, s.env).Entry(s.space, key)
	if errors.Is(err, store.ErrNotFound) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	value, err := s.keys.Open(keys.Storage, s.space.Place(key), sealed)
	return value, err == nil, err
}

func (s providerStorage) Put(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	db := s.store.Read(ctx, s.env)
	entry := s.entry(key, value, ttl, db.Now())
	if err := s.quota.admit(ctx, db, entry); err == nil {
		defer s.quota.finish(entry)
	} else if !errors.Is(err, errStorageFull) || !s.holdsAtLeast(db, key, len(entry.Value)) {
		return err
	}
	return s.store.Tx(ctx, s.env, func(b store.Tx) error { return b.PutEntry(entry) })
}

func (s providerStorage) PutIfAbsent(ctx context.Context, key string, value []byte, ttl time.Duration) (stored bool, err error) {
	db := s.store.Read(ctx, s.env)
	entry := s.entry(key, value, ttl, db.Now())
	if err := s.quota.admit(ctx, db, entry); err != nil {
		if errors.Is(err, errStorageFull) && s.holdsAtLeast(db, key, 0) {
			return false, nil
		}
		return false, err
	}
	defer s.quota.finish(entry)
	err = s.store.Tx(ctx, s.env, func(b store.Tx) (err error) {
		stored, err = b.AddEntry(entry)
		return err
	})
	return stored && err == nil, err
}

// holdsAtLeast reports whether a key has a value of at least this size, so that a write needs no more room.
func (s providerStorage) holdsAtLeast(db store.Reader, key string, size int) bool {
	sealed, err := db.Entry(s.space, key)
	return err == nil && len(sealed) >= size
}

func (s providerStorage) Delete(ctx context.Context, key string) error {
	defer s.quota.deleted.Store(true)
	return s.store.Tx(ctx, s.env, func(b store.Tx) error {
		_, err := b.DeleteEntry(s.space, key)
		return err
	})
}

func (s providerStorage) List(ctx context.Context, prefix string) ([]string, error) {
	var all []string
	for page, size := (store.Page{Limit: listPage}), 0; ; page.After = all[len(all)-1] {
		found, err := s.store.Read(ctx, s.env).EntryKeys(s.space, prefix, page)
		if err != nil {
			return nil, err
		}
		for _, key := range found {
			size += len(key) + 3 // with its tag and length
		}
		if size > maxListBytes {
			return nil, fmt.Errorf("the keys with this prefix take more than %d MiB; list a longer prefix", maxListBytes>>20)
		}
		if all = append(all, found...); len(found) < listPage {
			return all, nil
		}
	}
}

func (s providerStorage) entry(key string, value []byte, ttl time.Duration, now time.Time) store.Entry {
	entry := store.Entry{Space: s.space, Key: key, Value: s.keys.Seal(keys.Storage, s.space.Place(key), value)}
	if ttl > 0 {
		entry.ExpiresAt = now.Add(ttl)
	}
	return entry
}
