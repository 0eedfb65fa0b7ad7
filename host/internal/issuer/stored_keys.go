package issuer

import (
	"fmt"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// StoredKey describes a signing key.
type StoredKey struct {
	keys.PublicKey
	// From and Until bound the time in which it signs.
	From, Until time.Time
}

// StoredKeys lists the signing keys that an environment has by now. It creates none.
func StoredKeys(r store.Reader, env *live.Env) ([]StoredKey, error) {
	names, err := r.EntryKeys(store.SigningKeySpace, "", store.Page{Limit: len(algorithms) * maxKeys})
	if err != nil {
		return nil, err
	}
	var all []StoredKey
	for _, name := range names {
		var p keys.Period
		key, err := readKey(r, env, name)
		if err == nil {
			_, err = fmt.Sscanf(strings.TrimPrefix(name, key.public.Algorithm), "/%d/%d", &p.Start, &p.Length)
		}
		if err != nil {
			return nil, fmt.Errorf("the signing key %s: %w", name, err)
		}
		all = append(all, StoredKey{PublicKey: key.public, From: time.Unix(p.Start, 0), Until: time.Unix(p.Add(1).Start, 0)})
	}
	return all, nil
}
