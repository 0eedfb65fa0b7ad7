package signin

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// formTimeout bounds the wait for a form that the sign-in page can do without.
const formTimeout = time.Second

// SolePasswordForm returns the provider that starts with a password form, and that form, if
// exactly one does. It begins no attempt.
func (s *Service) SolePasswordForm(ctx context.Context, env *live.Env) (sole *live.Provider, form core.Login) {
	ctx, cancel := context.WithTimeout(ctx, formTimeout)
	defer cancel()
	for _, configured := range env.Providers {
		provider := env.Provider(configured.ID)
		if !provider.StartsWithForm() {
			continue
		}
		if first, ok := passwordForm(ctx, env, provider); ok && sole != nil {
			return nil, core.Login{}
		} else if ok {
			sole, form = provider, first
		}
	}
	return sole, form
}

func passwordForm(ctx context.Context, env *live.Env, provider *live.Provider) (core.Login, bool) {
	release, err := provider.SignIns.Acquire()
	if err != nil {
		return core.Login{}, false
	}
	defer release()
	first, err := firstStep(ctx, env, newAttempt(env, provider.ID, Intent{}))
	attempt := Attempt{Shape: shapeOf(first, true)}
	return first, err == nil && attempt.IsPassword() && first.Message == "" && first.QR == "" && !attempt.Challenge && !attempt.Poll
}

func passwordCallback(username, password string) core.Callback {
	return core.Callback{Method: http.MethodPost, Form: url.Values{"username": {username}, "password": {password}}}
}

var errCodeMissing = fault.New(http.StatusUnauthorized, access.ErrFactorRequired.Code,
	"This account needs a second factor. Send code too, or sign in with a browser to use a passkey or to add a factor.")

// WithPassword is a whole sign-in in one call, for a program. code is read only if a second factor is due.
func (s *Service) WithPassword(
	ctx context.Context, env *live.Env, provider *live.Provider, username, password, code string, visitor Visitor,
) (Outcome, error) {
	attempt, _, err := s.Begin(ctx, env, provider, Intent{Next: env.Home()}, visitor)
	if err != nil {
		return Outcome{}, err
	}
	if !attempt.IsPassword() {
		return Outcome{}, fault.Invalid("provider", "%s takes no password. Send the browser to its login_url.", provider.Label)
	}
	outcome, err := s.Complete(ctx, env, attempt, passwordCallback(username, password), visitor)
	if outcome.Step != nil {
		return Outcome{}, fault.Invalid("provider", "%s asks for more than a password. Send the browser to its login_url.", provider.Label)
	}
	if !outcome.FactorDue {
		return outcome, err
	}
	if code == "" {
		return Outcome{}, errCodeMissing
	}
	step, err := s.factorStep(ctx, env, outcome.Attempt)
	if err != nil {
		return Outcome{}, err
	}
	return s.ProveFactor(ctx, step, factor.Answer{Code: code}, visitor)
}

// ConfirmPassword checks that a signed-in person knows an identity's password.
func (s *Service) ConfirmPassword(
	ctx context.Context, caller *credential.Caller, stored identity.Identity, password string, visitor Visitor,
) error {
	env, provider := caller.Env, caller.Env.Provider(stored.Provider)
	attempt, first, err := s.Begin(ctx, env, provider, Intent{}, visitor)
	if err != nil {
		return err
	}
	id, err := s.newGuess(env, attempt, storedStep{}).check(ctx, first.Private, passwordCallback(stored.Username, password), visitor)
	if _, continues := core.NextStep(err); continues {
		return fault.Conflict("%s asks for more than a password, so the password cannot be changed here.", provider.Label)
	}
	if err == nil && stored.Provider+":"+id.Subject != stored.Subject {
		err = ErrWrongPassword.Because("the name now belongs to someone else")
	}
	if err != nil {
		return s.Report(ctx, env, stored.Provider, visitor, Outcome{}, providerFault(provider, err))
	}
	return nil
}
