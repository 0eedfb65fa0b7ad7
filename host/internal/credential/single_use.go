package credential

import (
	"encoding/hex"
	"errors"
	"time"

	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// spentMargin keeps the record after the value has expired, for a request that
	// began just before then, and for nodes whose clocks differ.
	spentMargin = 5 * time.Minute
)

// ErrSpent refuses the second use of a state or a hand-off code.
var ErrSpent = errors.New("it was used before")

// Spend records the one use of a state or a hand-off code.
func Spend(tx store.Tx, value string, expires time.Time) error {
	first, err := tx.AddEntry(store.Entry{Space: store.SpentSpace, Key: Hash(value), ExpiresAt: expires.Add(spentMargin)})
	if err == nil && !first {
		return ErrSpent
	}
	return err
}

// CheckUnspent is an early check. Only [Spend] settles a race.
func CheckUnspent(r store.Reader, value string) error {
	_, err := r.Entry(store.SpentSpace, Hash(value))
	switch {
	case err == nil:
		return ErrSpent
	case errors.Is(err, store.ErrNotFound):
		return nil
	}
	return err
}

// Hash is the form in which a secret may be stored, or sent in a URL.
func Hash(secret string) string { return hex.EncodeToString(store.NewCredential(secret).Hash) }
