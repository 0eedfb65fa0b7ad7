package core

import (
	"errors"
	"fmt"
	"strings"
)

// The kinds of failure, for [errors.Is]. The host treats any other error as
// ErrUnavailable. No error's text may hold a secret, password, code or token.
var (
	// ErrDenied means that the person may not sign in. They see its message.
	ErrDenied = errors.New("denied")
	// ErrCancelled is a denial by the person's own choice.
	ErrCancelled = fmt.Errorf("%w: the sign-in was cancelled", ErrDenied)
	// ErrGone is a denial because the person no longer exists at the IdP.
	ErrGone = fmt.Errorf("%w: no such person", ErrDenied)
	// ErrInvalid means that a message was malformed, forged, stale or reused.
	ErrInvalid = errors.New("invalid")
	// ErrUnavailable means that the IdP cannot be reached or is failing.
	ErrUnavailable = errors.New("unavailable")
	// ErrMisconfigured is an outage that waiting will not end: the IdP refuses the provider's own settings.
	// After it the host waits up to 40 minutes ([RefusalDelay]) before it configures or probes again, so do not
	// use it for a failure that may pass.
	ErrMisconfigured = fmt.Errorf("%w: the sign-in is set up wrongly", ErrUnavailable)
)

// Error is a failure of a known kind.
type Error struct {
	// Kind is one of this package's Err values, or errors.ErrUnsupported.
	Kind error
	// Cause supplies the message.
	Cause error
	// ThrottleKey is the subject whose password was wrong. See [WrongPassword].
	ThrottleKey string
	// Field is the input that is refused. See [BadFieldf].
	Field string
	// Subject is the authenticated person who is denied. See [DeniedSubjectf].
	Subject string
	// Next is the step that [Continue] asks for.
	Next *Login
	// IsWrongPassword is set by [WrongPassword].
	IsWrongPassword bool
}

func (e *Error) Error() string { return e.Cause.Error() }

// Unwrap returns the kind alone, not Cause. An error then has exactly one kind, even if it wraps another, both
// in the plugin and at the host.
func (e *Error) Unwrap() error { return e.Kind }

// Deniedf refuses a person. Write the message for them to read.
func Deniedf(format string, args ...any) error {
	return &Error{Kind: ErrDenied, Cause: fmt.Errorf(format, args...)}
}

// DeniedSubjectf refuses a person whom the IdP has authenticated, and has the
// host end all of that person's credentials. subject is their [Identity.Subject].
//
// Use it when the provider's own settings exclude the person. Use [Deniedf] for
// a refusal that an outage or the person's choice of scopes could cause.
func DeniedSubjectf(subject, format string, args ...any) error {
	return &Error{Kind: ErrDenied, Cause: fmt.Errorf(format, args...), Subject: subject}
}

// BadFieldf refuses one input. In a sign-in that is a [Field], and the form shows the
// message beside it. For a [UserManager] it is "username", "name", "email", "groups" or "password".
func BadFieldf(field, format string, args ...any) error {
	return &Error{Kind: ErrDenied, Cause: fmt.Errorf(format, args...), Field: field}
}

// Gonef reports that a person no longer exists.
func Gonef(format string, args ...any) error {
	return &Error{Kind: ErrGone, Cause: fmt.Errorf(format, args...)}
}

// Invalidf refuses a message. The text goes to the log only.
func Invalidf(format string, args ...any) error {
	return &Error{Kind: ErrInvalid, Cause: fmt.Errorf(format, args...)}
}

// Unavailablef reports an outage. The text goes to the log only.
func Unavailablef(format string, args ...any) error {
	return &Error{Kind: ErrUnavailable, Cause: fmt.Errorf(format, args...)}
}

// Misconfiguredf reports that the IdP refuses the provider's settings, such as its
// client secret. The text goes to the log only.
func Misconfiguredf(format string, args ...any) error {
	return &Error{Kind: ErrMisconfigured, Cause: fmt.Errorf(format, args...)}
}

// WrongPassword is the one denial for a wrong name and a wrong password alike.
// subject is whom the name stands for, or "" for nobody; with it the host counts
// guesses at all of a person's names together.
func WrongPassword(subject string) error {
	return &Error{Kind: ErrDenied, Cause: errors.New("wrong name or password"), ThrottleKey: subject, IsWrongPassword: true}
}

// Problem is one fault in a provider's configuration.
type Problem struct {
	// Field is a dotted path within the config block, or "" for the whole.
	Field   string
	Message string
}

// Problems is the error for a bad configuration. It lets a provider report
// every fault at once, and the host show each with its file and line.
type Problems []Problem

// Add records a fault.
func (p *Problems) Add(field, format string, args ...any) {
	*p = append(*p, Problem{Field: field, Message: fmt.Sprintf(format, args...)})
}

// Check records err as a fault, unless it is nil.
func (p *Problems) Check(field string, err error) {
	if err != nil {
		p.Add(field, "%v", err)
	}
}

// Err returns p as an error, or nil if it is empty.
func (p Problems) Err() error {
	if len(p) == 0 {
		return nil
	}
	return p
}

func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		lines[i] = problem.Message
		if problem.Field != "" {
			lines[i] = problem.Field + ": " + problem.Message
		}
	}
	return strings.Join(lines, "; ")
}
