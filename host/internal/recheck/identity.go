package recheck

import (
	"context"
	"errors"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const identitiesPerPage = 200

// providerReply is a provider's answer about an identity, or its refusal.
type providerReply struct {
	account.Answer
	// refusal is nil, a denial, or errors.ErrUnsupported.
	refusal error
}

// deniesPerson reports whether an error is about the person, and not just one of their sessions.
func deniesPerson(err error) bool {
	failure, _ := errors.AsType[*core.Error](err)
	return errors.Is(err, core.ErrGone) || errors.Is(err, core.ErrDenied) && failure != nil && failure.Subject != ""
}

// ask returns an error only for an outage.
func (s *Service) ask(ctx context.Context, env *live.Env, stored identity.Identity, old core.Identity) (providerReply, error) {
	reply := providerReply{Answer: account.Answer{Provider: stored.Provider, Identity: old}, refusal: errors.ErrUnsupported}
	provider := env.Provider(stored.Provider)
	// An identity that an operator added for a service may be one that the provider never knew.
	if provider == nil || stored.ConfirmedAt.IsZero() {
		return reply, nil
	}
	var err error
	if reply.Asked, err = s.store.Read(ctx, env.Name).Timestamp(); err != nil {
		return reply, err
	}
	fresh, err := provider.Remote.Refresh(ctx, old)
	if err != nil && !errors.Is(err, core.ErrDenied) && !errors.Is(err, errors.ErrUnsupported) {
		return reply, err
	}
	if reply.refusal = err; err == nil {
		reply.Answer = account.NewAnswer(env, provider, fresh, reply.Asked, s.logger)
	}
	return reply, nil
}

// record stores what a reply says about the person. It reports false if the reply was outdated.
func (s *Service) record(tx *store.ExclusiveTx, env *live.Env, reply providerReply) (used bool, err error) {
	switch {
	case errors.Is(reply.refusal, errors.ErrUnsupported):
		return true, nil
	case !s.inForce(env, reply.Provider):
		return false, nil
	case reply.refusal == nil:
		return reply.Record(tx, env)
	case deniesPerson(reply.refusal):
		return true, account.Denial{Subject: reply.Subject(), Asked: reply.Asked, Err: reply.refusal}.Record(tx, env)
	}
	return true, nil
}

// inForce reports whether a provider still has the configuration that it has in env.
func (s *Service) inForce(env *live.Env, provider string) bool {
	current := s.live.Current().Envs[env.Name]
	return current != nil && current.Provider(provider) != nil && current.Provider(provider).Revision == env.Provider(provider).Revision
}

// recheckIdentity asks about an identity without any one session's refresh token, so it
// needs no lease. With onlyChanges, an answer that changes nothing is not written.
func (s *Service) recheckIdentity(ctx context.Context, env *live.Env, subject string, onlyChanges bool) error {
	person, err := s.store.Read(ctx, env.Name).Person(subject)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	reply, err := s.ask(ctx, env, person.Identity, account.ForProvider(person.Identity))
	switch {
	case err != nil:
		return err
	case reply.refusal != nil && !deniesPerson(reply.refusal):
		return nil
	case onlyChanges && errors.Is(reply.refusal, core.ErrGone) && person.Absent():
		return nil
	case onlyChanges && reply.refusal == nil && !person.Absent() && reply.Matches(person.Identity):
		return nil
	}
	var used bool
	err = s.store.ExclusiveTx(ctx, env.Name, func(tx *store.ExclusiveTx) (err error) {
		used, err = s.record(tx, env, reply)
		return err
	})
	if err == nil && !used {
		return errTryLater
	}
	return err
}

// RecheckHolders asks a provider who now holds the subjects that can pass to someone
// else, such as the names in a users file. So a removal, a return or a namesake is
// noticed without waiting for a request. It stops if the provider is edited again.
func (s *Service) RecheckHolders(ctx context.Context, env *live.Env, provider string, onlyAbsent bool) {
	for after := ""; ; {
		page := store.Page{After: after, Limit: identitiesPerPage}
		subjects, err := s.store.Read(ctx, env.Name).SubjectsWithGeneration(provider, onlyAbsent, page)
		for i := 0; err == nil && i < len(subjects); i++ {
			if ctx.Err() != nil || !s.inForce(env, provider) {
				return
			}
			if err = s.recheckIdentity(ctx, env, subjects[i], true); errors.Is(err, errTryLater) {
				err = nil
			}
		}
		if err != nil && ctx.Err() == nil && s.inForce(env, provider) {
			s.logger.Warn("cannot recheck a provider's users; each is rechecked when next used",
				"env", env.Name, "provider", provider, "error", err)
		}
		if err != nil || len(subjects) < identitiesPerPage {
			return
		}
		after = subjects[len(subjects)-1]
	}
}
