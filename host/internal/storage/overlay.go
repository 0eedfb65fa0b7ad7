package storage

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// overlayStorage keeps a provider's writes in memory, on top of what is stored. A plugin
// may write as it is configured, even for a command that only reads.
type overlayStorage struct {
	stored core.Storage
	memory core.MemoryStorage
	// changed holds the keys for which memory has the last word.
	changed sync.Map
}

func (o *overlayStorage) isChanged(key string) bool {
	_, changed := o.changed.Load(key)
	return changed
}

func (o *overlayStorage) Get(ctx context.Context, key string) ([]byte, bool, error) {
	if o.isChanged(key) {
		return o.memory.Get(ctx, key)
	}
	return o.stored.Get(ctx, key)
}

func (o *overlayStorage) Put(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	defer o.changed.Store(key, true)
	return o.memory.Put(ctx, key, value, ttl)
}

func (o *overlayStorage) PutIfAbsent(ctx context.Context, key string, value []byte, ttl time.Duration) (bool, error) {
	if _, found, err := o.Get(ctx, key); found || err != nil {
		return false, err
	}
	defer o.changed.Store(key, true)
	return o.memory.PutIfAbsent(ctx, key, value, ttl)
}

func (o *overlayStorage) Delete(ctx context.Context, key string) error {
	defer o.changed.Store(key, true)
	return o.memory.Delete(ctx, key)
}

func (o *overlayStorage) List(ctx context.Context, prefix string) ([]string, error) {
	stored, err := o.stored.List(ctx, prefix)
	if err != nil {
		return nil, err
	}
	written, err := o.memory.List(ctx, prefix)
	return slices.Sorted(slices.Values(append(slices.DeleteFunc(stored, o.isChanged), written...))), err
}
