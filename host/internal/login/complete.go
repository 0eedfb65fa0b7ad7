package login

import (
	"cmp"
	"context"
	"errors"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Outcome is how a sign-in ended. If neither Cookie nor Question is set, the
// browser keeps the login that it has.
type Outcome struct {
	// Cookie is a new login's secret.
	Cookie string
	// Question is the id of a choice that the person must make.
	Question string
	// Restart asks for a normal sign-in in place of an unsolicited one.
	Restart bool
	// Login is the id of the browser's login afterwards.
	Login string
	Next  string

	account string
}

// Complete has the provider judge a callback whose state has been verified.
func (s *Service) Complete(ctx context.Context, env *live.Env, attempt Attempt, cb core.Callback, visitor Visitor) (Outcome, error) {
	outcome, err := s.complete(ctx, env, attempt, cb, visitor)
	if errors.Is(err, errSpent) {
		err = ErrState.Because("state: %w", err)
	}
	return outcome, s.Report(ctx, env, attempt.Provider, visitor, outcome, err)
}

func (s *Service) complete(ctx context.Context, env *live.Env, attempt Attempt, cb core.Callback, visitor Visitor) (Outcome, error) {
	leave, err := s.admit(callbacks, visitor)
	if err != nil {
		return Outcome{}, err
	}
	defer leave()
	// The transaction below decides. This spares the IdP a second use of its code,
	// which would make it revoke what the first use got.
	if err := checkUnspent(s.store.Read(ctx, env.Name), attempt.Token); err != nil {
		return Outcome{}, err
	}

	vouched, err := s.vouch(ctx, env, attempt, cb, visitor)
	if err != nil {
		return Outcome{}, err
	}
	if attempt.Link && visitor.Login != "" && visitor.Login != attempt.Login {
		return Outcome{}, ErrState.Because("another login asked for this link")
	}

	visitor.Login = cmp.Or(visitor.Login, attempt.Login)
	return s.enter(ctx, entrance{env: env, visitor: visitor, claim: vouched}, func(e *entrance) (Outcome, error) {
		if err := spend(e.tx.Batch, attempt.Token, attempt.ExpiresAt.Time); err != nil {
			return Outcome{}, err
		}
		return e.arrive()
	})
}

// vouch asks the provider who sent a callback.
func (s *Service) vouch(ctx context.Context, env *live.Env, attempt Attempt, cb core.Callback, visitor Visitor) (c claim, err error) {
	c = claim{Intent: attempt.Intent, Provider: attempt.Provider}
	if !attempt.Password {
		provider := env.Provider(attempt.Provider)
		c.Identity, err = provider.Remote.HandleCallback(ctx, cb, attempt.state(env))
		return c, providerFault(provider, err)
	}
	head, err := s.store.Read(ctx, env.Name).LastEvent()
	if err != nil {
		return claim{}, err
	}
	c.PasswordAsOf = &head.Seq
	c.Identity, err = s.tryPassword(ctx, env, attempt, cb, visitor)
	return c, err
}

// CompleteUnsolicited has a provider judge a callback that belongs to no attempt.
func (s *Service) CompleteUnsolicited(
	ctx context.Context, env *live.Env, provider *live.Provider, cb core.Callback, next string, visitor Visitor,
) (Outcome, error) {
	leave, err := s.admit(callbacks, visitor)
	if err != nil {
		return Outcome{}, err
	}
	defer leave()

	outcome := Outcome{Next: next}
	result, err := provider.Remote.HandleUnsolicited(ctx, cb)
	switch {
	case errors.Is(err, core.ErrInvalid), errors.Is(err, errors.ErrUnsupported):
		err = ErrState.Because("no state matches, and as an unsolicited sign-in: %w", err)
	case err != nil:
		err = providerFault(provider, err)
	case result.Restart:
		return Outcome{Restart: true, Next: next}, nil
	default:
		arrival := claim{Intent: Intent{Next: next}, Provider: provider.ID, Identity: result.Identity, Unsolicited: true}
		outcome, err = s.enter(ctx, entrance{env: env, visitor: visitor, claim: arrival}, (*entrance).arrive)
	}
	return outcome, s.Report(ctx, env, provider.ID, visitor, outcome, err)
}

// enter runs one step of a sign-in as one transaction.
func (s *Service) enter(ctx context.Context, e entrance, step func(*entrance) (Outcome, error)) (outcome Outcome, err error) {
	e.Identity.Claims = nil // never stored
	// The IdP's code is spent, so finish even if the browser has left.
	err = s.store.Write(context.WithoutCancel(ctx), e.env.Name, func(tx *store.Tx) (err error) {
		e.tx = tx
		outcome, err = step(&e)
		return err
	})
	if err != nil {
		if fault.Of(err).Code == access.CodeNotAllowed {
			s.keepProfile(ctx, e)
		}
		return Outcome{}, refusedPerson{subject: e.Provider + ":" + e.Identity.Subject, error: err}
	}
	outcome.Next = e.Next
	return outcome, nil
}

// keepProfile stores what a provider said about someone whom its rule then
// refused. Their logins and tokens would otherwise go on with the old groups.
func (s *Service) keepProfile(ctx context.Context, e entrance) {
	err := s.store.Write(context.WithoutCancel(ctx), e.env.Name, func(tx *store.Tx) error {
		arrival, err := e.arrival(tx.Reader)
		if err != nil || !arrival.Known {
			return err
		}
		tx.Changed(arrival.Account.Subject)
		return tx.PutIdentity(arrival.Identity)
	})
	if err != nil {
		s.logger.Warn("recording a refused person's groups", "error", err, "request_id", e.visitor.Reference)
	}
}

// refusedPerson tells the audit log whom an error is about.
type refusedPerson struct {
	error
	subject string
}

func (r refusedPerson) Unwrap() error { return r.error }

// Report counts, logs and audits the end of a sign-in, and returns err.
func (s *Service) Report(ctx context.Context, env *live.Env, provider string, visitor Visitor, outcome Outcome, err error) error {
	switch {
	case err == nil && outcome.Question != "":
		s.metrics.SignIn(env.Name, provider, "asked")
	case err == nil:
		s.metrics.SignIn(env.Name, provider, "success")
		s.logger.Info("signed in", "env", env.Name, "provider", provider, "subject", outcome.account,
			"address", visitor.Address, "request_id", visitor.Reference)
	default:
		refusal := fault.Of(err)
		s.metrics.SignIn(env.Name, provider, refusal.Code)
		if errors.Is(refusal, fault.ErrUnavailable) {
			break // the database is what failed, or the node is too busy
		}
		who, _ := errors.AsType[refusedPerson](err)
		event := audit.Event{Action: "sign_in.failed", Subject: who.subject, Detail: provider + ": " + refusal.Reason()}
		if err := s.failures.Record(context.WithoutCancel(ctx), env, visitor.Actor(""), event); err != nil {
			s.logger.Warn("recording a failed sign-in", "error", err)
		}
	}
	return err
}
