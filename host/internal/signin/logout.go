package signin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Logout ends the caller's session, and then says how to visit the IdP, if at all.
func (s *Service) Logout(ctx context.Context, caller *credential.Caller, visitor Visitor) (core.Redirect, error) {
	var id core.Identity
	var unreadable error
	err := s.store.ExclusiveTx(context.WithoutCancel(ctx), caller.Env.Name, func(tx *store.ExclusiveTx) error {
		id, unreadable = account.SessionIdentity(tx.Reader, caller)
		return endSession(tx, caller, visitor, "signed out")
	})
	provider := caller.Provider()
	if err != nil || unreadable != nil || provider == nil || !provider.IdPLogout || !provider.Can(ctx, core.CanStartLogout) {
		return core.Redirect{}, err
	}
	redirect, err := provider.Remote.LogoutURL(ctx, id)
	if err != nil {
		// The person is signed out here, whatever the IdP does.
		if !errors.Is(err, errors.ErrUnsupported) {
			s.logger.Warn("cannot sign out at the IdP", "env", caller.Env.Name, "provider", provider.ID,
				"error", err, "request_id", visitor.Reference)
		}
		return core.Redirect{}, nil
	}
	return redirect, nil
}

func endSession(tx *store.ExclusiveTx, caller *credential.Caller, visitor Visitor, why string) error {
	subject := caller.Account.Subject
	if _, err := tx.Delete(store.Sessions, subject, caller.SessionID()); err != nil {
		return err
	}
	event := audit.Event{Action: "logout", Subject: subject, Detail: "login " + caller.SessionID() + " " + why}
	return audit.Append(tx, caller.Env, visitor.Actor(subject), event)
}

var errBadLogout = fault.New(http.StatusBadRequest, "invalid_logout", "The identity provider's logout message could not be verified.")

// ReceiveLogout has a provider judge its IdP's message, and ends the sessions named.
func (s *Service) ReceiveLogout(
	ctx context.Context, env *live.Env, provider *live.Provider, cb core.Callback, visitor Visitor,
) (core.Redirect, error) {
	// One IdP sends everyone's logouts, so its address is not limited.
	release, err := provider.Logouts.Acquire()
	if err != nil {
		return core.Redirect{}, err
	}
	defer release()

	logout, uses, err := provider.Remote.HandleLogoutDeferred(ctx, cb)
	switch {
	case errors.Is(err, core.ErrInvalid), errors.Is(err, core.ErrDenied), errors.Is(err, errors.ErrUnsupported):
		return core.Redirect{}, errBadLogout.Because("%w", err)
	case err != nil:
		return core.Redirect{}, providerFault(provider, err)
	case logout.Subject == "" && len(logout.SessionIDs)+len(uses) == 0:
		return logout.Reply, nil
	}
	return logout.Reply, s.store.ExclusiveTx(context.WithoutCancel(ctx), env.Name, func(tx *store.ExclusiveTx) error {
		// The message is spent together with the sessions, so the IdP can send it again if this fails.
		for _, use := range uses {
			if first, err := env.RecordUse(tx.Tx, provider.ID, use); err != nil || !first {
				return cmp.Or[error](err, errBadLogout.Because("the message has been used before"))
			}
		}
		record := func(account, detail string) error {
			return audit.Append(tx, env, visitor.Actor(provider.ID), audit.Event{Action: "logout.by_idp", Subject: account, Detail: detail})
		}
		if logout.Subject != "" && len(logout.SessionIDs) == 0 {
			return endSessionsOfSubject(tx, provider.ID+":"+logout.Subject, record)
		}
		return endSessionsByIdPSession(tx, provider.ID, logout, record)
	})
}

func endSessionsOfSubject(tx *store.ExclusiveTx, subject string, record func(account, detail string) error) error {
	person, err := tx.Person(subject)
	if errors.Is(err, store.ErrNotFound) {
		return tx.Void(subject) // a first sign-in may be under way
	}
	if err != nil {
		return err
	}
	ended, err := tx.DeleteByIdentity(store.Sessions, person.Identity)
	if err != nil {
		return err
	}
	return record(person.Account.Subject, fmt.Sprintf("all logins as %s (%d)", subject, ended))
}

func endSessionsByIdPSession(tx *store.ExclusiveTx, provider string, logout core.Logout, record func(account, detail string) error) error {
	for _, sessionID := range logout.SessionIDs {
		if err := tx.VoidIdPSession(provider + ":" + sessionID); err != nil {
			return err
		}
		logins, err := tx.SessionsOfIdPSession(provider + ":" + sessionID)
		if err != nil {
			return err
		}
		for _, session := range logins {
			if logout.Subject != "" && session.Identity != provider+":"+logout.Subject {
				continue
			}
			account := session.Person.Account.Subject
			if _, err := tx.Delete(store.Sessions, account, session.ID); err != nil {
				return err
			}
			if err := record(account, "login "+session.ID); err != nil {
				return err
			}
		}
	}
	return nil
}
