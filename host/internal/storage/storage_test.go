package storage

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newStorages returns one provider's storage as two nodes see it.
func newStorages(t *testing.T, limit store.Usage) (nodes [2]providerStorage, log *strings.Builder) {
	db, err := store.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "foyer.db"), store.Create)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	root, log := keys.NewRoot(), &strings.Builder{}
	for i := range nodes {
		quota := newQuota(limit, slog.New(slog.NewTextHandler(log, nil)))
		nodes[i] = providerStorage{store: db, env: "prod", space: store.ProviderSpace.Of("corp"), keys: root, quota: quota}
	}
	return nodes, log
}

func TestAFullStorageRefusesOnlyWritesThatNeedRoom(t *testing.T) {
	for name, limit := range map[string]store.Usage{"rows": {Rows: 200, Bytes: 1 << 30}, "bytes": {Rows: 1 << 30, Bytes: 200 * 1050}} {
		t.Run(name, func(t *testing.T) {
			nodes, log := newStorages(t, limit)
			ctx, s, value, written := t.Context(), nodes[0], make([]byte, 1000), 0
			for written < 300 && nodes[written%2].Put(ctx, fmt.Sprint(written), value, 0) == nil {
				written++
			}
			if written < 195 || written > 206 {
				t.Fatalf("two nodes wrote %d entries, where about 200 fit", written)
			}
			for range 3 {
				_ = s.Put(ctx, "last", value, 0)
			}
			if _, err := s.PutIfAbsent(ctx, "new", value, 0); !errors.Is(err, errStorageFull) {
				t.Errorf("a new key: %v", err)
			}
			if err := s.Put(ctx, "0", make([]byte, 5000), 0); !errors.Is(err, errStorageFull) {
				t.Errorf("a longer value: %v", err)
			}
			if stored, err := s.PutIfAbsent(ctx, "0", value, 0); stored || err != nil {
				t.Errorf("a key that is there: %v, %v", stored, err)
			}
			if lines := strings.Count(log.String(), "storage is full"); lines < 1 || lines > len(nodes) {
				t.Errorf("logged:\n%s", log)
			}
			must(t, s.Put(ctx, "0", value, 0))
			other := s
			other.space, other.quota = store.ProviderSpace.Of("home"), newQuota(limit, s.quota.logger)
			must(t, other.Put(ctx, "new", value, 0))
			for i := range 10 {
				must(t, s.Delete(ctx, fmt.Sprint(i)))
			}
			must(t, s.Put(ctx, "new", value, 0))
		})
	}
}

func TestAListIsWholeOrRefused(t *testing.T) {
	nodes, _ := newStorages(t, storageQuota)
	s, padding := nodes[0], strings.Repeat("\U0010FFFF", core.MaxStorageKey/4-2)
	must(t, s.store.Tx(t.Context(), s.env, func(tx store.Tx) (err error) {
		for i := 0; i < 17_000 && err == nil; i++ {
			err = tx.PutEntry(store.Entry{Space: s.space, Key: fmt.Sprintf("%d%s%05d", i/(listPage+1), padding, i)})
		}
		return err
	}))
	if found, err := s.List(t.Context(), "0"); len(slices.Compact(found)) != listPage+1 || len(found) != listPage+1 {
		t.Errorf("listed %d keys: %v", len(found), err)
	}
	if _, err := s.List(t.Context(), ""); err == nil || !strings.Contains(err.Error(), "8 MiB") {
		t.Errorf("got %v", err)
	}
}

func TestAnOverlayReadsItsOwnWritesAndStoresNothing(t *testing.T) {
	ctx, stored := t.Context(), &core.MemoryStorage{}
	must(t, errors.Join(stored.Put(ctx, "a", nil, 0), stored.Put(ctx, "c", nil, 0)))
	overlay := &overlayStorage{stored: stored}
	must(t, errors.Join(overlay.Delete(ctx, "a"), overlay.Put(ctx, "b", nil, time.Hour)))
	for key, want := range map[string]bool{"b": false, "c": false, "d": true} {
		if added, err := overlay.PutIfAbsent(ctx, key, nil, 0); added != want {
			t.Errorf("adding %s: %v, %v", key, added, err)
		}
	}
	above, _ := overlay.List(ctx, "")
	below, _ := stored.List(ctx, "")
	if !slices.Equal(above, []string{"b", "c", "d"}) || !slices.Equal(below, []string{"a", "c"}) {
		t.Errorf("the overlay has %v, and the storage %v", above, below)
	}
}
