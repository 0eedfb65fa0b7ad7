package adminpages

import (
	"maps"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/web"
)

const (
	appsPerPage = 100
	// peopleChecked bounds the work of listing who can enter each app.
	peopleChecked = 2000
)

type appView struct {
	*config.App
	// People are the accounts that may enter.
	People people
}

// people has the first few of some accounts, and counts the rest.
type people struct {
	Shown []*access.Principal
	More  int
}

func peopleWho(everyone []access.Principal, matches func(*access.Principal) bool) (found people) {
	seen := map[string]bool{}
	for i := range everyone {
		if who := &everyone[i]; !seen[who.Account.Subject] && matches(who) {
			if seen[who.Account.Subject] = true; len(found.Shown) < 12 {
				found.Shown = append(found.Shown, who)
			} else {
				found.More++
			}
		}
	}
	return found
}

type accessView struct {
	Apps  []appView
	Roles []roleView
	// Partial means that there are more identities than peopleChecked.
	Partial bool
	More    string
}

type roleView struct {
	*config.Role
	Name   string
	People people
}

func adminAppsPage(r *web.Request) error {
	stored, err := r.Store.Read(r.Ctx(), r.Env.Name).People(peopleChecked + 1)
	if err != nil {
		return err
	}
	shown := accessView{Partial: len(stored) > peopleChecked}
	var everyone []access.Principal
	for _, person := range stored {
		if who, refused := credential.CheckSignIn(r.Env, person, false); refused == nil {
			everyone = append(everyone, who)
		}
	}
	after := r.R.URL.Query().Get("after")
	apps := slices.DeleteFunc(r.Env.AllApps(), func(app *config.App) bool { return app.Name <= after })
	if len(apps) > appsPerPage {
		apps, shown.More = apps[:appsPerPage], r.Env.Base+"/admin/apps?after="+apps[appsPerPage-1].Name
	}
	for _, app := range apps {
		entering := peopleWho(everyone, func(who *access.Principal) bool { return who.Meets(&app.Allow) })
		shown.Apps = append(shown.Apps, appView{App: app, People: entering})
	}
	for _, name := range slices.Sorted(maps.Keys(r.Env.Roles)) {
		holders := peopleWho(everyone, func(who *access.Principal) bool { return slices.Contains(who.Roles, name) })
		shown.Roles = append(shown.Roles, roleView{Role: r.Env.Roles[name], Name: name, People: holders})
	}
	r.TabbedPage(reply.Page{Template: "admin-apps", Title: "Apps and roles", Data: shown})
	return nil
}
