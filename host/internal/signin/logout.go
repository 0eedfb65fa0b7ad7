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
	"github.com/foyer-auth/foyer/host/internal/storage"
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
	session := credential.Subject{Account: subject, ID: caller.SessionID()}
	if _, err := credential.EndAccess(tx, caller.Env, visitor.Actor(subject), session, credential.SessionEnded); err != nil {
		return err
	}
	event := audit.Event{Action: audit.Logout, Subject: subject, Detail: "login " + caller.SessionID() + " " + why}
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
			if first, err := storage.RecordUse(tx.Tx, env.Keys, provider.ID, use); err != nil || !first {
				return cmp.Or[error](err, errBadLogout.Because("the message has been used before"))
			}
		}
		ending := idpLogout{tx, env, visitor.Actor(provider.ID)}
		if logout.Subject != "" && len(logout.SessionIDs) == 0 {
			return ending.endIdentity(provider.ID + ":" + logout.Subject)
		}
		return ending.endIdPSessions(provider.ID, logout)
	})
}

// idpLogout is the transaction that acts on an IdP's message.
type idpLogout struct {
	tx    *store.ExclusiveTx
	env   *live.Env
	actor audit.Actor
}

func (l idpLogout) end(subject credential.Subject) (int64, error) {
	return credential.EndAccess(l.tx, l.env, l.actor, subject, credential.IdPLogout)
}

func (l idpLogout) record(account, detail string) error {
	return audit.Append(l.tx, l.env, l.actor, audit.Event{Action: audit.LogoutByIdP, Subject: account, Detail: detail})
}

func (l idpLogout) endIdentity(subject string) error {
	// Even for an identity that is not known, a first sign-in may be under way.
	person, err := l.tx.Person(subject)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	ended, err := l.end(credential.Subject{Account: person.Account.Subject, Identity: subject})
	if err != nil || person.Account.Subject == "" {
		return err
	}
	return l.record(person.Account.Subject, fmt.Sprintf("all logins as %s (%d)", subject, ended))
}

func (l idpLogout) endIdPSessions(provider string, logout core.Logout) error {
	for _, id := range logout.SessionIDs {
		subject := credential.Subject{IdPSession: provider + ":" + id}
		if _, err := l.end(subject); err != nil {
			return err
		}
		sessions, err := l.tx.SessionsOfIdPSession(subject.IdPSession)
		if err != nil {
			return err
		}
		for _, session := range sessions {
			if logout.Subject != "" && session.Identity != provider+":"+logout.Subject {
				continue
			}
			subject.Account, subject.ID = session.Person.Account.Subject, session.ID
			if _, err := l.end(subject); err != nil {
				return err
			}
			if err := l.record(subject.Account, "login "+session.ID); err != nil {
				return err
			}
		}
	}
	return nil
}
