// Package users owns the changes to password users, which have one half in a plugin and one in the database.
package users

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// Manager adds the changes to password users.
type Manager struct{ account.Manager }

// User is a password user, as kept by a provider such as local.
type User struct {
	Username string   `json:"username"`
	Name     string   `json:"name,omitempty"`
	Email    string   `json:"email,omitempty"`
	Groups   []string `json:"groups,omitempty"`
}

// ListedUser adds what the provider and the host know about a user.
type ListedUser struct {
	User
	Subject string `json:"subject"`
	// ReadOnly marks a user from the configuration.
	ReadOnly bool `json:"read_only"`
	// Disabled is set by AddUser when the name's account already exists, and is disabled.
	Disabled bool `json:"disabled,omitempty"`
	// Warnings name what was accepted in a change, but probably means something else.
	Warnings []string `json:"warnings,omitempty"`
}

func newListedUser(provider *live.Provider, u core.User) ListedUser {
	return ListedUser{
		User:     User{Username: u.Username, Name: u.Name, Email: u.Email, Groups: u.Groups},
		Subject:  provider.ID + ":" + u.Subject,
		ReadOnly: u.ReadOnly,
	}
}

// userProvider returns the named provider, or else the only one that keeps users.
func (m Manager) userProvider(ctx context.Context, id string) (*live.Provider, error) {
	var able []string
	for _, configured := range m.Env.Providers {
		if id != "" && id != configured.ID {
			continue
		}
		remote := m.Env.Provider(configured.ID).Remote
		if err := remote.Configured(ctx); err != nil && (id != "" || len(m.Env.Providers) == 1) {
			return nil, configured.Locate(err)
		}
		if remote.Can(core.CanManageUsers) {
			able = append(able, configured.ID)
		}
	}
	switch {
	case len(able) == 1:
		return m.Env.Provider(able[0]), nil
	case len(able) > 1:
		return nil, fault.Invalid("provider", "Name one of the providers that keep users: %s.", strings.Join(able, ", "))
	case id != "":
		return nil, fault.Invalid("provider", "There is no provider named %q that keeps users.", id)
	}
	return nil, fault.Invalid("provider", "No running provider keeps users. Add one with plugin: local.")
}

func userError(err error) error {
	switch refusal, known := errors.AsType[*core.Error](err); {
	case errors.Is(err, core.ErrGone):
		return fault.NotFound("%v", err)
	case known && errors.Is(err, core.ErrDenied):
		return fault.Invalid(refusal.Field, "%v", err)
	}
	return err
}

// Users lists a provider's users.
func (m Manager) Users(ctx context.Context, providerID string) ([]ListedUser, error) {
	provider, err := m.userProvider(ctx, providerID)
	if err != nil {
		return nil, err
	}
	all, err := provider.Remote.ListUsers(ctx)
	list := make([]ListedUser, len(all))
	for i, user := range all {
		list[i] = newListedUser(provider, user)
	}
	return list, userError(err)
}

// findUser needs the whole list, as a plugin has no call for one user.
func (m Manager) findUser(ctx context.Context, providerID, username string) (*live.Provider, core.User, error) {
	provider, err := m.userProvider(ctx, providerID)
	if err != nil {
		return nil, core.User{}, err
	}
	all, err := provider.Remote.ListUsers(ctx)
	if err != nil {
		return nil, core.User{}, userError(err)
	}
	// Names that differ only in their Unicode form may be two users.
	at := slices.IndexFunc(all, func(u core.User) bool { return u.Username == username })
	if at < 0 {
		at = slices.IndexFunc(all, func(u core.User) bool { return strings.EqualFold(u.Username, strings.TrimSpace(username)) })
	}
	if at < 0 {
		return nil, core.User{}, fault.NotFound("There is no user %.100q. Add them first.", username)
	}
	return provider, all[at], nil
}

// User returns one of a provider's users.
func (m Manager) User(ctx context.Context, providerID, username string) (ListedUser, error) {
	provider, user, err := m.findUser(ctx, providerID, username)
	if err != nil {
		return ListedUser{}, err
	}
	return newListedUser(provider, user), nil
}

func identityOf(user core.User) core.Identity {
	return core.Identity{
		Subject: user.Subject, Authority: user.Authority, Generation: user.Generation,
		Username: user.Username, Name: user.Name, Email: user.Email, Groups: user.Groups,
	}
}

// InvitedUser is a new user, with their invitation if they have one.
type InvitedUser struct {
	ListedUser
	Invite *Invite `json:"invite,omitempty"`
}

