package limit

import (
	"context"
	"sync"
)

// KeyedMutex is a mutex for each key.
type KeyedMutex struct {
	mu   sync.Mutex
	held map[string]chan struct{}
}

// Lock waits for the key until ctx ends.
func (t *KeyedMutex) Lock(ctx context.Context, key string) (done func(), err error) {
	for {
		t.mu.Lock()
		other, busy := t.held[key]
		if !busy {
			break
		}
		t.mu.Unlock()
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	defer t.mu.Unlock()
	if t.held == nil {
		t.held = map[string]chan struct{}{}
	}
	mine := make(chan struct{})
	t.held[key] = mine
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.held, key)
		close(mine)
	}, nil
}
