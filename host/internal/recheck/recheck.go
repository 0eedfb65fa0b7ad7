// Package recheck asks providers again about the identities whose credentials are in use.
package recheck

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/registry"
)

const (
	// coolOff is how long a session is left alone after a call that got no prompt answer.
	// The IdP may still be working on it, and a second use of a refresh token ends the grant.
	coolOff = 30 * time.Second
	// promptly is how soon a failure must come for the IdP to be taken as done with the call.
	promptly  = time.Second
	awaitPoll = 20 * time.Millisecond
)

// errTryLater means that another recheck is under way, or that the answer was outdated when it came.
var errTryLater = errors.New("another recheck is under way")

// Await runs a caller's recheck if one is due, or waits for the one under way. It
// returns nil only if the caller is then still good. Call it before anything that
// can confer access, so that someone who has been removed cannot let themselves back in.
func (s *Service) Await(ctx context.Context, caller *credential.Caller) error {
	waiting, cancel := context.WithTimeout(ctx, s.live.Current().Config.Plugins.Timeout+time.Second)
	defer cancel()
	err := s.recheck(ctx, caller)
	for errors.Is(err, errTryLater) && waiting.Err() == nil {
		time.Sleep(awaitPoll)
		err = s.recheck(ctx, caller)
	}
	// Even after an error, as one of a linked identity's two providers may have refused.
	if _, refused := s.Reload(s.store.Read(ctx, caller.Env.Name), caller); refused != nil || err == nil {
		return refused
	}
	outage := fault.ErrUnavailable.Because("rechecking %s: %w", caller.Identity.Subject, err)
	outage.Message = "This needs your sign-in to be confirmed, and the provider is not answering. Try again shortly."
	if errors.Is(err, core.ErrMisconfigured) {
		outage.Message = "This needs your sign-in to be confirmed, and the provider is set up wrongly. Tell an administrator."
	}
	return outage
}

// Reload returns a caller as the database and the configuration have it now, or why it is not good.
func (s *Service) Reload(r store.Reader, caller *credential.Caller) (*credential.Caller, error) {
	env := s.live.Current().Envs[caller.Env.Name]
	if env == nil {
		return nil, fault.ErrNotSignedIn
	}
	reloaded, err := caller.Reload(r, env)
	if err != nil {
		return nil, err
	}
	return reloaded, reloaded.Check(env.Now())
}

// recheck asks about one session or token, if that is due.
func (s *Service) recheck(ctx context.Context, cached *credential.Caller) error {
	// The IdP may rotate its refresh token, so a recheck that has begun must store its result.
	ctx = context.WithoutCancel(ctx)
	snapshot := s.live.Acquire()
	defer snapshot.Release()
	env := snapshot.Envs[cached.Env.Name]
	if env == nil {
		return nil
	}
	caller, err := cached.Reload(s.store.Read(ctx, env.Name), env)
	switch now := env.Now(); {
	case errors.Is(err, fault.ErrNotSignedIn):
		return nil
	case err != nil:
		return err
	case caller.Resumable() != "":
		return s.recheckIdentity(ctx, env, caller.Resumable(), false)
	case caller.Check(now) != nil:
		return nil
	case now.Before(caller.RecheckDueAt()):
		cached.SetNextRecheck(caller.RecheckDueAt())
		return nil
	}

	remote := caller.Provider().Remote
	if err := remote.Configured(ctx); err != nil && !caller.IsLinked() {
		return err
	}
	if caller.IsLinked() || remote.Can(core.CanRefresh) {
		if err := s.lease(ctx, caller, snapshot.Config.Plugins.Timeout); err != nil {
			return err
		}
		if err := s.askProviders(ctx, caller); err != nil {
			return err
		}
	}
	cached.SetNextRecheck(env.Now().Add(env.Session.Refresh))
	return nil
}

