package saml

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/crewjam/saml"

	"github.com/foyer-auth/foyer/core"
)

// endingIn gives a response one AuthnStatement for each lifetime.
func endingIn(lifetimes ...time.Duration) func(*draft) {
	return func(d *draft) {
		d.assertion.AuthnStatements = nil
		for _, lifetime := range lifetimes {
			statement := saml.AuthnStatement{AuthnInstant: time.Now(), SessionNotOnOrAfter: new(time.Now().Add(lifetime))}
			d.assertion.AuthnStatements = append(d.assertion.AuthnStatements, statement)
		}
	}
}

func TestLoginEndsWhenTheIdPSaidItWould(t *testing.T) {
	for name, test := range map[string]struct {
		options options
		change  func(*draft)
		want    error
	}{
		"past its end":      {change: endingIn(time.Hour), want: core.ErrDenied},
		"the sooner of two": {change: endingIn(8*time.Hour, time.Hour), want: core.ErrDenied},
		"before its end":    {change: endingIn(8 * time.Hour), want: errors.ErrUnsupported},
		"within the skew":   {change: endingIn(2*time.Hour - time.Minute), want: errors.ErrUnsupported},
		"no end":            {want: errors.ErrUnsupported},
		"end ignored":       {options: options{"ignore_session_end": true}, change: endingIn(time.Hour), want: errors.ErrUnsupported},
	} {
		t.Run(name, func(t *testing.T) {
			idp := newStandIn()
			p := idp.build(t, test.options)
			id := idp.signIn(t, p, test.change)
			later := time.Now().Add(2 * time.Hour)
			synctest.Test(t, func(t *testing.T) {
				time.Sleep(time.Until(later)) // Only the bubble's clock moves.
				if _, err := p.Refresh(t.Context(), id); !errors.Is(err, test.want) || errors.Is(err, core.ErrGone) {
					t.Errorf("got %v, want %v", err, test.want)
				}
			})
		})
	}
}

func TestSessionThatHasAlreadyEndedIsRefused(t *testing.T) {
	idp := newStandIn()
	_, err := idp.attempt(t, idp.build(t, nil), endingIn(-time.Hour))
	wantError(t, err, core.ErrInvalid, "ignore_session_end")
	idp.signIn(t, idp.build(t, options{"ignore_session_end": true}), endingIn(-time.Hour))
}

func TestTokenHasNoSessionToEnd(t *testing.T) {
	_, err := newStandIn().build(t, nil).Refresh(t.Context(), core.Identity{Subject: "id-0"})
	wantEqual(t, err, errors.ErrUnsupported)
}
