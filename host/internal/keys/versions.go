package keys

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"
)

// Version is one of the keys that a root has had. The last is current, and the others are retired.
type Version struct {
	Key []byte `json:"key"`
	// CreatedAt is zero for the first.
	CreatedAt time.Time `json:"created_at"`
	// FirstEvent is the number of the first audit event that it signs.
	FirstEvent int64 `json:"first_event"`
}

// versions is what the copies of a Root share.
type versions struct {
	list atomic.Pointer[[]Version]
	// unwrap is nil for a root that is not stored.
	unwrap func(wrapped []byte) (Root, error)
	reload func()
}

func rootOf(list ...Version) Root {
	r := Root{&versions{}}
	r.shared.list.Store(&list)
	return r
}

// Versions lists the root's keys, oldest first.
func (r Root) Versions() []Version { return *r.shared.list.Load() }

func (r Root) keyFor(purpose Purpose) []byte {
	list := r.Versions()
	if purpose.rotation == unchanged {
		return list[0].Key
	}
	return list[len(list)-1].Key
}

// Rotated returns a separate root, with a new current key.
func (r Root) Rotated(now time.Time, firstEvent int64) Root {
	return rootOf(append(slices.Clone(r.Versions()), Version{Key: randomKey(), CreatedAt: now, FirstEvent: firstEvent})...)
}

// ForEvent returns the key that signs an audit event.
func (r Root) ForEvent(seq int64) Root {
	list := r.Versions()
	for len(list) > 1 && list[len(list)-1].FirstEvent > seq {
		list = list[:len(list)-1]
	}
	return rootOf(list...)
}

// Refresh takes up the rotations in the root's stored form. It unwraps that only if there is one, so a node
// goes on working when only the secret has been replaced.
func (r Root) Refresh(wrapped []byte) error {
	if r.shared.unwrap == nil || versionCount(wrapped) <= len(r.Versions()) {
		return nil
	}
	stored, err := r.shared.unwrap(wrapped)
	if err != nil {
		return err
	}
	for {
		known, newer := r.shared.list.Load(), stored.shared.list.Load()
		if len(*known) >= len(*newer) || r.shared.list.CompareAndSwap(known, newer) {
			return nil
		}
	}
}

// OnUnknownKey has reload called when no key opens some stored data, which another node may have sealed just after
// a rotation. Call it before the root's first use.
func (r Root) OnUnknownKey(reload func()) { r.shared.reload = reload }

// OpenStored is Open for a purpose whose data is resealed, and also reports whether the data is under a retired key.
func (r Root) OpenStored(purpose Purpose, place string, sealed []byte) (plain []byte, isRetired bool, err error) {
	for reloaded := false; ; reloaded = true {
		list := r.Versions()
		for i, version := range slices.Backward(list) {
			if plain, err = aead(derive(version.Key, purpose)).Open(nil, nil, sealed, []byte(place)); err == nil {
				return plain, i < len(list)-1, nil
			}
		}
		if reloaded || r.shared.reload == nil {
			return nil, false, errUndecryptable(purpose)
		}
		r.shared.reload()
	}
}

func errUndecryptable(purpose Purpose) error {
	return errors.New("the " + purpose.name + " data does not decrypt")
}
