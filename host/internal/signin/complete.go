package signin

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Outcome is the result of a step. If none of Step, FactorDue, Cookie and Question is
// set, the sign-in is over and the browser keeps the session that it has.
type Outcome struct {
	// Step is the next step of Attempt.
	Step    *core.Login
	Attempt Attempt
	// FactorDue means that Attempt waits for a second factor.
	FactorDue bool
	// Cookie is a session's new secret.
	Cookie string
	// RecoveryCodes are new, and can be shown only now.
	RecoveryCodes []string
	// Question is the id of a choice that the person must make.
	Question string
	// Restart asks for a normal sign-in in place of an unsolicited one.
	Restart bool
	// SessionID is the id of the browser's session afterwards.
	SessionID string
	Next      string
	// Provider is set if the session is a new one.
	Provider string

	account string
}

// Complete has the provider check the answer to a step, whose state has been verified.
func (s *Service) Complete(ctx context.Context, env *live.Env, attempt Attempt, cb core.Callback, visitor Visitor) (Outcome, error) {
	outcome, err := s.answerStep(ctx, env, attempt, callbacks, cb, visitor)
	return outcome, s.Report(ctx, env, attempt.Provider, visitor, outcome, err)
}

// Poll is Complete for a page that calls back by itself. The provider gets nothing
// from the browser that could be a guess, so polls are not counted.
func (s *Service) Poll(ctx context.Context, env *live.Env, attempt Attempt, header http.Header, visitor Visitor) (Outcome, error) {
	outcome, err := s.answerStep(ctx, env, attempt, polls, attempt.BareCallback(header), visitor)
	return outcome, s.Report(ctx, env, attempt.Provider, visitor, outcome, err)
}

func (s *Service) answerStep(
	ctx context.Context, env *live.Env, attempt Attempt, phase phase, cb core.Callback, visitor Visitor,
) (outcome Outcome, err error) {
	defer func() {
		if errors.Is(err, credential.ErrSpent) {
			err = fault.ErrInvalidState.Because("state: %w", err)
		}
	}()
	provider, polled := env.Provider(attempt.Provider), phase == polls
	if attempt.Step == 0 {
		phase = callbacks // with no row, nothing holds a poll to its interval
	}
	release, err := s.checkLimits(provider, phase, visitor)
	if err != nil {
		return Outcome{}, err
	}
	defer release()
	if err := s.checkAnswerable(ctx, env, attempt, cb, visitor); err != nil {
		return Outcome{}, err
	}
	step, err := s.takeStep(ctx, env, attempt)
	if err != nil {
		return Outcome{}, err
	}

	guess := s.newGuess(env, attempt, step)
	answer, err := s.askProvider(ctx, env, provider, func() (core.Identity, error) {
		// Nobody can guess an IdP's reply to the first redirect.
		if polled || attempt.Step == 0 && !attempt.IsPage() {
			return provider.Remote.HandleCallback(ctx, cb, attempt.state(env, step.Login.Private))
		}
		return guess.check(ctx, step.Login.Private, cb, visitor)
	})
	if attempt.Step > 0 {
		answer.Asked.Seq = step.Since
	}
	if next, continues := core.NextStep(err); continues {
		if err = guess.countThrottleKey(ctx, next); err == nil {
			stored := storedStep{Login: next, PersonKeys: guess.personKeys, Named: guess.named, Since: answer.Asked.Seq}
			return s.advance(ctx, env, attempt, stored, polled)
		}
	}
	if err != nil {
		return Outcome{}, s.returnStep(ctx, env, attempt, step, err)
	}

	visitor.SessionID = cmp.Or(visitor.SessionID, attempt.SessionID)
	if attempt.IsPassword() && len(answer.Identity.Methods) == 0 {
		answer.Identity.Methods, answer.Identity.AuthTime = []string{"pwd"}, answer.Asked.Time
	}
	t := signInTx{env: env, visitor: visitor, verifiedSignIn: newVerifiedSignIn(provider, attempt.Intent, answer), optimistic: true}
	return s.inFirstTx(ctx, t, func(t *signInTx) (Outcome, error) {
		if err := attempt.spendFirstStep(t.tx.Tx); err != nil {
			return Outcome{}, err
		}
		return t.run()
	})
}

// checkAnswerable refuses an answer before it uses up its step.
func (s *Service) checkAnswerable(ctx context.Context, env *live.Env, attempt Attempt, cb core.Callback, visitor Visitor) error {
	// The name that is counted must be the only one that the provider could read.
	if field := attempt.nameField(); field != "" && (len(cb.Form[field]) > 1 || cb.Query.Has(field)) {
		return fault.Invalid(field, "Send one name, in the form and not in the URL.")
	}
	if !attempt.Link {
		return nil
	}
	if visitor.SessionID != "" && visitor.SessionID != attempt.SessionID {
		return fault.ErrInvalidState.Because("another session asked for this link")
	}
	return s.awaitRecheck(ctx, env, attempt.SessionID)
}

// awaitRecheck waits for a recheck that is due for the session which is about to gain
// a link. If the session is not good, the transaction that follows refuses the link.
func (s *Service) awaitRecheck(ctx context.Context, env *live.Env, sessionID string) error {
	caller, err := credential.LoadSession(s.store.Read(ctx, env.Name), env, sessionID)
	if err == nil {
		err = s.rechecks.Await(ctx, caller)
	}
	if errors.Is(err, fault.ErrNotSignedIn) {
		return nil
	}
	return err
}

