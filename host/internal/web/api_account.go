package web

import (
	"errors"
	"net/http"
	"slices"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
)

type bySubject struct {
	Subject string `json:"subject"`
}

type byID struct {
	ID string `json:"id"`
}

type counted struct {
	Count int64 `json:"count"`
}

// accountOperations are what people do to their own account.
func accountOperations() []operation {
	const self = permission.Self
	revoke := func(table store.Table) func(*request, byID) error {
		return func(r *request, in byID) error {
			return r.accounts().Revoke(r.ctx(), table, in.ID, r.caller.Account.Subject)
		}
	}
	return []operation{
		op(http.MethodGet, "/account", self, "Describe your account", func(r *request, _ nothing) (account.Detail, error) {
			return r.accounts().Show(r.ctx(), r.caller.Account.Subject)
		}),
		action("/account/identities/unlink", self, "Unlink one of your identities", func(r *request, in bySubject) error {
			// An identity that is unlinked signs in without the account's factors, and keeps its groups.
			return r.accountsRequiringFactor().UnlinkOwn(r.ctx(), r.caller.Account.Subject, in.Subject)
		}),
		action("/account/logins/revoke", self, "End one of your sessions", revoke(store.Sessions)),
		op(http.MethodPost, "/account/logins/revoke-all", self, "End all your sessions", func(r *request, _ nothing) (counted, error) {
			ended, err := r.accounts().RevokeAll(r.ctx(), store.Sessions, r.caller.Account.Subject)
			return counted{ended}, err
		}),
		op(http.MethodPost, "/account/tokens/create", self, "Make an API token", createOwnToken),
		action("/account/tokens/revoke", self, "Revoke one of your API tokens", revoke(store.Tokens)),
		action("/account/password", self, "Change your password, and end your other sessions", changePassword),
	}
}

func createOwnToken(r *request, in credential.TokenRequest) (account.NewToken, error) {
	if in.Service {
		return account.NewToken{}, fault.Forbidden("Only an operator can make a service token.")
	}
	return r.accounts().CreateToken(r.ctx(), r.caller.Identity.Subject, in, r.caller)
}

type passwordChange struct {
	// Subject is the identity whose password it is, by default the one in use.
	Subject string `json:"subject,omitempty"`
	Current string `json:"current_password"`
	New     string `json:"new_password"`
}

func changePassword(r *request, in passwordChange) error {
	if in.Subject == "" {
		in.Subject = r.caller.Identity.Subject
	}
	detail, err := r.accounts().Show(r.ctx(), r.caller.Account.Subject)
	if err != nil {
		return err
	}
	identities := r.withPasswords(detail.Identities)
	at := slices.IndexFunc(identities, func(i identity.Identity) bool { return i.Subject == in.Subject })
	if at < 0 {
		return fault.Invalid("subject", "That is not an identity of yours with a password here.")
	}
	err = r.accountsRequiringFactor().ChangePassword(r.ctx(), identities[at], in.New, r.caller.SessionID(), func() error {
		return r.web.SignIn.ConfirmPassword(r.ctx(), r.caller, identities[at], in.Current, r.visitor())
	})
	if errors.Is(err, signin.ErrWrongPassword) {
		return fault.Invalid("current_password", "The current password is wrong.")
	}
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Field == "password" {
		return fault.Invalid("new_password", "%s", refusal.Message)
	}
	return err
}

func (r *request) withPasswords(identities []identity.Identity) []identity.Identity {
	return slices.DeleteFunc(slices.Clone(identities), func(stored identity.Identity) bool {
		provider := r.Env.Provider(stored.Provider)
		return provider == nil || !provider.Remote.Can(core.CanManageUsers)
	})
}
