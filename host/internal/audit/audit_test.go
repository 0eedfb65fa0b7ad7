package audit

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

type testLog struct {
	t    *testing.T
	path string
	db   *store.Store
	env  *live.Env
}

func newEnv(name string) *live.Env {
	return &live.Env{Environment: &config.Environment{Name: name}, Keys: keys.NewRoot()}
}

func newTestLog(t *testing.T, events int) testLog {
	j := testLog{t: t, path: filepath.Join(t.TempDir(), "foyer.db"), env: newEnv("prod")}
	var err error
	j.db, err = store.OpenSQLite(t.Context(), j.path, store.Create)
	j.must(err)
	t.Cleanup(func() { _ = j.db.Close() })
	j.add(events)
	return j
}

func (j testLog) must(err error) {
	j.t.Helper()
	if err != nil {
		j.t.Fatal(err)
	}
}

func (j testLog) add(events int) {
	j.must(j.db.ExclusiveTx(j.t.Context(), j.env.Name, func(tx *store.ExclusiveTx) error {
		for i := range events {
			if err := Append(tx, j.env, System, Event{Action: SignIn, Detail: fmt.Sprint(i)}); err != nil {
				return err
			}
		}
		return nil
	}))
}

// mark returns a time after every event so far, and before none to come.
func (j testLog) mark() time.Time {
	mark := time.Now().Truncate(time.Millisecond).Add(time.Millisecond)
	time.Sleep(time.Until(mark))
	return mark
}

func (j testLog) tamper(statements string) {
	raw, err := sql.Open("sqlite", j.path)
	j.must(err)
	defer raw.Close()
	_, err = raw.Exec(statements)
	j.must(err)
}

func (j testLog) wantWhole(events, head int64) {
	j.t.Helper()
	if report, err := Verify(j.t.Context(), j.db, j.env); err != nil || report.Events != events || report.Head != head {
		j.t.Errorf("got %+v, %v; want %d events up to %d", report, err, events, head)
	}
}

func (j testLog) wantBroken(how string) {
	j.t.Helper()
	if _, err := Verify(j.t.Context(), j.db, j.env); err == nil || !strings.Contains(err.Error(), how) {
		j.t.Errorf("got %v, want %q", err, how)
	}
}

func TestTamperingIsFound(t *testing.T) {
	cases := map[string]string{
		`UPDATE audit SET at = at + 1 WHERE seq = 5`:                                                    "5 was edited",
		`UPDATE audit SET detail = 'x' WHERE seq = 1`:                                                   "1 was edited",
		`DELETE FROM audit WHERE seq = 3`:                                                               "3 is missing",
		`DELETE FROM audit WHERE seq < 3`:                                                               "1 is missing",
		`DELETE FROM audit WHERE seq = 4; UPDATE audit SET seq = 4 WHERE seq = 5`:                       "4 was edited",
		`UPDATE audit SET seq = -seq WHERE seq IN (2, 3); UPDATE audit SET seq = 5 + seq WHERE seq < 0`: "2 was edited",
	}
	for _, column := range []string{"action", "actor", "subject", "address", "reference", "mac"} {
		cases[`UPDATE audit SET `+column+` = 'x' WHERE seq = 3`] = "3 was edited"
	}
	for statements, want := range cases {
		t.Run(statements, func(t *testing.T) {
			j := newTestLog(t, 5)
			j.wantWhole(5, 5)
			j.tamper(statements)
			j.wantBroken(want)
		})
	}
}

func TestAChainIsWorthlessUnderAnotherKey(t *testing.T) {
	j := newTestLog(t, 1)
	j.wantWhole(1, 1)
	j.env = newEnv("prod")
	j.wantBroken("1 was edited")
}

func TestPruningKeepsAChainThatStillShowsACutFront(t *testing.T) {
	j := newTestLog(t, batch+10)
	before := j.mark()
	j.add(3)
	for range 2 {
		j.must(Prune(t.Context(), j.db, j.env, before))
		j.wantWhole(3+2, batch+15) // each of two batches leaves an event
	}
	j.tamper(fmt.Sprint(`DELETE FROM audit WHERE seq = `, batch+11))
	j.wantBroken(fmt.Sprint(batch+11, " is missing"))
}

func TestPruningDoesNotEraseABackdatedEvent(t *testing.T) {
	j := newTestLog(t, 5)
	j.tamper(`UPDATE audit SET at = 1 WHERE seq <= 3`)
	if err := Prune(t.Context(), j.db, j.env, time.Now().Add(-time.Hour)); err == nil {
		t.Error("it pruned")
	}
	j.wantBroken("2 was edited")
}

func TestVerifyingWhilePruningRaisesNoAlarm(t *testing.T) {
	j := newTestLog(t, 5*batch)
	before, pruning := j.mark(), make(chan error, 1)
	go func() { pruning <- Prune(t.Context(), j.db, j.env, before) }()
	for len(pruning) == 0 {
		if _, err := Verify(t.Context(), j.db, j.env); err != nil {
			t.Error(err)
		}
	}
	j.must(<-pruning)
	j.wantWhole(5, 5*batch+5)
}

func TestAFloodOfFailuresIsBoundedCountedAndKeptToItsEnvironment(t *testing.T) {
	j := newTestLog(t, 0)
	failures := &FailureLog{Store: j.db}
	record := func() {
		j.must(failures.Record(t.Context(), j.env, Actor{}, Event{Action: SignIn, Detail: "a\x00\n\xff" + strings.Repeat("é", 999)}))
	}
	record()
	limiter := failures.budgets["prod"].limiter
	limiter.SetLimit(rate.Every(time.Hour)) // so that a slow machine earns no refill
	for range failureBurst + 999 {
		record()
	}
	j.wantWhole(failureBurst, failureBurst)

	limiter.SetLimit(rate.Inf)
	record()
	last, err := j.db.Read(t.Context(), "prod").LastEvent()
	if err != nil || len(last.Detail) > maxDetail || !strings.HasPrefix(last.Detail, "(after 1000 failures not recorded) a  é") {
		t.Errorf("got %q, %v", last.Detail, err)
	}
	limiter.SetLimit(0)
	j.env = newEnv("test")
	record()
	j.wantWhole(1, 1)
}