// askProvider calls a provider for an identity. If the provider names a person whom it denies,
// their credentials end.
func (s *Service) askProvider(
	ctx context.Context, env *live.Env, provider *live.Provider, call func() (core.Identity, error),
) (account.Answer, error) {
	asked, err := s.store.Read(ctx, env.Name).Timestamp()
	if err != nil {
		return account.Answer{}, err
	}
	id, err := call()
	subject := deniedSubject(err)
	if subject == "" {
		return account.NewAnswer(env, provider, id, asked, s.logger), providerFault(provider, err)
	}
	denial := account.Denial{Subject: provider.ID + ":" + subject, Asked: asked, Err: err}
	failed := s.store.ExclusiveTx(context.WithoutCancel(ctx), env.Name, func(tx *store.ExclusiveTx) error { return denial.Record(tx, env) })
	return account.Answer{}, cmp.Or[error](failed, subjectError{subject: denial.Subject, error: providerFault(provider, err)})
}

// deniedSubject is whom a provider's error denies, if it says.
func deniedSubject(err error) string {
	if failure, ok := errors.AsType[*core.Error](err); ok && errors.Is(err, core.ErrDenied) {
		return failure.Subject
	}
	return ""
}

// CompleteUnsolicited has a provider judge a callback that belongs to no attempt.
func (s *Service) CompleteUnsolicited(
	ctx context.Context, env *live.Env, provider *live.Provider, cb core.Callback, next string, visitor Visitor,
) (Outcome, error) {
	release, err := s.checkLimits(provider, callbacks, visitor)
	if err != nil {
		return Outcome{}, err
	}
	defer release()

	outcome, unlessKnown := Outcome{Next: next}, false
	answer, err := s.askProvider(ctx, env, provider, func() (core.Identity, error) {
		result, err := provider.Remote.HandleUnsolicited(ctx, cb)
		if errors.Is(err, core.ErrInvalid) || errors.Is(err, errors.ErrUnsupported) {
			err = fault.ErrInvalidState.Because("no state matches, and as an unsolicited sign-in: %w", err)
		}
		outcome.Restart, unlessKnown = err == nil && result.Restart, result.UnlessKnown
		return result.Identity, err
	})
	if outcome.Restart && unlessKnown {
		_, err = s.store.Read(ctx, env.Name).Person(answer.Subject())
		outcome.Restart = errors.Is(err, store.ErrNotFound)
	}
	if outcome.Restart {
		return outcome, nil
	}
	if err == nil {
		verified := newVerifiedSignIn(provider, Intent{Next: next}, answer)
		verified.Unsolicited = true
		outcome, err = s.inFirstTx(ctx, signInTx{env: env, visitor: visitor, verifiedSignIn: verified, optimistic: true}, (*signInTx).run)
	}
	return outcome, s.Report(ctx, env, provider.ID, visitor, outcome, err)
}

// inTx runs one step of a sign-in as one transaction.
func (s *Service) inTx(ctx context.Context, t signInTx, step func(*signInTx) (Outcome, error)) (outcome Outcome, err error) {
	transact := s.store.ExclusiveTx
	if t.optimistic {
		transact = s.store.OptimisticTx
	}
	// The IdP's code is spent, so finish even if the browser has left.
	err = transact(context.WithoutCancel(ctx), t.env.Name, func(tx *store.ExclusiveTx) (err error) {
		t := t // each run starts afresh
		t.tx = tx
		outcome, err = step(&t)
		return err
	})
	if err != nil {
		return Outcome{}, subjectError{subject: t.Subject(), error: err}
	}
	outcome.Next = t.Next
	return outcome, nil
}

// inFirstTx is inTx for an answer that has just arrived. What the provider said holds
// even if the sign-in is refused: otherwise the person's sessions and tokens would go
// on with their old groups, or under the old authority.
func (s *Service) inFirstTx(ctx context.Context, t signInTx, step func(*signInTx) (Outcome, error)) (Outcome, error) {
	outcome, err := s.inTx(ctx, t, step)
	if _, refused := errors.AsType[*fault.Error](err); !refused {
		return outcome, err
	}
	failed := s.store.ExclusiveTx(context.WithoutCancel(ctx), t.env.Name, func(tx *store.ExclusiveTx) error {
		_, err := t.Record(tx, t.env)
		return err
	})
	return Outcome{}, cmp.Or(failed, err)
}

// subjectError tells the audit log whom an error is about.
type subjectError struct {
	error
	subject string
}

func (r subjectError) Unwrap() error { return r.error }

// Report counts, logs and audits the end of a sign-in, and returns err.
func (s *Service) Report(ctx context.Context, env *live.Env, provider string, visitor Visitor, outcome Outcome, err error) error {
	switch {
	case err == nil && (outcome.Step != nil || outcome.FactorDue):
		// The sign-in is not over.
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
		who, _ := errors.AsType[subjectError](err)
		event := audit.Event{Action: audit.SignInFailed, Subject: who.subject, Detail: provider + ": " + refusal.Reason()}
		if err := s.failures.Record(context.WithoutCancel(ctx), env, visitor.Actor(""), event); err != nil {
			s.logger.Warn("cannot record a failed sign-in", "error", err)
		}
	}
	return err
}
