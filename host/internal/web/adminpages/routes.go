// Package adminpages owns the pages of administration.
package adminpages

import (
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/users"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// Routes are in the order of their tabs.
func Routes() []web.Route {
	const get, read = http.MethodGet, permission.Read
	hasUsers := func(env *live.Env) bool { return len(users.Providers(env)) > 0 }
	return []web.Route{
		{Method: get, Path: "/admin/users", Needs: read, Handle: usersPage, Tab: "Users", HasTab: hasUsers, HasForms: true},
		{Method: get, Path: "/admin/users/show", Needs: read, Handle: userPage, Under: "/admin/users", HasForms: true},
		{Method: get, Path: "/admin/accounts", Needs: read, Handle: accountsPage, Tab: "Accounts", HasForms: true},
		{Method: get, Path: "/admin/accounts/show", Needs: read, Handle: adminAccountPage, Under: "/admin/accounts", HasForms: true},
		{Method: get, Path: "/admin/apps", Needs: read, Handle: adminAppsPage, Tab: "Apps and roles"},
		{Method: get, Path: "/admin/clients", Needs: read, Handle: clientsPage, Tab: "Clients", HasTab: (*live.Env).IsIssuer},
		{Method: get, Path: "/admin", Needs: read, Handle: healthPage, Tab: "Providers"},
		{Method: get, Path: "/admin/explain", Needs: read, Handle: explainPage, Tab: "Explain"},
		{Method: get, Path: "/admin/audit", Needs: read, Handle: auditPage, Tab: "Audit log"},
	}
}

func clientsPage(r *web.Request) error {
	r.TabbedPage(reply.Page{Template: "admin-clients", Title: "OpenID clients", Data: r.Env.IssuerSettings()})
	return nil
}

func healthPage(r *web.Request) error {
	r.TabbedPage(reply.Page{Template: "admin-health", Title: "Providers", Data: r.Health(r.Env)})
	return nil
}
