package adminpages

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/forms"
)

type listView[T any] struct {
	forms.State
	account.List[T]
	Query account.Query
	// More is the next page's URL.
	More string
}

type lister[T any] func(account.Manager, context.Context, account.Query) (account.List[T], error)

func listPage[T any](r *web.Request, path string, page reply.Page, list lister[T]) error {
	values := r.R.URL.Query()
	values.Del("done")
	shown := listView[T]{State: forms.StateOf(r)}
	if err := web.DecodeValues(values, &shown.Query); err != nil {
		return err
	}
	var err error
	if shown.List, err = list(r.Accounts(), r.Ctx(), shown.Query); err != nil {
		return err
	}
	if shown.Next != "" {
		values.Set("after", shown.Next)
		shown.More = r.Env.Base + path + "?" + values.Encode()
	}
	page.Data = shown
	r.TabbedPage(page)
	return nil
}

func accountsPage(r *web.Request) error {
	return listPage(r, "/admin/accounts", reply.Page{Template: "admin-accounts", Title: "Accounts"}, account.Manager.Accounts)
}

func auditPage(r *web.Request) error {
	return listPage(r, "/admin/audit", reply.Page{Template: "admin-audit", Title: "Audit log"}, account.Manager.Events)
}

type adminAccountView struct {
	forms.State
	account.Detail
	AllRoles []string
}

func adminAccountPage(r *web.Request) error {
	r.Links = []reply.Link{{Label: "All accounts", URL: r.Env.Base + "/admin/accounts"}}
	detail, err := r.Accounts().Show(r.Ctx(), r.R.URL.Query().Get("subject"))
	if err != nil {
		return err
	}
	shown := adminAccountView{State: forms.StateOf(r), Detail: detail, AllRoles: slices.Sorted(maps.Keys(r.Env.Roles))}
	r.TabbedPage(reply.Page{Template: "admin-account", Title: cmp.Or(detail.Name, detail.Subject), Data: shown})
	return nil
}
