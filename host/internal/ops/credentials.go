package ops

import (
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/store"
)

type (
	revokeInput struct {
		ID      string `json:"id,omitempty"`
		Subject string `json:"subject,omitempty"`
	}
	tokenInput struct {
		Subject string `json:"subject"`
		credential.TokenRequest
	}
	disconnectInput struct {
		ID      string `json:"id,omitempty"`
		Subject string `json:"subject,omitempty"`
		// App narrows Subject.
		App string `json:"app,omitempty"`
	}
)

var credentialOperations = []Operation{
	get("/admin/logins", permission.Read, "List sessions", method(account.Manager.Sessions)),
	post("/admin/logins/revoke", permission.Manage, "End one session, or all of an account's", revoke(store.Sessions)).
		asks("End %s?", "They can sign in again.").says("They are signed out."),
	get("/admin/tokens", permission.Read, "List API tokens", method(account.Manager.Tokens)),
	post("/admin/tokens/create", permission.Admin, "Make an API token for an identity",
		func(c *Call, in tokenInput) (account.NewToken, error) {
			return c.CreateToken(c.Ctx, in.Subject, in.TokenRequest, c.Caller)
		}).afterRecheck(),
	post("/admin/tokens/revoke", permission.Manage, "Revoke one API token, or all of an account's", revoke(store.Tokens)).
		asks("Revoke the token %s?", "Whatever uses it stops working.").says("The token is revoked."),
	get("/admin/connected-apps", permission.Read, "List sign-ins to OpenID clients", method(account.Manager.ClientGrants)),
	post("/admin/connected-apps/revoke", permission.Manage, "Revoke one sign-in to a client, or all of an account's", disconnect).
		asks("Revoke %s?", "They will have to sign in to it again.").says("The app's access is revoked."),
}

func revoke(table store.Table) func(*Call, revokeInput) (counted, error) {
	return func(c *Call, in revokeInput) (counted, error) {
		switch {
		case (in.ID == "") == (in.Subject == ""):
			return counted{}, fault.Invalid("id", "Give either an id or a subject.")
		case in.ID != "":
			return counted{1}, c.Revoke(c.Ctx, table, in.ID, "")
		}
		return count(c.RevokeAll(c.Ctx, table, in.Subject))
	}
}

func disconnect(c *Call, in disconnectInput) (counted, error) {
	switch {
	case (in.ID == "") == (in.Subject == "") || in.ID != "" && in.App != "":
		return counted{}, fault.Invalid("id", "Give either an id, or a subject and perhaps an app.")
	case in.ID != "":
		return counted{1}, c.RevokeClientGrant(c.Ctx, in.ID)
	}
	return count(c.Disconnect(c.Ctx, in.Subject, in.App))
}
