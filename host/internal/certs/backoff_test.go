package certs

import (
	"testing"
	"time"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// failFor returns the time of each validation of a name that always fails.
func failFor(period time.Duration, challengeTypes int, keepsReloading bool, expiresAt time.Time) (validations []time.Time) {
	var b backoff
	for now := start; now.Sub(start) < period; {
		count := min(challengeTypes, max(1, b.validationsLeft(now)))
		for range count {
			validations = append(validations, now)
		}
		b = b.withFailure(now, count)
		now = now.Add(time.Second)
		var reloadedAt time.Time
		if keepsReloading {
			reloadedAt = now
		}
		now = latest(now, b.nextOrder(reloadedAt, expiresAt))
	}
	return validations
}

func TestANameThatAlwaysFailsStaysWithinLetsEncryptsLimits(t *testing.T) {
	for _, challengeTypes := range []int{1, 2} {
		for _, c := range []struct {
			keepsReloading bool
			expiresAt      time.Time
		}{{false, time.Time{}}, {true, time.Time{}}, {false, start}, {false, start.Add(30 * day)}} {
			validations := failFor(10*365*day, challengeTypes, c.keepsReloading, c.expiresAt)
			for i, at := range validations {
				if i >= 5 && at.Sub(validations[i-5]) < time.Hour {
					t.Fatalf("%d types, %+v: 6 failures in the hour to %v", challengeTypes, c, at)
				}
				if forgiven := int(at.Sub(start) / day); i+1-forgiven >= 1152 {
					t.Fatalf("%d types, %+v: paused at %v", challengeTypes, c, at)
				}
			}
		}
	}
}

func TestTheWaitShrinksAroundTheCertificatesExpiry(t *testing.T) {
	expiresAt := start.Add(30 * day)
	validations := failFor(60*day, 1, false, expiresAt)
	for i, at := range validations[1:] {
		left := expiresAt.Sub(validations[i])
		if wait := at.Sub(validations[i]); left > -3*day && wait > max(left/4, 15*time.Minute) {
			t.Fatalf("with %v left, it waits %v", left, wait)
		}
	}
	if len(validations) > 600 {
		t.Errorf("%d failures leave too few for reloads", len(validations))
	}
}

func TestTheWaitGrowsWithTheTimeThatANameHasFailed(t *testing.T) {
	for _, challengeTypes := range []int{1, 2} {
		validations := failFor(365*day, challengeTypes, false, time.Time{})
		if first := validations[challengeTypes].Sub(start); first != time.Minute {
			t.Errorf("the first retry is after %v", first)
		}
		for i, at := range validations[1:] {
			failingFor := validations[i].Sub(start)
			if wait := at.Sub(validations[i]); wait > min(max(40*time.Minute, failingFor/4), day) {
				t.Fatalf("%d types: after %v of failures, it waits %v", challengeTypes, failingFor, wait)
			}
		}
	}
}

func TestFailuresOfLongAgoDoNotLengthenTheWait(t *testing.T) {
	later := start.Add(60 * day)
	next := backoff{}.withFailure(start, 2).withFailure(later, 2).nextOrder(time.Time{}, time.Time{})
	if wait := next.Sub(later); wait != time.Minute {
		t.Errorf("it waits %v", wait)
	}
}
