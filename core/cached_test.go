package core_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// Time is simulated in these tests, so their sleeps take none.

func TestCachedSharesOneFetchUntilItIsOld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var fetches atomic.Int32
		cached := core.Cached[int32]{MaxAge: time.Hour, Fetch: func(context.Context) (int32, error) {
			time.Sleep(time.Second)
			return fetches.Add(1), nil
		}}
		for _, want := range []int32{1, 1, 2} {
			var callers sync.WaitGroup
			for range 10 {
				callers.Go(func() {
					if got, err := cached.Get(t.Context()); got != want || err != nil {
						t.Errorf("got %d, %v; want %d", got, err, want)
					}
				})
			}
			callers.Wait()
			time.Sleep(40 * time.Minute)
		}
		for range 2 {
			if got, err := cached.Reload(t.Context(), time.Minute); got != 3 || err != nil {
				t.Errorf("Reload: got %d, %v; want 3", got, err)
			}
		}
	})
}

func TestCachedKeepsTheLastGoodCopyWhileTheIdPHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var fetches atomic.Int32
		told := make(chan error, 1)
		cached := core.Cached[string]{
			MaxAge:  time.Hour,
			OnStale: func(err error) { told <- err },
			Fetch: func(ctx context.Context) (string, error) {
				switch fetches.Add(1) {
				case 1:
					panic("a parser's fault")
				case 2:
					return "good", nil
				}
				<-ctx.Done()
				return "", ctx.Err()
			},
		}
		if _, err := cached.Get(t.Context()); !errors.Is(err, core.ErrUnavailable) {
			t.Errorf("with no copy: got %v", err)
		}
		for range 2 {
			time.Sleep(2 * time.Hour)
			began := time.Now()
			if got, err := cached.Get(t.Context()); got != "good" || err != nil || time.Since(began) > 2*time.Second {
				t.Errorf("got %q, %v after %v", got, err, time.Since(began))
			}
		}
		if err := <-told; !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("OnStale got %v", err)
		}
	})
}
