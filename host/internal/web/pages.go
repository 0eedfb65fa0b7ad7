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
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// frame is what the account and administration pages share.
type frame struct {
	// Back is where a form returns to, and Done says that one just has.
	Back                string
	Done                bool
	MayManage, MayAdmin bool
}

func (v *visit) frame() frame {
	query := v.R.URL.Query()
	done := query.Has("done")
	query.Del("done")
	return frame{
		Back:      strings.TrimPrefix(v.R.URL.Path, v.Env.URL.Path) + "?" + query.Encode(),
		Done:      done,
		MayManage: v.caller.Can(permission.Manage),
		MayAdmin:  v.caller.Can(permission.Admin),
	}
}

// console sends a page with tabs, of which the one at tab is open.
func (v *visit) console(tab string, page reply.Page) {
	add := func(label, path string) {
		page.Nav = append(page.Nav, reply.Link{Label: label, URL: v.Env.Base + path, Current: path == tab})
	}
	add("Your account", "/account")
	if v.caller.Can(permission.Read) {
		add("Providers", "/admin")
		add("Accounts", "/admin/accounts")
		add("Audit log", "/admin/audit")
	}
	add("Sign out", "/logout")
	if v.caller.NeedsCSRF() {
		page.CSRF = v.caller.CSRFToken(nil)
	}
	// Linking, or ending one's own login, leads on to an IdP.
	page.Leaves = true
	v.Page(http.StatusOK, page)
}

type accountView struct {
	frame
	account.Detail
	ThisLogin string
	Linkable  []*config.Provider
	Passwords []store.Identity
	// Scopes are those that would do something in the person's token.
	Scopes []string
}

func accountPage(v *visit) error {
	if err := v.authorize(permission.Self); err != nil {
		return err
	}
	detail, err := v.office().Show(v.ctx(), v.caller.Account.Subject)
	if err != nil {
		return err
	}
	shown := accountView{
		frame: v.frame(), Detail: detail, ThisLogin: v.caller.LoginID(), Passwords: v.withPasswords(detail.Identities),
	}
	for _, provider := range v.Env.Providers {
		if provider.Linking && access.MayLink(v.Env.Environment, detail.Subject) && len(v.Env.Providers) > 1 {
			shown.Linkable = append(shown.Linkable, provider)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(v.Env.Apps)) {
		if access.Enter(v.Env.Apps[name], &v.caller.Principal) == nil {
			shown.Scopes = append(shown.Scopes, permission.App(name))
		}
	}
	shown.Scopes = slices.Concat(shown.Scopes, v.caller.Permissions, []string{permission.Self})
	v.console("/account", reply.Page{Template: "account", Title: "Your account", Data: shown})
	return nil
}

func healthPage(v *visit) error {
	if err := v.authorize(permission.Read); err != nil {
		return err
	}
	shown, err := showHealth(v, nothing{})
	if err == nil {
		v.console("/admin", reply.Page{Template: "admin-health", Title: "Providers", Data: shown})
	}
	return err
}

type listView[T any] struct {
	frame
	account.List[T]
	Query account.Query
	// More is the next page's URL.
	More string
}

func listPage[T any](v *visit, path string, page reply.Page, list lister[T]) error {
	if err := v.authorize(permission.Read); err != nil {
		return err
	}
	values := v.R.URL.Query()
	values.Del("done")
	shown := listView[T]{frame: v.frame()}
	if err := decodeValues(values, &shown.Query); err != nil {
		return err
	}
	var err error
	if shown.List, err = list(v.office(), v.ctx(), shown.Query); err != nil {
		return err
	}
	if shown.Next != "" {
		values.Set("after", shown.Next)
		shown.More = v.Env.Base + path + "?" + values.Encode()
	}
	page.Data = shown
	v.console(path, page)
	return nil
}

func accountsPage(v *visit) error {
	return listPage(v, "/admin/accounts", reply.Page{Template: "admin-accounts", Title: "Accounts"}, account.Office.Accounts)
}

func auditPage(v *visit) error {
	return listPage(v, "/admin/audit", reply.Page{Template: "admin-audit", Title: "Audit log"}, account.Office.Events)
}

type adminAccountView struct {
	frame
	account.Detail
	AllRoles []string
}

func adminAccountPage(v *visit) error {
	if err := v.authorize(permission.Read); err != nil {
		return err
	}
	v.links = []reply.Link{{Label: "All accounts", URL: v.Env.Base + "/admin/accounts"}}
	detail, err := v.office().Show(v.ctx(), v.R.URL.Query().Get("subject"))
	if err != nil {
		return err
	}
	shown := adminAccountView{frame: v.frame(), Detail: detail, AllRoles: slices.Sorted(maps.Keys(v.Env.Roles))}
	v.console("/admin/accounts", reply.Page{Template: "admin-account", Title: cmp.Or(detail.Name, detail.Subject), Data: shown})
	return nil
}
