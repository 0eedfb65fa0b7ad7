package core_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// lockoutServer counts failures as Active Directory does: until 30 minutes pass without one.
type lockoutServer struct {
	mu                   sync.Mutex
	answer               error
	tries, failures, max int
	lastFailure          time.Time
}

var errRefused = core.Misconfiguredf("wrong password")

func (s *lockoutServer) present() error {
	time.Sleep(100 * time.Millisecond)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tries++
	if errors.Is(s.answer, core.ErrMisconfigured) {
		if time.Since(s.lastFailure) > 30*time.Minute {
			s.failures = 0
		}
		s.failures++
		s.max, s.lastFailure = max(s.max, s.failures), time.Now()
	}
	return s.answer
}

func newBackoff(storage core.Storage, config string) *core.Backoff {
	return core.NewBackoff(core.Instance{Storage: storage, Config: []byte(config), Logger: slog.New(slog.DiscardHandler)}, "password")
}

// burst makes 10 calls at once on each node.
func (s *lockoutServer) burst(ctx context.Context, nodes ...*core.Backoff) {
	var calls sync.WaitGroup
	for _, node := range nodes {
		for range 10 {
			calls.Go(func() { _ = node.Try(ctx, s.present) })
		}
	}
	calls.Wait()
}

func TestBusyNodesThatKeepRestartingNeverLockTheAccountOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		storage, server := &core.MemoryStorage{}, &lockoutServer{answer: errRefused}
		for start := time.Now(); time.Since(start) < 6*time.Hour; time.Sleep(time.Minute) {
			server.burst(t.Context(), newBackoff(storage, "a"), newBackoff(storage, "a"), newBackoff(storage, "a"))
		}
		if server.max != 4 || server.tries != 12 {
			t.Errorf("%d tries, and up to %d failures on the account's record", server.tries, server.max)
		}
	})
}

func TestAGoodCredentialDoesNotQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node, server := newBackoff(&core.MemoryStorage{}, "a"), &lockoutServer{}
		// The first burst waits for one answer.
		for _, limit := range []time.Duration{250 * time.Millisecond, 100 * time.Millisecond} {
			start := time.Now()
			server.burst(t.Context(), node)
			if took := time.Since(start); took > limit {
				t.Errorf("a burst took %v, want at most %v", took, limit)
			}
		}
	})
}

func TestStalledTriesHoldUpOthersOnlyBriefly(t *testing.T) {
	for isKnownGood, limit := range map[bool]time.Duration{true: 100 * time.Millisecond, false: 7 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			node, server := newBackoff(&core.MemoryStorage{}, "a"), &lockoutServer{}
			if server.burst(t.Context(), node); !isKnownGood {
				time.Sleep(time.Hour)
			}
			for range 2 {
				go func() { _ = node.Try(t.Context(), func() error { <-t.Context().Done(); return core.ErrUnavailable }) }()
			}
			synctest.Wait()
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			defer cancel()
			if err := node.Try(ctx, server.present); err != nil {
				t.Errorf("known good %v: %v", isKnownGood, err)
			}
		})
	}
}

func TestAPasswordThatTurnedBadInAQuietTimeIsRefusedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node, server := newBackoff(&core.MemoryStorage{}, "a"), &lockoutServer{}
		server.burst(t.Context(), node)
		time.Sleep(time.Minute)
		server.answer = errRefused
		server.burst(t.Context(), node)
		if server.failures != 1 {
			t.Errorf("%d failures", server.failures)
		}
	})
}

func TestRefusalsOfTriesUnderWayTogetherCostOneShortDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		storage, server := &core.MemoryStorage{}, &lockoutServer{}
		a, b := newBackoff(storage, "a"), newBackoff(storage, "a")
		server.burst(t.Context(), a, b)
		server.answer = errRefused
		server.burst(t.Context(), a, b)
		if server.failures < 2 || a.Check(t.Context()) == nil {
			t.Fatalf("%d failures, and then %v", server.failures, a.Check(t.Context()))
		}
		time.Sleep(10 * time.Second)
		if err := errors.Join(a.Check(t.Context()), b.Check(t.Context())); err != nil {
			t.Error(err)
		}
	})
}

func TestALateSuccessDoesNotUndoARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node := newBackoff(&core.MemoryStorage{}, "a")
		(&lockoutServer{}).burst(t.Context(), node)
		_ = node.Try(t.Context(), func() error {
			_ = node.Try(t.Context(), func() error { return errRefused })
			return nil
		})
		if node.Check(t.Context()) == nil {
			t.Error("there is no delay")
		}
	})
}