// AddInvitedUser is AddUser with a password that nobody knows, and a link to set their own.
func (m Manager) AddInvitedUser(ctx context.Context, providerID string, user User) (InvitedUser, error) {
	// The suffix is for a plugin that demands every class of character.
	added, err := m.AddUser(ctx, providerID, user, keys.Random()+"aA1!")
	if err != nil || added.Disabled {
		return InvitedUser{ListedUser: added}, err
	}
	invite, err := m.InviteUser(ctx, providerID, added.Username)
	return InvitedUser{ListedUser: added, Invite: &invite}, err
}

// AddUser creates a password user and reserves their account, so that roles can
// be granted before the first sign-in.
func (m Manager) AddUser(ctx context.Context, providerID string, user User, password string) (ListedUser, error) {
	provider, err := m.userProvider(ctx, providerID)
	if err != nil {
		return ListedUser{}, err
	}
	var result ListedUser
	err = m.changeUser(ctx, userChange{
		provider: provider, username: user.Username, action: audit.UserAdded,
		call: func(ctx context.Context, known []identity.Person, repeated bool) (core.User, error) {
			wanted := core.User{Username: user.Username, Name: user.Name, Email: user.Email, Groups: user.Groups}
			added, err := provider.Remote.AddUser(ctx, wanted, password)
			if repeated && errors.Is(err, core.ErrDenied) && wasHalfAdded(ctx, provider, user.Username, known) {
				return provider.Remote.SetPassword(ctx, user.Username, password)
			}
			return added, err
		},
		finish: func(c account.Tx, added core.User, isNew bool) (err error) {
			result = newListedUser(provider, added)
			result.Warnings = groupWarnings(provider.ID, added.Groups)
			result.Disabled, err = c.ReserveFor(identityOf(added), isNew)
			return err
		},
	})
	return result, err
}

// wasHalfAdded reports whether the plugin has a user who has no identity here.
func wasHalfAdded(ctx context.Context, provider *live.Provider, username string, known []identity.Person) bool {
	all, _ := provider.Remote.ListUsers(ctx)
	return slices.ContainsFunc(all, func(u core.User) bool {
		return !u.ReadOnly && identity.FoldName(u.Username) == identity.FoldName(username) &&
			!slices.ContainsFunc(known, func(p identity.Person) bool {
				return !p.Identity.ConfirmedAt.IsZero() && !p.Identity.IsNamesake(u.Generation)
			})
	})
}

// RemoveUser deletes a password user. So that a later namesake inherits nothing,
// it disables the account that they created, or unlinks them from another.
func (m Manager) RemoveUser(ctx context.Context, providerID, username string) error {
	provider, err := m.userProvider(ctx, providerID)
	if err != nil {
		return err
	}
	action := audit.UserRemoved
	return m.changeUser(ctx, userChange{
		provider: provider, username: username, action: action,
		void: func(c account.Tx, change string) (int64, error) {
			if err := m.CheckWayIn(c.Reader, c.Identity.Subject); err != nil {
				return 0, err
			}
			return credential.VoidAccess(c.ExclusiveTx, removedWith(c), credential.Removed, change)
		},
		call: func(ctx context.Context, known []identity.Person, repeated bool) (core.User, error) {
			user, err := provider.Remote.RemoveUser(ctx, username)
			if repeated && errors.Is(err, core.ErrGone) && len(known) == 1 {
				return core.User{Subject: account.ForProvider(known[0].Identity).Subject}, nil
			}
			return user, err
		},
		finish: func(c account.Tx, _ core.User, _ bool) error {
			if err := c.Record(action, c.Identity.Subject); err != nil {
				return err
			}
			if c.IsLinked() {
				return c.Unlink()
			}
			if _, err := c.End(removedWith(c), credential.Removed); err != nil {
				return err
			}
			return c.Disable()
		},
	})
}

// removedWith is whose access goes with a user: a linked identity's own, or else the whole account's.
func removedWith(c account.Tx) credential.Subject {
	if c.IsLinked() {
		return credential.Subject{Account: c.Account.Subject, Identity: c.Identity.Subject}
	}
	return credential.Subject{Account: c.Account.Subject}
}

// Providers lists the providers that keep users.
func Providers(env *live.Env) (able []*live.Provider) {
	for _, configured := range env.Providers {
		if provider := env.Provider(configured.ID); provider.Remote.Can(core.CanManageUsers) {
			able = append(able, provider)
		}
	}
	return able
}

// WithPasswords keeps the identities whose passwords can be changed here.
func WithPasswords(env *live.Env, identities []identity.Identity) []identity.Identity {
	return slices.DeleteFunc(slices.Clone(identities), func(i identity.Identity) bool {
		return !slices.Contains(Providers(env), env.Provider(i.Provider))
	})
}
