package web

import (
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

type (
	byApp struct {
		App string `json:"app"`
	}
	disconnectInput struct {
		ID      string `json:"id,omitempty"`
		Subject string `json:"subject,omitempty"`
		// App narrows Subject.
		App string `json:"app,omitempty"`
	}
)

// clientOperations are about OpenID clients and people's grants to them.
func clientOperations() []operation {
	const get, post = http.MethodGet, http.MethodPost
	return []operation{
		op(post, "/account/connected-apps/revoke", permission.Self, "Revoke all your sign-ins to one app", disconnectOwn),
		op(get, "/admin/clients", permission.Read, "Show the settings to enter in OpenID clients",
			func(r *request, _ nothing) (config.IssuerSettings, error) { return r.Env.IssuerSettings(), nil }),
		op(get, "/admin/connected-apps", permission.Read, "List sign-ins to OpenID clients", listing(account.Manager.ClientGrants)),
		op(post, "/admin/connected-apps/revoke", permission.Manage, "Revoke one sign-in to a client, or all of an account's", disconnect),
	}
}

func disconnectOwn(r *request, in byApp) (counted, error) {
	if in.App == "" {
		return counted{}, fault.Invalid("app", "Name the app.")
	}
	ended, err := r.accounts().Disconnect(r.ctx(), r.caller.Account.Subject, in.App)
	return counted{ended}, err
}

func disconnect(r *request, in disconnectInput) (counted, error) {
	switch {
	case (in.ID == "") == (in.Subject == "") || in.ID != "" && in.App != "":
		return counted{}, fault.Invalid("id", "Give either an id, or a subject and perhaps an app.")
	case in.ID != "":
		return counted{1}, r.accounts().RevokeClientGrant(r.ctx(), in.ID)
	}
	ended, err := r.accounts().Disconnect(r.ctx(), in.Subject, in.App)
	return counted{ended}, err
}

func clientsPage(r *request) error {
	if err := r.authorize(permission.Read); err != nil {
		return err
	}
	r.tabbedPage("/admin/clients", reply.Page{Template: "admin-clients", Title: "OpenID clients", Data: r.Env.IssuerSettings()})
	return nil
}
