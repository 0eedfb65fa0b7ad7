// Package rotation replaces root keys while nodes serve.
//
// One transaction puts the new key in force. The retired key stays with it, to verify the audit events that it signed
// and to open data that has not been sealed anew, so no later step is needed for anything to work.
package rotation

import (
	"context"
	"fmt"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Root is one stored root key.
type Root struct {
	db     *store.Store
	master keys.Master
	// env has the name store.NoEnv for the key that belongs to no environment, which has no audit log.
	env *live.Env
}

// RootsOf returns an environment's root key, and the one that belongs to none, which seals the certificates.
func RootsOf(db *store.Store, snapshots *live.Snapshots, env *live.Env) (own, shared Root) {
	none := &live.Env{Environment: &config.Environment{Name: store.NoEnv}, Keys: snapshots.SharedKeys()}
	return Root{db, snapshots.Master(), env}, Root{db, snapshots.Master(), none}
}

// Rotate puts a new key in force, and discards the signing keys and the entries of extraSpaces.
func (r Root) Rotate(ctx context.Context, actor audit.Actor, extraSpaces ...store.Space) error {
	var wrapped []byte
	err := r.db.ExclusiveTx(ctx, r.env.Name, func(tx *store.ExclusiveTx) error {
		if err := r.refresh(tx.Reader); err != nil {
			return err
		}
		last, err := tx.LastEvent()
		if err != nil {
			return err
		}
		// Until the commit, only this copy has the new key.
		next := &live.Env{Keys: r.env.Keys.Rotated(tx.Now(), last.Seq+1)}
		wrapped = r.master.Wrap(r.env.Name, next.Keys)
		if err := tx.PutRootKey(r.env.Name, wrapped); err != nil {
			return err
		}
		if err := tx.DiscardEntries(extraSpaces...); err != nil {
			return err
		}
		tx.MarkChanged(store.WholeEnv(r.env.Name))
		if r.env.Name == store.NoEnv {
			return nil
		}
		event := audit.Event{Action: audit.KeyRotated, Detail: fmt.Sprint("to root key ", len(next.Keys.Versions()))}
		return audit.Append(tx, next, actor, event)
	})
	if err != nil {
		return err
	}
	return r.env.Keys.Refresh(wrapped)
}

func (r Root) refresh(db store.Reader) error {
	wrapped, err := db.RootKey()
	if err != nil {
		return err
	}
	return r.env.Keys.Refresh(wrapped)
}
