package accountpages

import (
	"maps"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/users"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/forms"
)

type accountView struct {
	forms.State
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

func accountPage(r *web.Request) error {
	detail, err := r.Accounts().Show(r.Ctx(), r.Caller.Account.Subject)
	if err != nil {
		return err
	}
	shown := accountView{
		State: forms.StateOf(r), Detail: detail, ThisSession: r.Caller.SessionID(),
		Passwords: users.WithPasswords(r.Env, detail.Identities),
		Offered:   r.Env.Factors, Unusable: map[string]bool{}, PasswordRules: map[string]string{},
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
		if r.Caller.MayEnter(r.Env.Apps[name], r.Snapshot.NetworkAddress(r.R)) {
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
	narrower = slices.DeleteFunc(narrower, func(wanted string) bool { return wanted == "" || !r.Caller.Can(wanted) })
	shown.Scopes = append(shown.Scopes, slices.Compact(slices.Sorted(slices.Values(append(narrower, r.Caller.Permissions...))))...)
	r.TabbedPage(reply.Page{Template: "account", Title: "Your account", Data: shown, Script: len(shown.Passwords) > 0})
	return nil
}
