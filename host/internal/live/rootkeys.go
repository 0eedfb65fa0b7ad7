package live

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// loadRootKeys returns the keys of cfg's environments, and that of none, which also lets a wrong secret be noticed when
// all environments are new. It creates those that are missing, and wraps anew any that only a previous secret opens.
func (s *Snapshots) loadRootKeys(ctx context.Context, cfg *config.Config, old *Snapshot) (map[string]keys.Root, error) {
	roots := map[string]keys.Root{}
	wanted := map[string]bool{}
	if old.Config == nil {
		wanted[store.NoEnv] = true
	}
	for name := range cfg.Environments {
		if env := old.Envs[name]; env != nil {
			roots[name] = env.Keys
		} else {
			wanted[name] = true
		}
	}
	if len(wanted) == 0 {
		return roots, nil // so that a reload works while the database is unreachable
	}

	open := func(stored map[string][]byte) (map[string][]byte, error) {
		updated := map[string][]byte{}
		for name := range wanted {
			if stored[name] == nil {
				stored[name] = s.master.Wrap(name, keys.NewRoot())
				updated[name] = stored[name]
			}
		}
		for name, wrapped := range stored {
			root, stale, err := s.master.Unwrap(name, wrapped)
			if err != nil {
				return nil, err
			}
			if stale {
				updated[name] = s.master.Wrap(name, root)
			}
			if wanted[name] {
				// This runs under the write lock, so no rotation can come between reading the key and tracking it.
				roots[name] = s.trackRotations(name, root)
			}
		}
		return updated, nil
	}
	if !s.store.IsReadOnly() {
		return roots, s.store.UpdateRootKeys(ctx, open)
	}
	// A new environment has no data, so a key that is not stored serves to read it.
	stored, err := s.store.Read(ctx, "").RootKeys()
	if err != nil {
		return nil, err
	}
	if len(stored) == 0 {
		return nil, fmt.Errorf("%w: Foyer's tables are there, but empty", store.ErrNoDatabase)
	}
	_, err = open(stored)
	return roots, err
}

// trackRotations has a root key take up later rotations.
func (s *Snapshots) trackRotations(env string, root keys.Root) keys.Root {
	root.OnUnknownKey(func() {
		if wrapped, err := s.store.Read(context.Background(), env).RootKey(); err == nil {
			_ = root.Refresh(wrapped) // the caller then fails to open its data, and RefreshKeys reports the cause
		}
	})
	s.roots.Store(env, root)
	return root
}

// RefreshKeys takes up the rotations that other processes have made.
func (s *Snapshots) RefreshKeys(ctx context.Context) error {
	stored, err := s.store.Read(ctx, store.NoEnv).RootKeys()
	if err != nil {
		return err
	}
	for env, wrapped := range stored {
		if root, isFollowed := s.roots.Load(env); isFollowed {
			if err := root.(keys.Root).Refresh(wrapped); err != nil {
				return fmt.Errorf("the keys were rotated with a different secret; set that secret on this node, and restart it: %w", err)
			}
		}
	}
	return nil
}

// SharedKeys returns the root key that belongs to no environment.
func (s *Snapshots) SharedKeys() keys.Root {
	root, _ := s.roots.Load(store.NoEnv)
	return root.(keys.Root)
}

// Master wraps the root keys.
func (s *Snapshots) Master() keys.Master { return s.master }

// RemovedEnvs returns the environments that the database holds and the configuration does
// not. Each has only its name, keys and clock.
func (s *Snapshots) RemovedEnvs(ctx context.Context) ([]*Env, error) {
	stored, err := s.store.Read(ctx, "").RootKeys()
	if err != nil {
		return nil, err
	}
	var removed []*Env
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		if name == store.NoEnv || s.Current().Envs[name] != nil {
			continue
		}
		root, _, err := s.master.Unwrap(name, stored[name])
		if err != nil {
			return nil, err
		}
		removed = append(removed, &Env{Environment: &config.Environment{Name: name}, Keys: root, Now: s.store.Clock()})
	}
	return removed, nil
}
