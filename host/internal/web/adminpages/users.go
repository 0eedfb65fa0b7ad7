package adminpages

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/users"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/forms"
)

const usersPerPage = 100

type usersView struct {
	forms.State
	Providers    []*live.Provider
	Provider     *live.Provider
	Users        []users.ListedUser
	Search, More string
}

func usersPage(r *web.Request) error {
	query := r.R.URL.Query()
	shown := usersView{State: forms.StateOf(r), Providers: users.Providers(r.Env), Search: strings.TrimSpace(query.Get("search"))}
	id := query.Get("provider")
	if id == "" && len(shown.Providers) > 0 {
		id = shown.Providers[0].ID
	}
	listed, err := users.Manager{Manager: r.Accounts()}.Users(r.Ctx(), id)
	if err != nil {
		return err
	}
	slices.SortFunc(listed, func(a, b users.ListedUser) int { return strings.Compare(a.Subject, b.Subject) })
	shown.Provider, shown.Users = r.Env.Provider(id), slices.DeleteFunc(listed, func(u users.ListedUser) bool {
		text := strings.ToLower(strings.Join(append([]string{u.Username, u.Name, u.Email}, u.Groups...), "\n"))
		return u.Subject <= query.Get("after") || !strings.Contains(text, strings.ToLower(shown.Search))
	})
	if len(shown.Users) > usersPerPage {
		shown.Users = shown.Users[:usersPerPage]
		next := url.Values{"provider": {id}, "search": {shown.Search}, "after": {shown.Users[usersPerPage-1].Subject}}
		shown.More = r.Env.Base + "/admin/users?" + next.Encode()
	}
	r.TabbedPage(reply.Page{Template: "admin-users", Title: "Users", Data: shown, Script: true})
	return nil
}

type userView struct {
	forms.State
	users.ListedUser
	Provider *live.Provider
	// Editable is false for a plugin that can only add and remove.
	Editable, HasAccount bool
}

func userPage(r *web.Request) error {
	r.Links = []reply.Link{{Label: "All users", URL: r.Env.Base + "/admin/users"}}
	query := r.R.URL.Query()
	user, err := users.Manager{Manager: r.Accounts()}.User(r.Ctx(), query.Get("provider"), query.Get("username"))
	if err != nil {
		return err
	}
	id, _, _ := strings.Cut(user.Subject, ":")
	shown := userView{State: forms.StateOf(r), ListedUser: user, Provider: r.Env.Provider(id)}
	_, err = r.Store.Read(r.Ctx(), r.Env.Name).Person(user.Subject)
	shown.HasAccount, shown.Editable = err == nil, shown.Provider.Remote.Can(core.CanEditUsers)
	r.TabbedPage(reply.Page{Template: "admin-user", Title: cmp.Or(user.Name, user.Username), Data: shown})
	return nil
}
