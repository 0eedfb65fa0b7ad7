package live

import (
	"context"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/keys"
)

// installation is the name of the root key that only proves the secret.
const installation = ""

// loadRings returns the keys of cfg's environments. It creates those that are
// missing, and wraps anew any that only a previous secret opens.
func (h *Holder) loadRings(ctx context.Context, cfg *config.Config, old *Snapshot) (map[string]keys.Ring, error) {
	rings := map[string]keys.Ring{}
	wanted := []string{installation}
	for name := range cfg.Environments {
		if env := old.Envs[name]; env != nil {
			rings[name] = env.Keys
		} else {
			wanted = append(wanted, name)
		}
	}
	if old.Config != nil && len(wanted) == 1 {
		return rings, nil // so that a reload works while the database is away
	}

	err := h.store.ReviseRootKeys(ctx, func(stored map[string][]byte) (map[string][]byte, error) {
		revised := map[string][]byte{}
		for name, wrapped := range stored {
			ring, stale, err := h.master.Unwrap(name, wrapped)
			if err != nil {
				return nil, err
			}
			rings[name] = ring
			if stale {
				revised[name] = h.master.Wrap(name, ring)
			}
		}
		for _, name := range wanted {
			if stored[name] == nil {
				rings[name] = keys.NewRing()
				revised[name] = h.master.Wrap(name, rings[name])
			}
		}
		return revised, nil
	})
	return rings, err
}
