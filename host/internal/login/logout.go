package login

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Logout ends the caller's login, and then says how to visit the IdP, if at all.
func (s *Service) Logout(ctx context.Context, caller *session.Caller, visitor Visitor) (core.Redirect, error) {
	var id core.Identity
	var unreadable error
	err := s.store.Write(context.WithoutCancel(ctx), caller.Env.Name, func(tx *store.Tx) error {
		id, unreadable = storedIdentity(tx.Reader, caller)
		return endLogin(tx, caller, visitor, "signed out")
	})
	provider := caller.Provider()
	if err != nil || unreadable != nil || !provider.IdPLogout || !provider.Can(ctx, core.CanStartLogout) {
		return core.Redirect{}, err
	}
	visit, err := provider.Remote.LogoutURL(ctx, id)
	if err != nil {
		// The person is signed out here, whatever the IdP does.
		if !errors.Is(err, errors.ErrUnsupported) {
			s.logger.Warn("cannot sign out at the IdP", "env", caller.Env.Name, "provider", provider.ID,
				"error", err, "request_id", visitor.Reference)
		}
		return core.Redirect{}, nil
	}
	return visit, nil
}

func endLogin(tx *store.Tx, caller *session.Caller, visitor Visitor, why string) error {
	subject := caller.Account.Subject
	if _, err := tx.Delete(store.Logins, subject, caller.LoginID()); err != nil {
		return err
	}
	event := audit.Event{Action: "logout", Subject: subject, Detail: "login " + caller.LoginID() + " " + why}
	return audit.Append(tx, caller.Env, visitor.Actor(subject), event)
}

var errBadLogout = fault.New(http.StatusBadRequest, "invalid_logout", "The identity provider's logout message could not be verified.")

// ReceiveLogout has a provider judge its IdP's message, and ends the logins named.
func (s *Service) ReceiveLogout(
	ctx context.Context, env *live.Env, provider *live.Provider, cb core.Callback, visitor Visitor,
) (core.Redirect, error) {
	// One IdP sends everyone's logouts, so its address is not limited.
	leave, err := s.limits.logouts.join()
	if err != nil {
		return core.Redirect{}, err
	}
	defer leave()

	logout, err := provider.Remote.HandleLogout(ctx, cb)
	switch {
	case errors.Is(err, core.ErrInvalid), errors.Is(err, core.ErrDenied), errors.Is(err, errors.ErrUnsupported):
		return core.Redirect{}, errBadLogout.Because("%w", err)
	case err != nil:
		return core.Redirect{}, providerFault(provider, err)
	case logout.Subject == "" && len(logout.SessionIDs) == 0:
		return logout.Reply, nil
	}
	return logout.Reply, s.store.Write(context.WithoutCancel(ctx), env.Name, func(tx *store.Tx) error {
		record := func(account, detail string) error {
			return audit.Append(tx, env, visitor.Actor(provider.ID), audit.Event{Action: "logout.by_idp", Subject: account, Detail: detail})
		}
		if len(logout.SessionIDs) == 0 {
			return endSubject(tx, provider.ID+":"+logout.Subject, record)
		}
		return endSessions(tx, provider.ID, logout, record)
	})
}

func endSubject(tx *store.Tx, subject string, record func(account, detail string) error) error {
	person, err := tx.Person(subject)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	ended, err := tx.DeleteThrough(store.Logins, person.Identity)
	if err != nil {
		return err
	}
	return record(person.Account.Subject, fmt.Sprintf("all logins as %s (%d)", subject, ended))
}

func endSessions(tx *store.Tx, provider string, logout core.Logout, record func(account, detail string) error) error {
	for _, sessionID := range logout.SessionIDs {
		logins, err := tx.LoginsOfIdPSession(provider + ":" + sessionID)
		if err != nil {
			return err
		}
		for _, login := range logins {
			if logout.Subject != "" && login.Identity != provider+":"+logout.Subject {
				continue
			}
			account := login.Person.Account.Subject
			if _, err := tx.Delete(store.Logins, account, login.ID); err != nil {
				return err
			}
			if err := record(account, "login "+login.ID); err != nil {
				return err
			}
		}
	}
	return nil
}
