package issuer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const codeLife = time.Minute

// code is the content of an authorization code. Like a hand-off code it is sealed, and nothing is
// stored until it is redeemed.
type code struct {
	store.Approval
	ClientID string `json:"c"`
	// Redirect is the digest of the redirect URI.
	Redirect  string   `json:"r"`
	Challenge string   `json:"p,omitempty"`
	Nonce     string   `json:"n,omitempty"`
	Scopes    []string `json:"o,omitempty"`
	ExpiresAt int64    `json:"e"`
}

// Authorize returns a code for the browser's session, which is nil if it has none. The error may be
// [ErrLoginRequired], [ErrFactorRequired] or [ErrConsentRequired]: the request can then be tried again.
func (s *Service) Authorize(
	ctx context.Context, env *live.Env, req Request, session *credential.Caller, visitor Visitor, confirmed bool,
) (string, error) {
	client := req.client
	switch {
	case session == nil || session.Credential.CreatedAt.UnixMilli() < req.SignedInSince:
		return "", ErrLoginRequired
	case req.Sub != "" && req.Sub != subjectOf(client, session.Account):
		return "", ErrLoginRequired.Because("client %s: id_token_hint names someone other than %s", client.ID, session.Account.Subject)
	}
	approval, err := s.approve(ctx, client, session, visitor)
	if err != nil {
		return "", err
	}
	if slices.Contains(req.Scopes, scopeOffline) {
		if err := s.checkAccountFactor(ctx, session); err != nil {
			return "", err
		}
	}
	// Any program on the person's machine can claim to be a public client there.
	if !confirmed && (req.Confirm || client.IsPublic() && !hasScheme(req.RedirectURI, "https")) {
		return "", ErrConsentRequired
	}
	return seal(env, keys.Code, code{
		Approval: approval, ClientID: client.ID, Redirect: digest(req.RedirectURI), Challenge: req.Challenge,
		Nonce: req.Nonce, Scopes: req.Scopes, ExpiresAt: env.Now().Add(codeLife).UnixMilli(),
	})
}

// checkAccountFactor is for a grant that outlasts the session, or goes to another device. Like an API
// token, it needs the account's second factor, even if the client demands none.
func (s *Service) checkAccountFactor(ctx context.Context, session *credential.Caller) error {
	err := factor.CheckProved(s.Store.Read(ctx, session.Env.Name), session)
	if errors.Is(err, access.ErrFactorRequired) {
		return ErrFactorRequired
	}
	return err
}

// approve checks that a session may sign in to a client: from the visitor's address, and from any
// other that is given.
func (s *Service) approve(
	ctx context.Context, client *live.Client, session *credential.Caller, visitor Visitor, alsoFrom ...string,
) (store.Approval, error) {
	session, err := s.awaitRecheck(ctx, session)
	if errors.Is(err, fault.ErrNotSignedIn) {
		return store.Approval{}, refuseAs(ErrLoginRequired, err)
	}
	if err != nil {
		return store.Approval{}, err
	}
	approval := store.Approval{Session: session.SessionID(), FactorAt: session.FactorAt, Address: visitor.Actor("").Address}
	for _, address := range append(alsoFrom, approval.Address) {
		switch err := s.decide(client, session, address); {
		case errors.Is(err, access.ErrFactorRequired):
			return store.Approval{}, ErrFactorRequired
		case err != nil:
			s.reportRefusal(ctx, client, session, visitor, err)
			return store.Approval{}, refuseAs(errNotAllowed, err)
		}
	}
	return approval, nil
}
