package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// ClientGrants lists one account's sign-ins to OpenID clients, or everyone's.
func (m Manager) ClientGrants(ctx context.Context, q Query) (List[store.ClientGrant], error) {
	return credentials(m.Store.Read(ctx, m.Env.Name), q, store.Reader.ClientGrants, func(g store.ClientGrant) string { return g.ID })
}

// Disconnect revokes an account's grants to one client, or to all if app is empty, and counts them.
// Clients that take back-channel logouts are told.
func (m Manager) Disconnect(ctx context.Context, subject, app string) (ended int64, err error) {
	if err := CheckText("app", app); err != nil {
		return 0, err
	}
	err = m.edit(ctx, subject, func(c Tx) error {
		if ended, err = c.End(credential.Subject{Client: app}, credential.Disconnected); err != nil {
			return err
		}
		if ended == 0 && app != "" {
			return fault.NotFound("No app named %q is connected to %s.", app, c.Account.Subject)
		}
		return c.Record(audit.ClientRevoked, fmt.Sprintf("%s (%d)", cmp.Or(app, "all"), ended))
	})
	return ended, err
}

// RevokeClientGrant is Disconnect for one grant.
func (m Manager) RevokeClientGrant(ctx context.Context, id string) error {
	if err := CheckText("id", id); err != nil {
		return err
	}
	return m.Write(ctx, func(tx *store.ExclusiveTx) error {
		grant, err := tx.ClientGrant(id)
		if errors.Is(err, store.ErrNotFound) {
			return fault.NotFound("There is no sign-in to an app with the id %q.", id)
		}
		c := Tx{ExclusiveTx: tx, manager: m, Person: grant.Person}
		if err == nil {
			_, err = c.End(credential.Subject{ID: id}, credential.Disconnected)
		}
		if err != nil {
			return err
		}
		return c.Record(audit.ClientRevoked, grant.Client+" "+id)
	})
}
