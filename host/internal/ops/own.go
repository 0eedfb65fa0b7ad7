package ops

import (
	"cmp"
	"errors"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

// ownOperations are what people do to their own account.
var ownOperations = []Operation{
	get("/account", permission.Self, "Describe your account", func(c *Call, _ Nothing) (account.Detail, error) {
		return c.Show(c.Ctx, c.Caller.Account.Subject)
	}),
	// An identity that is unlinked signs in without the account's factors, and keeps its groups.
	action("/account/identities/unlink", permission.Self, "Unlink one of your identities", func(c *Call, in bySubject) error {
		return c.UnlinkOwn(c.Ctx, c.Caller.Account.Subject, in.Subject)
	}).withProof().asks("Unlink %s?", "Its sessions and tokens end.").says("The identity is unlinked."),
	action("/account/logins/revoke", permission.Self, "End one of your sessions", revokeOwn(store.Sessions)).says("The session has ended."),
	post("/account/logins/revoke-all", permission.Self, "End all your sessions", func(c *Call, _ Nothing) (counted, error) {
		return count(c.RevokeAll(c.Ctx, store.Sessions, c.Caller.Account.Subject))
	}).asks("Sign out %s?", "That includes this browser.").says("You are signed out everywhere."),
	post("/account/tokens/create", permission.Self, "Make an API token", createOwnToken).afterRecheck(),
	action("/account/tokens/revoke", permission.Self, "Revoke one of your API tokens", revokeOwn(store.Tokens)).
		asks("Revoke the token %s?", "Whatever uses it stops working.").says("The token is revoked."),
	action("/account/password", permission.Self, "Change your password, and end your other sessions", changePassword).
		withProof().says("Your password is changed, and your other browsers are signed out."),
	post("/account/connected-apps/revoke", permission.Self, "Revoke all your sign-ins to one app", disconnectOwn).
		asks("Revoke %s?", "You will have to sign in to it again.").says("The app's access is revoked."),
}

func revokeOwn(table store.Table) func(*Call, byID) error {
	return func(c *Call, in byID) error { return c.Revoke(c.Ctx, table, in.ID, c.Caller.Account.Subject) }
}

func createOwnToken(c *Call, in credential.TokenRequest) (account.NewToken, error) {
	if in.Service {
		return account.NewToken{}, fault.Forbidden("Only an operator can make a service token.")
	}
	return c.CreateToken(c.Ctx, c.Caller.Identity.Subject, in, c.Caller)
}

type byApp struct {
	App string `json:"app"`
}

func disconnectOwn(c *Call, in byApp) (counted, error) {
	if in.App == "" {
		return counted{}, fault.Invalid("app", "Name the app.")
	}
	return count(c.Disconnect(c.Ctx, c.Caller.Account.Subject, in.App))
}

type passwordChange struct {
	// Subject is the identity whose password it is, by default the one in use.
	Subject string `json:"subject,omitempty"`
	Current string `json:"current_password"`
	New     string `json:"new_password"`
}

func changePassword(c *Call, in passwordChange) error {
	identities, err := c.Store.Read(c.Ctx, c.Env.Name).Identities(c.Caller.Account.Subject)
	if err != nil {
		return err
	}
	identities = users.WithPasswords(c.Env, identities)
	at := slices.IndexFunc(identities, func(i identity.Identity) bool { return i.Subject == cmp.Or(in.Subject, c.Caller.Identity.Subject) })
	if at < 0 {
		return fault.Invalid("subject", "That is not an identity of yours with a password here.")
	}
	err = c.users().ChangePassword(c.Ctx, identities[at], in.New, c.Caller.SessionID(), func() error {
		return c.Services.SignIn.ConfirmPassword(c.Ctx, c.Caller, identities[at], in.Current, c.Visitor)
	})
	if errors.Is(err, signin.ErrWrongPassword) {
		return fault.Invalid("current_password", "The current password is wrong.")
	}
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Field == "password" {
		return fault.Invalid("new_password", "%s", refusal.Message)
	}
	return err
}
