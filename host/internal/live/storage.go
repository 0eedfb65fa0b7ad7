package live

import (
	"context"
	"errors"
	"time"

	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// lentStorage is one provider's core.Storage, encrypted in the database.
type lentStorage struct {
	store *store.Store
	env   string
	space string
	keys  keys.Ring
}

func (s lentStorage) Get(ctx context.Context, key string) ([]byte, bool, error) {
	sealed, err := s.store.Read(ctx, s.env).Entry(s.space, key)
	if errors.Is(err, store.ErrNotFound) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	value, err := s.keys.Open(keys.Storage, s.place(key), sealed)
	return value, err == nil, err
}

func (s lentStorage) Put(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	return s.store.Update(ctx, s.env, func(b store.Batch) error { return b.PutEntry(s.entry(key, value, ttl)) })
}

func (s lentStorage) PutIfAbsent(ctx context.Context, key string, value []byte, ttl time.Duration) (stored bool, err error) {
	err = s.store.Update(ctx, s.env, func(b store.Batch) (err error) {
		stored, err = b.AddEntry(s.entry(key, value, ttl))
		return err
	})
	return stored && err == nil, err
}

func (s lentStorage) Delete(ctx context.Context, key string) error {
	return s.store.Update(ctx, s.env, func(b store.Batch) error {
		_, err := b.DeleteEntry(s.space, key)
		return err
	})
}

func (s lentStorage) List(ctx context.Context, prefix string) ([]string, error) {
	return s.store.Read(ctx, s.env).EntryKeys(s.space, prefix)
}

func (s lentStorage) entry(key string, value []byte, ttl time.Duration) store.Entry {
	entry := store.Entry{Space: s.space, Key: key, Value: s.keys.Seal(keys.Storage, s.place(key), value)}
	if ttl > 0 {
		entry.ExpiresAt = store.Now().Add(ttl)
	}
	return entry
}

// place binds a value to its row, so that one user's record cannot be copied over another's.
func (s lentStorage) place(key string) string { return s.space + "/" + key }
