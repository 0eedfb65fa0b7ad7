package core_test

import (
	"errors"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
)

func TestUseOnceRefusesOnlyTheSameMessageAgain(t *testing.T) {
	storage := &core.MemoryStorage{}
	for _, use := range []struct {
		what, id string
		want     error
	}{
		{"token", "1", nil},
		{"token", "2", nil},
		{"assertion", "1", nil},
		{"token", "1", core.ErrInvalid},
	} {
		if err := core.UseOnce(t.Context(), storage, use.what, use.id, time.Now()); !errors.Is(err, use.want) {
			t.Errorf("%s %s: got %v, want %v", use.what, use.id, err, use.want)
		}
	}
}