func TestASuccessForgetsTheRefusalsOfEveryConfig(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		storage, server := &core.MemoryStorage{}, &lockoutServer{answer: errRefused}
		for _, config := range []string{"typo", "next"} {
			server.burst(t.Context(), newBackoff(storage, config))
		}
		server.answer = nil
		server.burst(t.Context(), newBackoff(storage, "right"))

		server.answer = errRefused
		node := newBackoff(storage, "next")
		// The refusal itself promises no delay, since "foyer check" keeps none.
		if err := node.Try(t.Context(), server.present); server.failures != 3 || err.Error() != "wrong password" {
			t.Errorf("an edit back gave %v, after %d failures", err, server.failures)
		}
		time.Sleep(core.RefusalDelay(1))
		if err := node.Check(t.Context()); err != nil {
			t.Error(err)
		}
	})
}

func TestAnEditIsTriedAtOnceAndDoesNotReleaseNodesThatLackIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		storage, server := &core.MemoryStorage{}, &lockoutServer{answer: errRefused}
		old := newBackoff(storage, "old")
		server.burst(t.Context(), old)
		server.answer = nil
		if err := newBackoff(storage, "new").Try(t.Context(), server.present); err != nil {
			t.Errorf("after the edit: %v", err)
		}
		err := old.Try(t.Context(), server.present)
		if !errors.Is(err, core.ErrMisconfigured) || !strings.HasPrefix(err.Error(), "wrong password; password is not tried again before") {
			t.Errorf("without the edit: %v", err)
		}
	})
}

func TestAnAcceptedCredentialStartsAgainFromTheShortestDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node, server := newBackoff(&core.MemoryStorage{}, "a"), &lockoutServer{}
		for i, answer := range []error{errRefused, nil, errRefused, nil} {
			server.answer = answer
			if err := node.Try(t.Context(), server.present); (err == nil) != (answer == nil) || server.tries != i+1 {
				t.Fatalf("call %d: %v, after %d tries", i, err, server.tries)
			}
			time.Sleep(core.RefusalDelay(1))
		}
	})
}

func TestAnOutageStartsNoDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := &lockoutServer{answer: core.Unavailablef("no answer")}
		server.burst(t.Context(), newBackoff(&core.MemoryStorage{}, "a"))
		if server.tries != 10 {
			t.Errorf("%d of 10 calls were tried", server.tries)
		}
	})
}

type downStorage struct{ core.Storage }

func (downStorage) Get(context.Context, string) ([]byte, bool, error) {
	return nil, false, core.ErrUnavailable
}

func (downStorage) Put(context.Context, string, []byte, time.Duration) error {
	return core.ErrUnavailable
}

func (downStorage) PutIfAbsent(context.Context, string, []byte, time.Duration) (bool, error) {
	return false, core.ErrUnavailable
}

func TestWithoutStorageANodeStillWorksAndStillBacksOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node, server := newBackoff(downStorage{}, "a"), &lockoutServer{}
		if err := node.Try(t.Context(), server.present); err != nil {
			t.Fatal(err)
		}
		server.answer = errRefused
		time.Sleep(time.Hour)
		for start := time.Now(); time.Since(start) < time.Hour; time.Sleep(10 * time.Second) {
			server.burst(t.Context(), node)
		}
		if server.max != 4 {
			t.Errorf("up to %d failures on the account's record", server.max)
		}
	})
}

func TestAServerThatIsSlowToRefuseDoesNotLockTheAccountOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node := newBackoff(&core.MemoryStorage{}, "a")
		var tries atomic.Int64
		var wg sync.WaitGroup
		for start := time.Now(); time.Since(start) < 30*time.Minute; time.Sleep(2 * time.Second) {
			wg.Go(func() {
				_ = node.Try(t.Context(), func() error { tries.Add(1); time.Sleep(15 * time.Second); return errRefused })
			})
		}
		if wg.Wait(); tries.Load() >= 5 {
			t.Errorf("%d failures", tries.Load())
		}
	})
}

func TestASuccessOnOneNodeForgetsTheRefusalsOfAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		storage, refuse := &core.MemoryStorage{}, func() error { return errRefused }
		a, b := newBackoff(storage, "a"), newBackoff(storage, "a")
		for i := 1; i <= 3; i++ {
			_ = a.Try(t.Context(), refuse)
			time.Sleep(core.RefusalDelay(i))
		}
		accepted := b.Try(t.Context(), func() error { return nil })
		time.Sleep(time.Hour)
		_ = a.Try(t.Context(), refuse)
		time.Sleep(core.RefusalDelay(1))
		if err := errors.Join(accepted, b.Check(t.Context())); err != nil {
			t.Error(err)
		}
	})
}

// fullStorage can be read, but takes no refusal.
type fullStorage struct{ core.MemoryStorage }

func (*fullStorage) Put(context.Context, string, []byte, time.Duration) error {
	return core.ErrUnavailable
}

func TestTheDelayGrowsWhileRefusalsCannotBeStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node, tries := newBackoff(&fullStorage{}, "a"), 0
		for start := time.Now(); time.Since(start) < 30*time.Minute; time.Sleep(2 * time.Second) {
			_ = node.Try(t.Context(), func() error { tries++; return errRefused })
		}
		if tries >= 5 {
			t.Errorf("%d failures", tries)
		}
	})
}
