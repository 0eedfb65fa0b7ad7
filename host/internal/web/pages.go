package web

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// pageState is what the account and administration pages share.
type pageState struct {
	// Back is the page that a form returns to. Done says what the form before has done.
	Back, Done          string
	MayManage, MayAdmin bool
}

func (r *request) pageState() pageState {
	query := r.R.URL.Query()
	done := formTexts[query.Get("done")].done
	query.Del("done")
	return pageState{
		Back:      strings.TrimPrefix(r.R.URL.Path, r.Env.URL.Path) + "?" + query.Encode(),
		Done:      done,
		MayManage: r.caller.Can(permission.Manage),
		MayAdmin:  r.caller.Can(permission.Admin),
	}
}

// tabbedPage sends a page with tabs, of which the one at tab is open.
func (r *request) tabbedPage(tab string, page reply.Page) {
	add := func(label, path string) {
		page.Nav = append(page.Nav, reply.Link{Label: label, URL: r.Env.Base + path, Current: path == tab})
	}
	add("Your apps", appsPath)
	add("Your account", "/account")
	if r.caller.Can(permission.Read) {
		if len(r.userProviders()) > 0 {
			add("Users", "/admin/users")
		}
		add("Accounts", "/admin/accounts")
		add("Apps and roles", "/admin/apps")
		if r.Env.IsIssuer() {
			add("Clients", "/admin/clients")
		}
		add("Providers", "/admin")
		add("Explain", "/admin/explain")
		add("Audit log", "/admin/audit")
	}
	add("Sign out", "/logout")
	if r.caller.NeedsCSRF() {
		page.CSRF = r.caller.CSRFToken(nil)
	}
	// Linking, or ending one's own session, leads on to an IdP.
	page.FormLeavesSite = true
	status := http.StatusOK
	if page.Posted = r.posted; r.posted != nil {
		status = r.posted.Status
	}
	r.Page(status, page)
}

type accountView struct {
	pageState
	account.Detail
	ThisSession string
	Linkable    []*config.Provider
	Passwords   []identity.Identity
	// PasswordRules is by provider.
	PasswordRules map[string]string
	// Scopes are those that would do something in the person's token.
	Scopes  []string
	Offered config.Factors
	// Unusable holds the ids of the factors that do not work under this configuration.
	Unusable map[string]bool
}

func accountPage(r *request) error {
	if err := r.authorize(permission.Self); err != nil {
		return err
	}
	detail, err := r.accounts().Show(r.ctx(), r.caller.Account.Subject)
	if err != nil {
		return err
	}
	shown := accountView{
		pageState: r.pageState(), Detail: detail, ThisSession: r.caller.SessionID(), Passwords: r.withPasswords(detail.Identities),
		Offered: r.Env.Factors, Unusable: map[string]bool{}, PasswordRules: map[string]string{},
	}
	for _, f := range detail.Factors {
		shown.Unusable[f.ID] = !factor.Usable(r.Env, f)
	}
	for _, provider := range r.Env.Providers {
		shown.PasswordRules[provider.ID] = r.Env.Provider(provider.ID).Remote.Info().PasswordRule
		linked := slices.ContainsFunc(detail.Identities, func(i identity.Identity) bool { return i.Provider == provider.ID })
		if provider.Linking && access.MayLink(r.Env.Environment, detail.Subject) && !linked {
			shown.Linkable = append(shown.Linkable, provider)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.Env.Apps)) {
		if r.caller.MayEnter(r.Env.Apps[name], r.snapshot.NetworkAddress(r.R)) {
			shown.Scopes = append(shown.Scopes, permission.App(name))
		}
	}
	// Someone who holds a wildcard is also offered the narrower permissions that anything asks for.
	narrower := []string{permission.Read, permission.Manage, permission.Admin, permission.Self}
	for _, app := range r.Env.Apps {
		for _, rule := range app.Rules {
			narrower = append(narrower, rule.Require)
		}
	}
	narrower = slices.DeleteFunc(narrower, func(wanted string) bool { return wanted == "" || !r.caller.Can(wanted) })
	shown.Scopes = append(shown.Scopes, slices.Compact(slices.Sorted(slices.Values(append(narrower, r.caller.Permissions...))))...)
	r.tabbedPage("/account", reply.Page{Template: "account", Title: "Your account", Data: shown, Script: len(shown.Passwords) > 0})
	return nil
}

func healthPage(r *request) error {
	if err := r.authorize(permission.Read); err != nil {
		return err
	}
	shown, err := showHealth(r, nothing{})
	if err == nil {
		r.tabbedPage("/admin", reply.Page{Template: "admin-health", Title: "Providers", Data: shown})
	}
	return err
}

type listView[T any] struct {
	pageState
	account.List[T]
	Query account.Query
	// More is the next page's URL.
	More string
}

func listPage[T any](r *request, path string, page reply.Page, list lister[T]) error {
	if err := r.authorize(permission.Read); err != nil {
		return err
	}
	values := r.R.URL.Query()
	values.Del("done")
	shown := listView[T]{pageState: r.pageState()}
	if err := decodeValues(values, &shown.Query); err != nil {
		return err
	}
	var err error
	if shown.List, err = list(r.accounts(), r.ctx(), shown.Query); err != nil {
		return err
	}
	if shown.Next != "" {
		values.Set("after", shown.Next)
		shown.More = r.Env.Base + path + "?" + values.Encode()
	}
	page.Data = shown
	r.tabbedPage(path, page)
	return nil
}

func accountsPage(r *request) error {
	return listPage(r, "/admin/accounts", reply.Page{Template: "admin-accounts", Title: "Accounts"}, account.Manager.Accounts)
}

func auditPage(r *request) error {
	return listPage(r, "/admin/audit", reply.Page{Template: "admin-audit", Title: "Audit log"}, account.Manager.Events)
}

type adminAccountView struct {
	pageState
	account.Detail
	AllRoles []string
}

func adminAccountPage(r *request) error {
	if err := r.authorize(permission.Read); err != nil {
		return err
	}
	r.links = []reply.Link{{Label: "All accounts", URL: r.Env.Base + "/admin/accounts"}}
	detail, err := r.accounts().Show(r.ctx(), r.R.URL.Query().Get("subject"))
	if err != nil {
		return err
	}
	shown := adminAccountView{pageState: r.pageState(), Detail: detail, AllRoles: slices.Sorted(maps.Keys(r.Env.Roles))}
	r.tabbedPage("/admin/accounts", reply.Page{Template: "admin-account", Title: cmp.Or(detail.Name, detail.Subject), Data: shown})
	return nil
}
