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

// pluginFault marks an error as the plugin's own, not the IdP's.
type pluginFault struct{ error }

func (f pluginFault) Unwrap() error { return f.error }

func faultf(format string, args ...any) error {
	return &core.Error{Kind: core.ErrUnavailable, Cause: pluginFault{fmt.Errorf(format, args...)}}
}

// IsFault reports whether a call failed because the plugin crashed, hung,
// panicked or gave a bad answer, and not because it reported an outage.
func IsFault(err error) bool {
	failure, ok := errors.AsType[*core.Error](err)
	return ok && errors.As(failure.Cause, new(pluginFault))
}

// IsTooManyGroups reports whether a call failed because an identity has more groups than
// [MaxGroups], or more than 1 MiB of them.
func IsTooManyGroups(err error) bool {
	failure, ok := errors.AsType[*core.Error](err)
	return ok && errors.Is(failure.Cause, errTooManyGroups)
}

// sanitizeError bounds a plugin's error and removes control characters, so that it is safe to show and log.
func sanitizeError(err error) error {
	if problems, ok := errors.AsType[core.Problems](err); ok {
		return sanitizeProblems(problems)
	}
	if failure, ok := errors.AsType[*core.Error](err); ok {
		if errors.Is(failure.Cause, remote.ErrNoAnswer) && !errors.Is(failure.Cause, context.Canceled) {
			return faultf("%s", printable(failure.Error(), maxText))
		}
		sanitized := &core.Error{
			Kind:        failure.Kind,
			Next:        failure.Next,
			Cause:       errors.New(cmp.Or(printable(failure.Error(), maxText), failure.Kind.Error())),
			ThrottleKey: printable(failure.ThrottleKey, maxSubject),
			Field:       printable(failure.Field, maxSubject),

			IsWrongPassword: failure.IsWrongPassword,
		}
		// A subject is never shortened or repaired, since the result could be someone else's.
		if errors.Is(failure, core.ErrDenied) && !errors.Is(failure, core.ErrCancelled) && checkSubject(failure.Subject) == nil {
			sanitized.Subject = failure.Subject
		}
		return sanitized
	}
	return err
}

func sanitizeProblems(problems core.Problems) core.Problems {
	var sanitized core.Problems
	for _, problem := range problems[:min(len(problems), maxProblems)] {
		sanitized.Add(printable(problem.Field, maxText), "%s", printable(problem.Message, maxText))
	}
	return sanitized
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
