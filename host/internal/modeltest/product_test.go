package modeltest

// This file has every use of the host's own types. The others speak HTTP, or call nodetest.

import (
	"errors"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/audit"
	credentials "github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/rotation"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

// ask presents a credential to an app as an open stream does, which is no use of it.
func (w *world) ask(n *nodetest.Node, c credential) string {
	ctx, app := w.t.Context(), near
	if c.wikiPort != 0 {
		app = wiki
	}
	caller, err := n.Credentials.ForApp(ctx, n.Env().App(app), c.header, w.now(), false)
	if c.kind == refreshToken {
		if caller, _, err = credentials.LoadRefreshToken(n.Store.Read(ctx, w.name), n.Env(), c.grant.refresh); err == nil {
			err = caller.Check(w.now())
		}
	}
	switch {
	case errors.Is(err, fault.ErrNotSignedIn):
		return refused
	case err != nil:
		return err.Error()
	}
	var factorAt time.Time
	if caller.FactorAt != 0 {
		factorAt = time.UnixMilli(caller.FactorAt)
	}
	return describe(caller.Account.Subject, caller.Identity.Groups, slices.Sorted(slices.Values(caller.Roles)), caller.Can, factorAt)
}

// createToken makes a token as the command does.
func (w *world) createToken(subject string, scopes []string, expiresIn string) (madeToken, error) {
	request := credentials.TokenRequest{Name: "t", Scopes: scopes, ExpiresIn: expiresIn, Service: true}
	made, err := w.node.Operator().CreateToken(w.t.Context(), subject, request, nil)
	return madeToken{ID: made.ID, Token: made.Secret, ExpiresAt: made.ExpiresAt}, err
}

func (w *world) revokeToken(n *nodetest.Node, id string) error {
	return n.Operator().Revoke(w.t.Context(), store.Tokens, id, "")
}

func (w *world) revokeAll(n *nodetest.Node, subject string, tokens bool) error {
	table := store.Sessions
	if tokens {
		table = store.Tokens
	}
	_, err := n.Operator().RevokeAll(w.t.Context(), table, subject)
	return err
}

func (w *world) setUserGroups(groups []string) error {
	_, err := w.node.Operator().EditUser(w.t.Context(), "staff", username, users.UserEdit{Groups: &groups})
	return err
}

// rotateRootKey acts as the command does, on another node. Without reseal, the command is interrupted.
func (w *world) rotateRootKey(reseal bool) error {
	root, _ := rotation.RootsOf(w.fresh.Store, w.fresh.Live, w.fresh.Env())
	if err := root.Rotate(w.t.Context(), audit.System); err != nil || !reseal {
		return err
	}
	_, err := root.Reseal(w.t.Context())
	return err
}

// noteTime is what a running node does each minute, without the sweep.
func (w *world) noteTime() error {
	_, err := w.node.Store.TrustedTime(w.t.Context())
	return err
}

func (w *world) verifyAuditLog() error {
	_, err := audit.Verify(w.t.Context(), w.fresh.Store, w.fresh.Env())
	return err
}
