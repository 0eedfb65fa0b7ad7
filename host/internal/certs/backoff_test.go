package certs

import (
	"testing"
	"time"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// failFor returns the time of each validation of a name that always fails.
func failFor(period time.Duration, challengeTypes int, keepsReloading bool) (validations []time.Time) {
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
		now = latest(now, b.nextOrder(reloadedAt))
	}
	return validations
}

func TestANameThatAlwaysFailsStaysWithinLetsEncryptsLimits(t *testing.T) {
	for _, challengeTypes := range []int{1, 2} {
		for _, keepsReloading := range []bool{false, true} {
			validations := failFor(10*365*day, challengeTypes, keepsReloading)
			for i, at := range validations {
				if i >= 5 && at.Sub(validations[i-5]) < time.Hour {
					t.Fatalf("%d types, reloads %v: 6 failures in the hour to %v", challengeTypes, keepsReloading, at)
				}
				if forgiven := int(at.Sub(start) / day); i+1-forgiven >= 1152 {
					t.Fatalf("%d types, reloads %v: paused at %v", challengeTypes, keepsReloading, at)
				}
			}
		}
	}
}

func TestTheWaitGrowsWithTheTimeThatANameHasFailed(t *testing.T) {
	for _, challengeTypes := range []int{1, 2} {
		validations := failFor(365*day, challengeTypes, false)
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
	next := backoff{}.withFailure(start, 2).withFailure(later, 2).nextOrder(time.Time{})
	if wait := next.Sub(later); wait != time.Minute {
		t.Errorf("it waits %v", wait)
	}
}
