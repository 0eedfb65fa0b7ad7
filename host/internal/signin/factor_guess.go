package signin

import (
	"context"
	"errors"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// limitGuess runs check within the limits on wrong codes, which all nodes count for the account.
// No password resets that count. A passkey cannot be guessed, so it works even past the limits.
func (s *Service) limitGuess(ctx context.Context, step FactorStep, answer factor.Answer, visitor Visitor, check func() error) error {
	if err := s.checkRate(callbacks, visitor); err != nil {
		return err
	}
	if answer.Passkey != "" {
		return check()
	}
	if strings.TrimSpace(answer.Code) == "" {
		return fault.Invalid("code", "Enter a code.")
	}
	// The guess is counted before it is checked, and hanging up must not undo that.
	ctx, env := context.WithoutCancel(ctx), step.Env
	limits := limit.FactorCodes(env.Keys, step.Person.Account.Subject, s.live.Current().Config.Limits.PasswordFailures)
	var number int
	err := s.store.Tx(ctx, env.Name, func(tx store.Tx) (err error) {
		if step.session == nil {
			if number, err = step.attempt.countGuess(tx, env); err != nil {
				return err
			}
		}
		return limits.Count(tx)
	})
	if err != nil {
		return err
	}
	switch err = check(); {
	case !errors.Is(err, factor.ErrWrongCode):
		s.refundCode(ctx, env, limits, err == nil)
	case number == core.MaxDenials:
		return errTooManyDenials.Because("%w", err)
	}
	return err
}

// refundCode uncounts a code that was not wrong. A right one also clears the short window, but
// not the day's, where a stranger's guesses stay. A failure must not lose the new session.
func (s *Service) refundCode(ctx context.Context, env *live.Env, limits limit.Counters, right bool) {
	err := s.store.Tx(ctx, env.Name, func(tx store.Tx) error {
		if right {
			return errors.Join(limits[:1].Clear(tx), limits[1:].Refund(tx))
		}
		return limits.Refund(tx)
	})
	if err != nil {
		s.logger.Warn("cannot remove a correct code from the count of wrong codes", "env", env.Name, "error", err)
	}
}
