package web

import (
	"errors"
	"net/http"
	"slices"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/token"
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
	revoke := func(kind store.Kind) func(*visit, byID) error {
		return func(v *visit, in byID) error {
			return v.office().Revoke(v.ctx(), kind, in.ID, v.caller.Account.Subject)
		}
	}
	return []operation{
		op(http.MethodGet, "/account", self, "Describe your account", func(v *visit, _ nothing) (account.Detail, error) {
			return v.office().Show(v.ctx(), v.caller.Account.Subject)
		}),
		act("/account/identities/unlink", self, "Unlink one of your identities", func(v *visit, in bySubject) error {
			return v.office().UnlinkOwn(v.ctx(), v.caller.Account.Subject, in.Subject)
		}),
		act("/account/logins/revoke", self, "End one of your logins", revoke(store.Logins)),
		op(http.MethodPost, "/account/logins/revoke-all", self, "End all your logins", func(v *visit, _ nothing) (counted, error) {
			ended, err := v.office().RevokeAll(v.ctx(), store.Logins, v.caller.Account.Subject)
			return counted{ended}, err
		}),
		op(http.MethodPost, "/account/tokens/create", self, "Make an API token", createOwnToken),
		act("/account/tokens/revoke", self, "Revoke one of your API tokens", revoke(store.Tokens)),
		act("/account/password", self, "Change your password, and end your other logins", changePassword),
	}
}

func createOwnToken(v *visit, in token.Request) (account.NewToken, error) {
	if in.Service {
		return account.NewToken{}, fault.Forbidden("Only an operator can make a service token.")
	}
	return v.office().CreateToken(v.ctx(), v.caller.Identity.Subject, in, v.caller.Token)
}

type passwordChange struct {
	// Subject is the identity whose password it is, by default the one in use.
	Subject string `json:"subject,omitempty"`
	Current string `json:"current_password"`
	New     string `json:"new_password"`
}

func changePassword(v *visit, in passwordChange) error {
	if in.Subject == "" {
		in.Subject = v.caller.Identity.Subject
	}
	detail, err := v.office().Show(v.ctx(), v.caller.Account.Subject)
	if err != nil {
		return err
	}
	identities := v.withPasswords(detail.Identities)
	at := slices.IndexFunc(identities, func(i store.Identity) bool { return i.Subject == in.Subject })
	if at < 0 {
		return fault.Invalid("subject", "That is not an identity of yours with a password here.")
	}
	err = v.office().ChangePassword(v.ctx(), identities[at], in.New, v.caller.LoginID(), func() error {
		return v.web.Login.ConfirmPassword(v.ctx(), v.caller, identities[at], in.Current, v.visitor())
	})
	if errors.Is(err, login.ErrWrongPassword) {
		return fault.Invalid("current_password", "The current password is wrong.")
	}
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Field == "password" {
		return fault.Invalid("new_password", "%s", refusal.Message)
	}
	return err
}

func (v *visit) withPasswords(identities []store.Identity) []store.Identity {
	return slices.DeleteFunc(slices.Clone(identities), func(identity store.Identity) bool {
		provider := v.Env.Provider(identity.Provider)
		return provider == nil || !provider.Remote.Can(core.CanManageUsers)
	})
}
