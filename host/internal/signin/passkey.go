package signin

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// passkeyLabel stands for the provider in metrics and the audit log, until the passkey is known.
const passkeyLabel = "(passkey)"

var errNoPasskeySignIn = fault.New(http.StatusUnauthorized, "passkey_not_enough",
	"That passkey works only as a second factor. Sign in the usual way first.")

// WithPasskey is a whole sign-in by a passkey, as the identity that added it. The provider is
// asked first, so that a passkey is no way around removing someone from the directory.
func (s *Service) WithPasskey(
	ctx context.Context, env *live.Env, intent Intent, browser, response string, visitor Visitor,
) (Outcome, error) {
	if err := s.checkRate(callbacks, visitor); err != nil {
		return Outcome{}, err
	}
	assertion, err := factor.CheckAssertion(s.store.Read(ctx, env.Name), env, browser, response, true)
	if err != nil {
		return Outcome{}, s.Report(ctx, env, passkeyLabel, visitor, Outcome{}, err)
	}
	outcome, err := s.withAssertion(ctx, env, intent, assertion, visitor)
	if err != nil {
		err = subjectError{subject: assertion.Factor.Identity, error: err}
	}
	provider, _, _ := strings.Cut(assertion.Factor.Identity, ":")
	return outcome, s.Report(ctx, env, provider, visitor, outcome, err)
}

func (s *Service) withAssertion(
	ctx context.Context, env *live.Env, intent Intent, assertion factor.Assertion, visitor Visitor,
) (Outcome, error) {
	person, err := s.store.Read(ctx, env.Name).Person(assertion.Factor.Identity)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return Outcome{}, err
	}
	provider := env.Provider(person.Identity.Provider)
	if provider == nil || !provider.PasskeySignIn {
		return Outcome{}, errNoPasskeySignIn.Because("%s has been unlinked, or its provider lacks passkey_sign_in",
			assertion.Factor.Identity)
	}
	release, err := provider.SignIns.Acquire()
	if err != nil {
		return Outcome{}, err
	}
	defer release()
	answer, err := s.askProvider(ctx, env, provider, func() (core.Identity, error) {
		return recheckWithoutSession(ctx, provider, person.Identity)
	})
	if err != nil {
		return Outcome{}, err
	}
	t := signInTx{env: env, visitor: visitor, verifiedSignIn: newVerifiedSignIn(provider, intent, answer)}
	return s.inFirstTx(ctx, t, func(t *signInTx) (Outcome, error) {
		// If the subject has passed to a namesake, this removes the former holder's passkeys.
		resolved, err := t.Apply(t.tx, t.env)
		if err != nil {
			return Outcome{}, err
		}
		if resolved.MayBeNamesake() {
			return Outcome{}, errNoPasskeySignIn.Because("%s was reported gone, and may now be someone else", resolved.Identity.Subject)
		}
		method, err := assertion.Spend(t.tx, resolved.Account.Subject)
		if err != nil {
			return Outcome{}, err
		}
		t.Methods = identity.Methods{method}
		return t.choose(resolved)
	})
}

func recheckWithoutSession(ctx context.Context, provider *live.Provider, stored identity.Identity) (core.Identity, error) {
	old := account.ForProvider(stored)
	fresh, err := provider.Remote.Refresh(ctx, old)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		err = errNoPasskeySignIn.Because("%s has passkey_sign_in, but its plugin cannot recheck anyone without a session", provider.ID)
	case errors.Is(err, core.ErrGone):
		err = &core.Error{Kind: core.ErrGone, Cause: err, Subject: old.Subject}
	}
	return fresh, err
}
