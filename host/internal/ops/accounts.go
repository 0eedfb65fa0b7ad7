package ops

import (
	"context"
	"net/http"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
)

type (
	mergeInput struct {
		Subject string `json:"subject"`
		Into    string `json:"into"`
	}
	bindInput struct {
		Subject    string `json:"subject"`
		ExternalID string `json:"external_id"`
	}
	grantInput struct {
		Subject string `json:"subject"`
		Role    string `json:"role"`
	}
	rehomeInput struct {
		Provider string `json:"provider"`
		From     string `json:"from,omitempty"`
		To       string `json:"to"`
	}
)

var accountOperations = []Operation{
	get("/admin/accounts", permission.Read, "List and search accounts", method(account.Manager.Accounts)),
	get("/admin/accounts/show", permission.Read, "Describe an account", func(c *Call, in bySubject) (account.Detail, error) {
		return c.Show(c.Ctx, in.Subject)
	}),
	action("/admin/accounts/add", permission.Admin, "Create an account before its first sign-in", addAccount).
		afterRecheck().says("The account is added. Its owner can now sign in through their provider.").
		as(Command{Use: "account add SUBJECT", Done: "Added %s.", MayCreate: true}),
	action("/admin/accounts/disable", permission.Manage, "Disable an account", onSubject(account.Manager.Disable)).
		asks("Disable %s?", "Their sessions end, and their tokens are refused.").says("The account is disabled.").
		as(Command{Use: "account disable SUBJECT", Short: "End an account's sessions, and refuse it and its tokens", Done: "Disabled %s."}),
	action("/admin/accounts/enable", permission.Manage, "Enable an account", onSubject(account.Manager.Enable)).
		afterRecheck().says("The account is enabled.").
		as(Command{Use: "account enable SUBJECT", Short: "Let a disabled or suspended account in again", Done: "Enabled %s."}),
	action("/admin/accounts/remove", permission.Admin, "Delete an account", onSubject(account.Manager.Remove)).
		as(Command{Use: "account remove SUBJECT", Short: "Delete an account; signing in again would make a new one", Done: "Removed %s."}),
	action("/admin/accounts/merge", permission.Admin, "Merge an account into another", func(c *Call, in mergeInput) error {
		return c.Merge(c.Ctx, in.Subject, in.Into)
	}).afterRecheck().as(Command{
		Use: "account merge SUBJECT INTO", Short: "Move an account's identities, factors, tokens and grants into another",
		Done: "Merged %s into %s.",
	}),
	action("/admin/accounts/bind", permission.Admin, "Set or clear an account's external id", func(c *Call, in bindInput) error {
		return c.Bind(c.Ctx, in.Subject, in.ExternalID)
	}).afterRecheck().says("The external id is saved.").as(Command{
		Use: "account bind SUBJECT EXTERNAL_ID", Short: `Tie an account to an id in an app's database; "" unbinds`, Done: "Bound %s to %q.",
	}),
	action("/admin/accounts/grant", permission.Admin, "Grant a role", func(c *Call, in grantInput) error {
		return c.Grant(c.Ctx, in.Subject, in.Role)
	}).afterRecheck().says("The role is granted.").as(Command{Use: "account grant SUBJECT ROLE", Done: "Granted %[2]s to %[1]s."}),
	action("/admin/accounts/ungrant", permission.Admin, "Take back a role", func(c *Call, in grantInput) error {
		return c.Ungrant(c.Ctx, in.Subject, in.Role)
	}).asks("Take back %s?", "They lose its permissions at once.").says("The role is taken back.").
		as(Command{Use: "account ungrant SUBJECT ROLE", Done: "Took %[2]s back from %[1]s."}),
	post("/admin/accounts/rehome", permission.Admin, "Confirm a provider's new authority", func(c *Call, in rehomeInput) (counted, error) {
		return count(c.Rehome(c.Ctx, in.Provider, in.From, in.To))
	}).afterRecheck(),
	action("/admin/identities/unlink", permission.Manage, "Unlink an identity", onSubject(account.Manager.Unlink)).
		asks("Unlink %s?", "Its sessions and tokens end.").says("The identity is unlinked.").
		as(Command{Use: "account unlink SUBJECT", Short: "Remove a linked identity from its account", Done: "Unlinked %s."}),
}

func onSubject(do func(account.Manager, context.Context, string) error) func(*Call, bySubject) error {
	return func(c *Call, in bySubject) error { return do(c.Manager, c.Ctx, in.Subject) }
}

// addAccount keeps the page's form from being mistaken for adding a user. The API still takes any
// subject, since a service's identity needs no user.
func addAccount(c *Call, in bySubject) error {
	id, name, _ := strings.Cut(in.Subject, ":")
	if provider := c.Env.Provider(id); c.FromPage && provider != nil && provider.Remote.Can(core.CanManageUsers) {
		if _, err := c.users().User(c.Ctx, id, name); err != nil && fault.Of(err).Status == http.StatusNotFound {
			return fault.Invalid("subject", "There is no user %.100q. To add someone who signs in with a password, go to Users.", name)
		}
	}
	return c.Add(c.Ctx, in.Subject)
}
