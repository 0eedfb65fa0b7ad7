package signin

import (
	"cmp"
	"context"
	"fmt"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// factorProvider is the Provider of an attempt that waits for a second factor. No provider has
// that id, so no callback accepts the attempt.
const factorProvider = ""

// FactorStep is a person who is asked to prove a second factor or to add one: as the last step
// of a sign-in, or in a session that exists already.
type FactorStep struct {
	factor.Owner
	// Next is where the browser goes afterwards.
	Next string

	// Either session is set, or attempt and verified are.
	session  *credential.Caller
	attempt  Attempt
	verified verifiedSignIn
}

// StepUp is the factor step of a session.
func StepUp(session *credential.Caller, next string) FactorStep {
	owner := factor.Owner{Env: session.Env, Person: session.Person, Browser: credential.Hash(string(session.Credential.SecretHash()))}
	return FactorStep{Owner: owner, Next: next, session: session}
}

// PendingFactor returns the factor step that a sign-in waits at. signed is its state cookie.
func (s *Service) PendingFactor(ctx context.Context, env *live.Env, token, signed string) (FactorStep, error) {
	attempt, err := ParseAttempt(env, factorProvider, token, signed)
	if err != nil {
		return FactorStep{}, err
	}
	return s.factorStep(ctx, env, attempt)
}

func (s *Service) factorStep(ctx context.Context, env *live.Env, attempt Attempt) (FactorStep, error) {
	r := s.store.Read(ctx, env.Name)
	step, err := openStep(env, attempt, r.Entry)
	if err != nil {
		return FactorStep{}, err
	}
	resolved, err := step.Verified.resolveAgain(r, env)
	owner := factor.Owner{Env: env, Person: resolved.Person, Browser: credential.Hash(attempt.Token)}
	return FactorStep{Owner: owner, Next: attempt.Next, attempt: attempt, verified: *step.Verified}, err
}

// resolveAgain finds the account anew, and refuses it if the sign-in is no longer good.
func (v *verifiedSignIn) resolveAgain(r store.Reader, env *live.Env) (account.Resolved, error) {
	resolved, err := account.Resolve(r, v.Answer)
	if err == nil {
		err = resolved.CheckSignIn(env)
	}
	return resolved, err
}

// factorDue reports whether the person must prove a factor, or add one, before they get a session.
func (t *signInTx) factorDue(resolved account.Resolved) (bool, error) {
	if access.FactorTime(t.env.Provider(t.Provider).Provider, t.Methods) != 0 {
		return false, nil
	}
	if access.RequiresFactor(t.env.Environment, resolved.Person) {
		return true, nil
	}
	factors, err := factor.List(t.tx.Reader, t.env, resolved.Account.Subject)
	return len(factors) > 0, err
}

// awaitFactor stores the verified sign-in as a step, which is no credential. The step begins an
// attempt of its own, as a sign-in that began at an IdP has none, and adding a factor takes time.
func (t *signInTx) awaitFactor(resolved account.Resolved) (Outcome, error) {
	if err := resolved.SaveProfile(t.tx, t.env); err != nil {
		return Outcome{}, err
	}
	attempt := newAttempt(t.env, factorProvider, t.Intent)
	attempt.Step = 1
	return Outcome{FactorDue: true, Attempt: attempt}, putStep(t.tx.Tx, t.env, attempt, storedStep{Verified: &t.verifiedSignIn})
}

// ProveFactor checks an answer. The outcome has a new cookie, for a new session or the old one.
func (s *Service) ProveFactor(ctx context.Context, step FactorStep, answer factor.Answer, visitor Visitor) (outcome Outcome, err error) {
	err = s.limitGuess(ctx, step, answer, visitor, func() error {
		outcome, err = s.finishFactor(ctx, step, visitor, func(tx *store.ExclusiveTx, owner factor.Owner) (identity.Method, error) {
			return owner.Verify(tx, answer, visitor.Actor(owner.Person.Account.Subject))
		})
		return err
	})
	return outcome, s.reportFactor(ctx, step, visitor, outcome, err)
}

// EnrolFactor adds the factor that an answer proves, which also counts as ProveFactor.
func (s *Service) EnrolFactor(ctx context.Context, step FactorStep, answer factor.Answer, visitor Visitor) (Outcome, error) {
	if step.session != nil {
		if err := s.rechecks.Await(ctx, step.session); err != nil {
			return Outcome{}, err
		}
	}
	var codes []string
	outcome, err := s.finishFactor(ctx, step, visitor, func(tx *store.ExclusiveTx, owner factor.Owner) (method identity.Method, err error) {
		if err = step.CheckMayEnrol(tx.Reader); err == nil {
			method, codes, err = owner.Enrol(tx, answer, visitor.Actor(owner.Person.Account.Subject))
		}
		return method, err
	})
	if err != nil {
		return Outcome{}, err
	}
	outcome.RecoveryCodes = codes
	return outcome, s.reportFactor(ctx, step, visitor, outcome, nil)
}

// CheckMayEnrol keeps a password alone from adding a factor to an account that has one.
func (f FactorStep) CheckMayEnrol(r store.Reader) error {
	if f.session != nil {
		return factor.CheckMayChange(r, f.session)
	}
	factors, err := r.Factors(f.Person.Account.Subject)
	if len(factors) > 0 {
		return access.ErrFactorRequired.Because("the account has a factor, which must be proved before another is added")
	}
	return err
}

type proveFunc func(*store.ExclusiveTx, factor.Owner) (identity.Method, error)

// finishFactor proves a factor and gives the session, in one transaction. If prove fails, the
// step is there to be answered again.
func (s *Service) finishFactor(ctx context.Context, step FactorStep, visitor Visitor, prove proveFunc) (Outcome, error) {
	t := signInTx{env: step.Env, visitor: visitor, verifiedSignIn: step.verified}
	t.Next = step.Next
	return s.inTx(ctx, t, func(t *signInTx) (Outcome, error) {
		if step.session != nil {
			return s.stepUp(t, step, prove)
		}
		if _, err := openStep(t.env, step.attempt, t.tx.TakeEntry); err != nil {
			return Outcome{}, err
		}
		resolved, err := t.resolveAgain(t.tx.Reader, t.env)
		if err != nil {
			return Outcome{}, err
		}
		if resolved.Account.Subject != step.Person.Account.Subject {
			return Outcome{}, fault.ErrInvalidState.Because("the identity has just been linked to another account")
		}
		// A first factor needs its account.
		if err := resolved.Save(t.tx); err != nil {
			return Outcome{}, err
		}
		method, err := prove(t.tx, step.Owner)
		if err != nil {
			return Outcome{}, err
		}
		t.Methods = t.Methods.With(method)
		current, err := t.currentSession()
		if err != nil {
			return Outcome{}, err
		}
		return t.signIn(resolved, cmp.Or(current, t.refused))
	})
}

// stepUp gives the session a new cookie, so that whoever has stolen the old one gains nothing.
// The session keeps its id, and so its app cookies and its sign-ins to clients.
func (s *Service) stepUp(t *signInTx, step FactorStep, prove proveFunc) (Outcome, error) {
	session, err := s.rechecks.Reload(t.tx.Reader, step.session)
	if err != nil {
		return Outcome{}, err
	}
	method, err := prove(t.tx, step.Owner)
	if err != nil {
		return Outcome{}, err
	}
	outcome := keepSession(session)
	outcome.Cookie = credential.RenewedCookieValue(outcome.SessionID)
	if err := t.tx.RenewSession(outcome.account, outcome.SessionID, outcome.Cookie, session.Credential.Methods.With(method)); err != nil {
		return Outcome{}, err
	}
	event := audit.Event{Action: audit.StepUp, Subject: outcome.account,
		Detail: fmt.Sprintf("login %s by %s", outcome.SessionID, method.Factor)}
	return outcome, audit.Append(t.tx, t.env, t.visitor.Actor(outcome.account), event)
}

func (s *Service) reportFactor(ctx context.Context, step FactorStep, visitor Visitor, outcome Outcome, err error) error {
	if err != nil {
		err = subjectError{subject: step.Person.Account.Subject, error: err}
	} else if step.session != nil {
		return nil // a step-up is not a sign-in
	}
	return s.Report(ctx, step.Env, step.Person.Identity.Provider, visitor, outcome, err)
}
