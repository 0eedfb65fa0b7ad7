package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/remote"
)

type fault struct{ error }

func faultf(format string, args ...any) error {
	return &core.Error{Kind: core.ErrUnavailable, Cause: fault{fmt.Errorf(format, args...)}}
}

// IsFault reports whether a call failed because the plugin crashed, hung,
// panicked or gave a bad answer, and not because it reported an outage.
func IsFault(err error) bool {
	failure, ok := errors.AsType[*core.Error](err)
	return ok && errors.As(failure.Cause, new(fault))
}

// tame makes a plugin's error fit for a page, a log and a terminal.
func tame(err error) error {
	if problems, ok := errors.AsType[core.Problems](err); ok {
		var tamed core.Problems
		for _, problem := range problems[:min(len(problems), maxProblems)] {
			tamed.Add(printable(problem.Field, maxText), "%s", printable(problem.Message, maxText))
		}
		return tamed
	}
	if failure, ok := errors.AsType[*core.Error](err); ok {
		if errors.Is(failure.Cause, remote.ErrNoAnswer) && !errors.Is(failure.Cause, context.Canceled) {
			return faultf("%s", printable(failure.Error(), maxText))
		}
		return &core.Error{
			Kind:        failure.Kind,
			Cause:       errors.New(cmp.Or(printable(failure.Error(), maxText), failure.Kind.Error())),
			ThrottleKey: printable(failure.ThrottleKey, maxSubject),
			Field:       printable(failure.Field, maxSubject),
		}
	}
	return err
}

// printable cuts s to limit bytes, and turns control characters into spaces.
func printable(s string, limit int) string {
	return strings.Map(func(r rune) rune {
		if isControl(r) {
			return ' '
		}
		return r
	}, strings.ToValidUTF8(s[:min(len(s), limit)], ""))
}
