package web

import (
	"context"
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/token"
)

type (
	merging struct {
		Subject string `json:"subject"`
		Into    string `json:"into"`
	}
	binding struct {
		Subject    string `json:"subject"`
		ExternalID string `json:"external_id"`
	}
	granting struct {
		Subject string `json:"subject"`
		Role    string `json:"role"`
	}
	rehoming struct {
		Provider string `json:"provider"`
		From     string `json:"from,omitempty"`
		To       string `json:"to"`
	}
	revoking struct {
		ID      string `json:"id,omitempty"`
		Subject string `json:"subject,omitempty"`
	}
	tokenFor struct {
		Subject string `json:"subject"`
		token.Request
	}
	byProvider struct {
		Provider string `json:"provider,omitempty"`
	}
	byUsername struct {
		Provider string `json:"provider,omitempty"`
		Username string `json:"username"`
	}
	newPassword struct {
		Provider string `json:"provider,omitempty"`
		Username string `json:"username"`
		Password string `json:"password"`
	}
	newUser struct {
		Provider string `json:"provider,omitempty"`
		account.User
		Password string `json:"password"`
	}
)

func adminOperations() []operation {
	const get, post = http.MethodGet, http.MethodPost
	const read, manage, admin = permission.Read, permission.Manage, permission.Admin
	return []operation{
		op(get, "/admin/health", read, "Describe the providers and plugins", showHealth),

		op(get, "/admin/accounts", read, "List and search accounts", listing(account.Office.Accounts)),
		op(get, "/admin/accounts/show", read, "Describe an account", func(v *visit, in bySubject) (account.Detail, error) {
			return v.office().Show(v.ctx(), in.Subject)
		}),
		act("/admin/accounts/add", admin, "Create an account before its first sign-in", onSubject(account.Office.Add)),
		act("/admin/accounts/disable", manage, "Disable an account", onSubject(account.Office.Disable)),
		act("/admin/accounts/enable", manage, "Enable an account", onSubject(account.Office.Enable)),
		act("/admin/accounts/remove", admin, "Delete an account", onSubject(account.Office.Remove)),
		act("/admin/accounts/merge", admin, "Merge an account into another", func(v *visit, in merging) error {
			return v.office().Merge(v.ctx(), in.Subject, in.Into)
		}),
		act("/admin/accounts/bind", admin, "Set or clear an account's external id", func(v *visit, in binding) error {
			return v.office().Bind(v.ctx(), in.Subject, in.ExternalID)
		}),
		act("/admin/accounts/grant", admin, "Grant a role", func(v *visit, in granting) error {
			return v.office().Grant(v.ctx(), in.Subject, in.Role)
		}),
		act("/admin/accounts/ungrant", admin, "Take back a role", func(v *visit, in granting) error {
			return v.office().Ungrant(v.ctx(), in.Subject, in.Role)
		}),
		op(post, "/admin/accounts/rehome", admin, "Confirm a provider's new authority", func(v *visit, in rehoming) (counted, error) {
			moved, err := v.office().Rehome(v.ctx(), in.Provider, in.From, in.To)
			return counted{moved}, err
		}),
		act("/admin/identities/unlink", manage, "Unlink an identity", onSubject(account.Office.Unlink)),

		op(get, "/admin/logins", read, "List logins", listing(account.Office.Logins)),
		op(post, "/admin/logins/revoke", manage, "End one login, or all of an account's", revoker(store.Logins)),
		op(get, "/admin/tokens", read, "List API tokens", listing(account.Office.Tokens)),
		op(post, "/admin/tokens/create", admin, "Make an API token for an identity", func(v *visit, in tokenFor) (account.NewToken, error) {
			return v.office().CreateToken(v.ctx(), in.Subject, in.Request, v.caller.Token)
		}),
		op(post, "/admin/tokens/revoke", manage, "Revoke one API token, or all of an account's", revoker(store.Tokens)),

		op(get, "/admin/users", read, "List password users", func(v *visit, in byProvider) (account.List[account.ListedUser], error) {
			users, err := v.office().Users(v.ctx(), in.Provider)
			return account.List[account.ListedUser]{Items: users}, err
		}),
		op(post, "/admin/users/add", admin, "Add a password user", func(v *visit, in newUser) (account.ListedUser, error) {
			return v.office().AddUser(v.ctx(), in.Provider, in.User, in.Password)
		}),
		act("/admin/users/passwd", admin, "Set a user's password, and end their logins", func(v *visit, in newPassword) error {
			return v.office().SetPassword(v.ctx(), in.Provider, in.Username, in.Password)
		}),
		act("/admin/users/remove", admin, "Remove a user, and disable their account", func(v *visit, in byUsername) error {
			return v.office().RemoveUser(v.ctx(), in.Provider, in.Username)
		}),

		op(get, "/admin/audit", read, "List the audit log, newest first", listing(account.Office.Events)),
		op(get, "/admin/audit/verify", read, "Verify the audit log's chain", func(v *visit, _ nothing) (audit.Report, error) {
			return audit.Verify(v.ctx(), v.web.Store, v.Env)
		}),
	}
}

func onSubject(do func(account.Office, context.Context, string) error) func(*visit, bySubject) error {
	return func(v *visit, in bySubject) error { return do(v.office(), v.ctx(), in.Subject) }
}

type lister[T any] func(account.Office, context.Context, account.Query) (account.List[T], error)

func listing[T any](list lister[T]) func(*visit, account.Query) (account.List[T], error) {
	return func(v *visit, query account.Query) (account.List[T], error) { return list(v.office(), v.ctx(), query) }
}

func revoker(kind store.Kind) func(*visit, revoking) (counted, error) {
	return func(v *visit, in revoking) (counted, error) {
		switch {
		case (in.ID == "") == (in.Subject == ""):
			return counted{}, fault.Invalid("id", "Give either an id or a subject.")
		case in.ID != "":
			return counted{1}, v.office().Revoke(v.ctx(), kind, in.ID, "")
		}
		ended, err := v.office().RevokeAll(v.ctx(), kind, in.Subject)
		return counted{ended}, err
	}
}
