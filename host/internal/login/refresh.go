package login

import (
	"context"
	"errors"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// leaseMargin covers the database work around a call to the provider.
const leaseMargin = 30 * time.Second

func (s *Service) refresh(ctx context.Context, caller *session.Caller) error {
	snapshot := s.live.Acquire()
	defer snapshot.Release()
	env := snapshot.Envs[caller.Env.Name]
	if env == nil || env.Provider(caller.Identity.Provider) == nil {
		return nil
	}
	r := refreshing{store: s.store, env: env, provider: env.Provider(caller.Identity.Provider), caller: caller}
	linked := caller.Identity.Subject != caller.Account.Subject
	if err := r.provider.Remote.Configured(ctx); err != nil && !linked {
		return err
	}
	if linked || r.provider.Remote.Can(core.CanRefresh) {
		claimed, err := r.claim(ctx, snapshot.Config.Plugins.Timeout+leaseMargin)
		if err != nil || !claimed {
			return err
		}
		err = r.askOwnProvider(ctx)
		// An outage at one provider must not keep the other from closing the account.
		if linked {
			err = errors.Join(err, r.askCanonicalProvider(ctx))
		}
		if err != nil {
			return err
		}
	}
	caller.RefreshAfter(time.Now().Add(env.Session.Refresh))
	return nil
}

// refreshing is one refresh of one login or token.
type refreshing struct {
	store    *store.Store
	env      *live.Env
	provider *live.Provider
	caller   *session.Caller
}

func (r refreshing) claim(ctx context.Context, lease time.Duration) (claimed bool, err error) {
	now := store.Now()
	err = r.store.Update(ctx, r.env.Name, func(b store.Batch) (err error) {
		claimed, err = b.ClaimRefresh(r.caller.Kind(), r.caller.Credential.ID, r.provider.Revision,
			now.Add(-r.env.Session.Refresh), now.Add(lease))
		return err
	})
	return claimed, err
}

// askOwnProvider leaves the lease to run out after an outage. The IdP may still be
// working on the call, and a second use of a refresh token would end the grant.
func (r refreshing) askOwnProvider(ctx context.Context) error {
	login := r.caller.LoginID()
	asked := account.ForProvider(r.caller.Identity)
	if login != "" {
		var err error
		if asked, err = storedIdentity(r.store.Read(ctx, r.env.Name), r.caller); err != nil {
			return ignoreNotFound(err)
		}
	}
	// An identity that an operator added for a service may be one that the provider never knew.
	id, verdict := core.Identity{}, errors.ErrUnsupported
	if !r.caller.Identity.ConfirmedAt.IsZero() {
		id, verdict = r.provider.Remote.Refresh(ctx, asked)
	}
	if verdict != nil && !errors.Is(verdict, core.ErrDenied) && !errors.Is(verdict, errors.ErrUnsupported) {
		return verdict
	}

	return ignoreNotFound(r.store.Write(ctx, r.env.Name, func(tx *store.Tx) error {
		// It may have been revoked, unlinked or merged meanwhile.
		holder, err := tx.Holder(r.caller.Kind(), r.caller.Credential.ID)
		if err != nil {
			return err
		}
		if err := tx.FinishRefresh(r.caller.Kind(), r.caller.Credential.ID, r.provider.Revision); err != nil {
			return err
		}
		switch {
		case errors.Is(verdict, core.ErrGone):
			return r.gone(tx, holder, verdict)
		case errors.Is(verdict, core.ErrDenied):
			return r.refused(tx, holder, verdict.Error())
		case errors.Is(verdict, errors.ErrUnsupported):
			return nil
		case id.Authority != holder.Identity.Authority:
			return r.refused(tx, holder, "the provider now has another authority")
		}
		return r.confirmed(tx, holder, id)
	}))
}

func (r refreshing) confirmed(tx *store.Tx, holder store.Person, id core.Identity) error {
	arrival, err := account.Arrive(tx.Reader, r.provider.ID, id)
	if err != nil {
		return err
	}
	arrival.Account.Suspended = holder.Account.Suspended // only a sign-in lifts that
	if err := arrival.Save(tx); err != nil {
		return err
	}
	if login := r.caller.LoginID(); login != "" {
		return tx.SetIdPState(login, sealIdPState(r.env, r.provider.ID, login, id))
	}
	return nil
}

// refused ends a login. A token has no session at the IdP for a refusal to be about.
func (r refreshing) refused(tx *store.Tx, holder store.Person, why string) error {
	login := r.caller.LoginID()
	if login == "" {
		return nil
	}
	if _, err := tx.Delete(store.Logins, holder.Account.Subject, login); err != nil {
		return err
	}
	event := audit.Event{Action: "logout.by_idp", Subject: holder.Account.Subject, Detail: "login " + login + ": " + why}
	return audit.Append(tx, r.env, audit.System, event)
}

// gone ends an identity's logins. If it created the account, that is suspended,
// which closes the linked identities too; otherwise its own tokens are.
func (r refreshing) gone(tx *store.Tx, person store.Person, verdict error) error {
	if _, err := tx.DeleteThrough(store.Logins, person.Identity); err != nil {
		return err
	}
	event := audit.Event{Action: "identity.gone", Subject: person.Account.Subject, Detail: person.Identity.Subject + ": " + verdict.Error()}
	if person.Identity.Subject == person.Account.Subject {
		event.Action, person.Account.Suspended = "account.suspended", true
	} else {
		person.Identity.ConfirmedAt = store.Disowned
	}
	if err := (account.Arrival{Person: person}).Save(tx); err != nil {
		return err
	}
	return audit.Append(tx, r.env, audit.System, event)
}

// askCanonicalProvider lets a directory close an account that is only ever
// entered through a linked identity.
func (r refreshing) askCanonicalProvider(ctx context.Context) error {
	canonical, err := r.store.Read(ctx, r.env.Name).Person(r.caller.Account.Subject)
	if err != nil {
		return ignoreNotFound(err)
	}
	provider := r.env.Provider(canonical.Identity.Provider)
	if provider == nil || canonical.Identity.ConfirmedAt.IsZero() || !provider.Can(ctx, core.CanRefresh) {
		return nil
	}
	_, verdict := provider.Remote.Refresh(ctx, account.ForProvider(canonical.Identity))
	if !errors.Is(verdict, core.ErrGone) {
		return nil
	}
	return ignoreNotFound(r.store.Write(ctx, r.env.Name, func(tx *store.Tx) error {
		person, err := tx.Person(canonical.Identity.Subject)
		if err != nil {
			return err
		}
		return r.gone(tx, person, verdict)
	}))
}

func ignoreNotFound(err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	return err
}
