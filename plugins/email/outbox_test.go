package email

import (
	"bytes"
	"fmt"
	"io"
	"net/textproto"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/foyer-auth/foyer/core"
)

var errTryLater = &textproto.Error{Code: 451, Msg: "try later"}

// wait moves the test's clock.
func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// failFor has each try take a while and fail, until the outage is over.
func (f *fixture) failFor(outage, eachTry time.Duration, err error) (tries *atomic.Int32) {
	tries, end := new(atomic.Int32), time.Now().Add(outage)
	f.fail = func(message) error {
		if tries.Add(1); time.Now().After(end) {
			return nil
		}
		time.Sleep(eachTry)
		return err
	}
	return tries
}

func (f *fixture) wantSent(want int) {
	f.t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.sent) != want {
		f.t.Fatalf("%d messages were sent, want %d", len(f.sent), want)
	}
}

func TestOnlyATemporaryFailureIsRetriedAndOnlyWhileTheCodeLasts(t *testing.T) {
	for _, test := range []struct {
		err    error
		outage time.Duration
		sent   int
	}{
		{errTryLater, 9 * time.Minute, 1},
		{io.EOF, 9 * time.Minute, 1},
		{errTryLater, codeLifetime, 0},
		{&textproto.Error{Code: 550}, 0, 0},
		{core.Misconfiguredf("AUTH was refused"), 0, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t)
			f.failFor(test.outage, 0, test.err)
			_, _ = f.ask("zoe@example.com")
			wait(30 * time.Minute)
			f.wantSent(test.sent)
		})
	}
}

func TestAfterAnOutageTheNewestCodeArrivesAndAloneCounts(t *testing.T) {
	for _, eachTry := range []time.Duration{0, sendTimeout} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t)
			f.failFor(3*time.Minute, eachTry, io.EOF)
			var newest core.Login
			for range 2 * quotaSize {
				newest, _ = f.ask("zoe@example.com")
				wait(3 * time.Second)
			}
			wait(codeLifetime)
			f.wantSent(1)
			if !bytes.Contains(f.sent[0].data, []byte(codeOf(newest))) {
				t.Error("an older code was sent")
			}
			for range 2 * quotaSize {
				_, _ = f.ask("zoe@example.com")
			}
			f.wantSent(quotaSize)
		})
	}
}

func TestParallelRequestsToASlowServerKeepToTheQuota(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.failFor(time.Hour, 20*time.Second, nil)
		for i := range 3 * maxSending {
			_, _ = f.ask(fmt.Sprintf("zoe+%d@example.com", i))
		}
		wait(codeLifetime)
		f.wantSent(quotaSize)
	})
}

func TestAMessageThatMayHaveArrivedCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		tries := f.failFor(time.Hour, 0, errUnconfirmed)
		_, _ = f.ask("zoe@example.com")
		wait(codeLifetime)
		if tries.Load() != quotaSize {
			t.Errorf("the server got %d copies", tries.Load())
		}
	})
}

func TestAFullQueueOfRetriesHoldsUpNoOtherAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, end := newFixture(t), time.Now().Add(time.Minute)
		f.fail = func(m message) error {
			if strings.HasPrefix(m.to, "<deferred") && time.Now().Before(end) {
				return errTryLater
			}
			return nil
		}
		for i := range maxWaiting + 10 {
			_, _ = f.ask(fmt.Sprintf("deferred%d@example.com", i))
			wait(time.Microsecond)
		}
		_, _ = f.ask("zoe@example.com")
		f.wantSent(1)
		wait(codeLifetime)
		f.wantSent(1 + maxWaiting)
	})
}

func TestClosingEndsTheRetries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		tries := f.failFor(time.Hour, 0, errTryLater)
		_, _ = f.ask("zoe@example.com")
		_ = f.Close()
		wait(codeLifetime)
		if tries.Load() != 1 {
			t.Errorf("%d tries", tries.Load())
		}
	})
}

func TestAWaitingCodeGivesWayToANewerOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.failFor(minRetryDelay/2, 0, errTryLater)
		_, _ = f.ask("zoe@example.com")
		_, _ = f.ask("zoe@example.com")
		wait(codeLifetime)
		f.wantSent(1)
	})
}

func TestASentCodeEndsTheRetriesOfOlderOnesToItsAddressAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.failFor(20*time.Second, 0, errTryLater)
		for _, address := range []string{"zoe@example.com", "j.smith@example.com", "jsmith@example.com", "jsmith+x@example.com"} {
			_, _ = f.ask(address)
		}
		wait(21 * time.Second)
		_, _ = f.ask("zoe@example.com")
		f.wantSent(1)
		wait(codeLifetime)
		var recipients []string
		for _, m := range f.sent {
			recipients = append(recipients, m.to)
		}
		slices.Sort(recipients)
		if got := strings.Join(recipients, ""); got != "<j.smith@example.com><jsmith+x@example.com><jsmith@example.com><zoe@example.com>" {
			t.Errorf("sent to %s", got)
		}
	})
}

func TestTriesThatARestartCutShortDoNotUseUpTheHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		for range quotaSize {
			if _, err := f.outbox.quota.reserve(t.Context(), "zoe@example.com"); err != nil {
				t.Fatal(err)
			}
		}
		_, _ = f.ask("zoe@example.com")
		wait(sendTimeout)
		f.wantSent(0)
		wait(time.Minute)
		f.wantSent(1)
	})
}