// lease makes this the only recheck of the credential, on any node. A lease with
// more than coolOff to run belongs to a call that is still under way.
func (s *Service) lease(ctx context.Context, caller *credential.Caller, callTimeout time.Duration) error {
	now, length := caller.Env.Now(), 2*callTimeout+coolOff+10*time.Second
	switch left := caller.Credential.RecheckLease.Sub(now); {
	case left > 0 && left <= coolOff:
		return fmt.Errorf("the last recheck got no answer; the next is in %s", left.Round(time.Second))
	case left > 0 && left < length+time.Hour: // any more is from a wrong clock
		return errTryLater
	}
	var claimed bool
	err := s.store.Tx(ctx, caller.Env.Name, func(tx store.Tx) (err error) {
		claimed, err = tx.ClaimRecheck(caller.Table(), caller.Credential, now.Add(length))
		return err
	})
	if err == nil && !claimed {
		return errTryLater
	}
	return err
}

func (s *Service) askProviders(ctx context.Context, caller *credential.Caller) error {
	env, began := caller.Env, time.Now()
	// The first identity's provider can close an account that is only ever entered through a
	// linked identity. It is asked first, so that an outage of the other cannot prevent that.
	var firstErr error
	if caller.IsLinked() {
		firstErr = s.recheckIdentity(ctx, env, caller.Account.Subject, false)
	}

	r, old := s.store.Read(ctx, env.Name), account.ForProvider(caller.Identity)
	var err error
	if caller.SessionID() != "" {
		old, err = account.SessionIdentity(r, caller)
	}
	var reply providerReply
	if err == nil {
		reply, err = s.ask(ctx, env, caller.Identity, old)
	}
	if errors.Is(err, store.ErrNotFound) {
		return nil // the session has ended meanwhile
	}
	if err != nil {
		var until time.Time
		if len(old.Private) > 0 && (registry.IsFault(err) || time.Since(began) > promptly) {
			until = env.Now().Add(coolOff)
		}
		return errors.Join(err, firstErr, s.store.Tx(ctx, env.Name, func(tx store.Tx) error {
			return tx.SetRecheckLease(caller.Table(), caller.Credential.ID, until)
		}))
	}

	var used bool
	err = s.store.ExclusiveTx(ctx, env.Name, func(tx *store.ExclusiveTx) (err error) {
		if used, err = s.record(tx, env, reply); err != nil {
			return err
		}
		if err := updateSession(tx, caller, reply); err != nil {
			return err
		}
		if !used || firstErr != nil {
			return tx.SetRecheckLease(caller.Table(), caller.Credential.ID, time.Time{})
		}
		return tx.FinishRecheck(caller.Table(), caller.Credential.ID, caller.Revision())
	})
	if err == nil && !used {
		err = errTryLater
	}
	return errors.Join(err, firstErr)
}

// updateSession applies the part of a reply that is about one session: its new
// refresh token, or its end. An API token has no session at the IdP.
func updateSession(tx *store.ExclusiveTx, caller *credential.Caller, reply providerReply) error {
	id, refusal := caller.SessionID(), reply.refusal
	if refusal == nil && reply.Identity.Authority != caller.Identity.Authority {
		refusal = core.Deniedf("the provider now has another authority")
	}
	switch {
	case id == "" || errors.Is(refusal, errors.ErrUnsupported) || deniesPerson(refusal):
		return nil
	case refusal == nil:
		return tx.SetIdPState(id, account.SealIdPState(caller.Env, reply.Provider, id, reply.Identity))
	}
	session := credential.Subject{Account: caller.Account.Subject, ID: id}
	if deleted, err := credential.EndAccess(tx, caller.Env, audit.System, session, credential.SessionEnded); err != nil || deleted == 0 {
		return err
	}
	event := audit.Event{Action: audit.LogoutByIdP, Subject: caller.Account.Subject, Detail: "login " + id + ": " + refusal.Error()}
	return audit.Append(tx, caller.Env, audit.System, event)
}
