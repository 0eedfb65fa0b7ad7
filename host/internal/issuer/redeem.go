package issuer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// maxGrants bounds one identity's grants to one client. A new one displaces the least recently used.
	maxGrants = 100
	// offlineLife is how long an offline grant lasts after its last refresh.
	offlineLife = 90 * 24 * time.Hour
)

// redemption is an authorization code or a device code that its own client has presented.
type redemption struct {
	// grantID follows from the code, so that a second use finds what the first gave.
	grantID   string
	approval  store.Approval
	scopes    []string
	expiresAt time.Time
	// spend settles a race: it fails with [credential.ErrSpent] for all but one caller.
	spend func(store.Tx) error
}

// redeem spends a code and stores the grant that it gives.
func (t tokenRequest) redeem(ctx context.Context, r redemption) (granted, error) {
	caller, err := credential.LoadCode(t.Store.Read(ctx, t.env.Name), t.env, r.approval, r.expiresAt)
	if err == nil {
		caller, err = t.awaitRecheck(ctx, caller)
	}
	var g granted
	if err == nil {
		err = t.Store.OptimisticTx(ctx, t.env.Name, func(tx *store.ExclusiveTx) (err error) {
			g, err = t.addGrant(tx, r, caller)
			return err
		})
	}
	if errors.Is(err, credential.ErrSpent) {
		return granted{}, errInvalidGrant.Because("the code was used before")
	}
	if err != nil {
		return granted{}, refuseAs(errInvalidGrant, err)
	}
	t.Metrics.ClientSignIn(t.env.Name, t.client.ID, "success")
	t.Logger.Info("signed in to a client", "env", t.env.Name, "client", t.client.ID, "subject", g.caller.Account.Subject,
		"address", r.approval.Address, "request_id", t.visitor.Reference)
	return g, nil
}

func (t tokenRequest) addGrant(tx *store.ExclusiveTx, r redemption, caller *credential.Caller) (granted, error) {
	if err := r.spend(tx.Tx); err != nil {
		return granted{}, err
	}
	// Under the lock, so that no grant is made after the access that it rests on has ended.
	caller, err := t.Rechecks.Reload(tx.Reader, caller)
	if err != nil {
		return granted{}, err
	}
	if err := t.decide(t.client, caller, r.approval.Address); err != nil {
		return granted{}, err
	}

	session, subject, now, secret := caller.Credential, caller.Account.Subject, tx.Now(), keys.Random()
	grant := store.ClientGrant{
		// It takes over the session's last recheck, so that making a grant postpones none.
		Credential: store.Credential{
			ID: r.grantID, Hash: store.NewCredential(secret).Hash, Identity: session.Identity, Methods: session.Methods,
			CreatedAt: now, UsedAt: now, ExpiresAt: session.ExpiresAt,
			RecheckedAt: session.RecheckedAt, RecheckedRevision: session.RecheckedRevision,
		},
		Client: t.client.ID, Scopes: append([]string{}, r.scopes...), Offline: slices.Contains(r.scopes, scopeOffline),
		SID: session.ID, AuthTime: session.CreatedAt, Address: r.approval.Address, Salt: []byte(keys.Random()),
	}
	if grant.Offline {
		grant.ExpiresAt = now.Add(offlineLife)
	}
	if err := tx.AddClientGrant(subject, grant, maxGrants); err != nil {
		return granted{}, err
	}
	if t.client.BackchannelLogoutURI != "" {
		if err := tx.AddClientSession(session, t.client.ID, subjectOf(t.client, caller.Account)); err != nil {
			return granted{}, err
		}
	}
	detail := fmt.Sprintf("%s %s in login %s, for %s", t.client.ID, grant.ID, session.ID, strings.Join(grant.Scopes, " "))
	actor := audit.Actor{Name: subject, Address: r.approval.Address, Reference: t.visitor.Reference}
	err = audit.Append(tx, t.env, actor, audit.Event{Action: audit.ClientSignIn, Subject: subject, Detail: detail})
	return granted{caller: caller, grant: &grant, refresh: credential.RefreshToken{Secret: secret}, scopes: grant.Scopes}, err
}
