package web

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

const usersPerPage = 100

// userProviders lists the providers that keep users.
func (r *request) userProviders() (able []*live.Provider) {
	for _, configured := range r.Env.Providers {
		if provider := r.Env.Provider(configured.ID); provider.Remote.Can(core.CanManageUsers) {
			able = append(able, provider)
		}
	}
	return able
}

type usersView struct {
	pageState
	Providers    []*live.Provider
	Provider     *live.Provider
	Users        []account.ListedUser
	Search, More string
}

func usersPage(r *request) error {
	if err := r.authorize(permission.Read); err != nil {
		return err
	}
	query := r.R.URL.Query()
	shown := usersView{pageState: r.pageState(), Providers: r.userProviders(), Search: strings.TrimSpace(query.Get("search"))}
	id := query.Get("provider")
	if id == "" && len(shown.Providers) > 0 {
		id = shown.Providers[0].ID
	}
	users, err := r.accounts().Users(r.ctx(), id)
	if err != nil {
		return err
	}
	slices.SortFunc(users, func(a, b account.ListedUser) int { return strings.Compare(a.Subject, b.Subject) })
	shown.Provider, shown.Users = r.Env.Provider(id), slices.DeleteFunc(users, func(u account.ListedUser) bool {
		text := strings.ToLower(strings.Join(append([]string{u.Username, u.Name, u.Email}, u.Groups...), "\n"))
		return u.Subject <= query.Get("after") || !strings.Contains(text, strings.ToLower(shown.Search))
	})
	if len(shown.Users) > usersPerPage {
		shown.Users = shown.Users[:usersPerPage]
		next := url.Values{"provider": {id}, "search": {shown.Search}, "after": {shown.Users[usersPerPage-1].Subject}}
		shown.More = r.Env.Base + "/admin/users?" + next.Encode()
	}
	r.tabbedPage("/admin/users", reply.Page{Template: "admin-users", Title: "Users", Data: shown, Script: true})
	return nil
}

type userView struct {
	pageState
	account.ListedUser
	Provider *live.Provider
	// Editable is false for a plugin that can only add and remove.
	Editable, HasAccount bool
}

func userPage(r *request) error {
	if err := r.authorize(permission.Read); err != nil {
		return err
	}
	r.links = []reply.Link{{Label: "All users", URL: r.Env.Base + "/admin/users"}}
	query := r.R.URL.Query()
	user, err := r.accounts().User(r.ctx(), query.Get("provider"), query.Get("username"))
	if err != nil {
		return err
	}
	id, _, _ := strings.Cut(user.Subject, ":")
	shown := userView{pageState: r.pageState(), ListedUser: user, Provider: r.Env.Provider(id)}
	_, err = r.web.Store.Read(r.ctx(), r.Env.Name).Person(user.Subject)
	shown.HasAccount, shown.Editable = err == nil, shown.Provider.Remote.Can(core.CanEditUsers)
	r.tabbedPage("/admin/users", reply.Page{Template: "admin-user", Title: cmp.Or(user.Name, user.Username), Data: shown})
	return nil
}

// addAccount keeps the page's form from being mistaken for adding a user. The API still takes any
// subject, since a service's identity needs no user.
func addAccount(r *request, in bySubject) error {
	id, name, _ := strings.Cut(in.Subject, ":")
	if provider := r.Env.Provider(id); r.R.PostForm.Has("back") && provider != nil && provider.Remote.Can(core.CanManageUsers) {
		if _, err := r.accounts().User(r.ctx(), id, name); err != nil && fault.Of(err).Status == http.StatusNotFound {
			return fault.Invalid("subject", "There is no user %.100q. To add someone who signs in with a password, go to Users.", name)
		}
	}
	return r.accounts().Add(r.ctx(), in.Subject)
}

type inviteView struct {
	Token, Username string
	Provider        *live.Provider
}

// invitePage lets the holder of a link set a password. Opening it spends nothing, as a mail scanner may.
func invitePage(r *request) error {
	if err := cmp.Or(r.parseForm(), checkOrigin(r.R, r.Env)); err != nil {
		return err
	}
	token, status := r.R.Form.Get("token"), http.StatusOK
	invited, err := account.FindInvite(r.web.Store.Read(r.ctx(), r.Env.Name), token)
	provider := r.Env.Provider(invited.Provider)
	if err != nil || provider == nil {
		return cmp.Or[error](err, account.ErrBadInvite)
	}
	page := reply.Page{Template: "invite", Title: "Choose your password", Script: true, Data: inviteView{token, invited.Username, provider}}
	if r.R.Method == http.MethodPost {
		manager := account.Manager{Store: r.web.Store, Env: r.Env, Actor: r.visitor().Actor("")}
		err := manager.AcceptInvite(r.ctx(), token, r.R.PostForm.Get("password"))
		if err == nil {
			r.Message(status, "Your password is set", reply.Message{
				Text:  "You can now sign in as " + invited.Username + ".",
				Links: []reply.Link{{Label: "Sign in", URL: r.loginURL(provider.ID, r.Env.Base+appsPath, true)}},
			})
			return nil
		}
		if status = fault.Of(err).Status; status != http.StatusBadRequest {
			return err
		}
		page.Posted = &reply.Posted{Path: account.InviteRoute, Field: "password", Problem: sentence(r.LogRefusal(err).Message)}
	}
	r.Page(status, page)
	return nil
}
