// Package accountpages owns the pages about one's own account.
package accountpages

import (
	"net/http"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/users"
	"github.com/foyer-auth/foyer/host/internal/web"
)

const appsPath = "/account/apps"

// Routes are in the order of their tabs.
func Routes() []web.Route {
	const get = http.MethodGet
	return []web.Route{
		{Method: get, Path: appsPath, Needs: permission.Self, Handle: appsPage, Tab: "Your apps"},
		{Method: get, Path: "/{$}", Needs: permission.Self, Handle: appsPage, Under: appsPath},
		{Method: get, Path: "/account", Needs: permission.Self, Handle: accountPage, Tab: "Your account", HasForms: true},
		web.Get(users.InviteRoute, permission.Anyone, invitePage),
		web.Post(users.InviteRoute, permission.Anyone, invitePage),
	}
}

func appsPage(r *web.Request) error {
	apps := slices.DeleteFunc(r.Env.AllApps(), func(app *config.App) bool {
		return app.Home() == "" || !r.Caller.MayEnter(app, r.Snapshot.NetworkAddress(r.R))
	})
	r.TabbedPage(reply.Page{Template: "apps", Title: "Your apps", Data: apps})
	return nil
}
