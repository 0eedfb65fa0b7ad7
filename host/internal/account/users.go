package account

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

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
	users, err := provider.Remote.ListUsers(ctx)
	list := make([]ListedUser, len(users))
	for i, user := range users {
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
	users, err := provider.Remote.ListUsers(ctx)
	if err != nil {
		return nil, core.User{}, userError(err)
	}
	// Names that differ only in their Unicode form may be two users.
	at := slices.IndexFunc(users, func(u core.User) bool { return u.Username == username })
	if at < 0 {
		at = slices.IndexFunc(users, func(u core.User) bool { return strings.EqualFold(u.Username, strings.TrimSpace(username)) })
	}
	if at < 0 {
		return nil, core.User{}, fault.NotFound("There is no user %.100q. Add them first.", username)
	}
	return provider, users[at], nil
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
		provider: provider, username: user.Username, action: "user.added",
		call: func(ctx context.Context, known []identity.Person, repeated bool) (core.User, error) {
			wanted := core.User{Username: user.Username, Name: user.Name, Email: user.Email, Groups: user.Groups}
			added, err := provider.Remote.AddUser(ctx, wanted, password)
			if repeated && errors.Is(err, core.ErrDenied) && wasHalfAdded(ctx, provider, user.Username, known) {
				return provider.Remote.SetPassword(ctx, user.Username, password)
			}
			return added, err
		},
		finish: func(c accountTx, added core.User, isNew bool) (err error) {
			result = newListedUser(provider, added)
			result.Warnings = groupWarnings(provider.ID, added.Groups)
			result.Disabled, err = c.reserveFor(added, isNew)
			return err
		},
	})
	return result, err
}

// wasHalfAdded reports whether the plugin has a user who has no identity here.
func wasHalfAdded(ctx context.Context, provider *live.Provider, username string, known []identity.Person) bool {
	users, _ := provider.Remote.ListUsers(ctx)
	return slices.ContainsFunc(users, func(u core.User) bool {
		return !u.ReadOnly && foldName(u.Username) == foldName(username) && !slices.ContainsFunc(known, func(p identity.Person) bool {
			return !p.Identity.ConfirmedAt.IsZero() && !isNamesake(p.Identity, u.Generation)
		})
	})
}

// reserveFor makes the identity a new user's, and reports whether its account is disabled.
func (c accountTx) reserveFor(user core.User, isNew bool) (disabled bool, err error) {
	id := identityOf(user)
	if isNamesake(c.Identity, user.Generation) || c.Account.Disabled && !c.IsLinked() {
		// An operator is at hand, so the former holder's grants can wait for their word.
		if !c.IsLinked() && (len(c.grantedRoles()) > 0 || c.Account.ExternalID != "") {
			c.Account.Disabled = true
		}
		if err := errors.Join(c.PutAccount(c.Account), c.removeFormerHolder(user.Generation)); err != nil {
			return false, err
		}
		if c, isNew, err = c.manager.findOrAddIn(c.ExclusiveTx, c.Identity.Subject); err != nil {
			return false, err
		}
	}
	if isNew {
		c.Identity.Origin = identity.Origin{Authority: id.Authority, ConfirmedAt: c.Now(), Generation: id.Generation}
		c.Identity.Profile = profileOf(c.Identity.Provider, id)
		if err := errors.Join(c.PutIdentity(c.Identity), c.SetLatestAuthority(c.Identity.Provider, id.Authority, c.Now())); err != nil {
			return false, err
		}
	}
	return c.Account.Disabled, c.record("user.added", c.Identity.Subject)
}

// RemoveUser deletes a password user. So that a later namesake inherits nothing,
// it disables the account that they created, or unlinks them from another.
func (m Manager) RemoveUser(ctx context.Context, providerID, username string) error {
	provider, err := m.userProvider(ctx, providerID)
	if err != nil {
		return err
	}
	const action = "user.removed"
	return m.changeUser(ctx, userChange{
		provider: provider, username: username, action: action,
		void: func(c accountTx, change string) (voided int64, err error) {
			if err := m.checkWayIn(c.Reader, c.Identity.Subject); err != nil {
				return 0, err
			}
			only := ""
			if c.IsLinked() {
				only = c.Identity.Subject
			}
			for _, table := range []store.Table{store.Sessions, store.Tokens, store.ClientGrants} {
				count, err := c.VoidCredentials(table, c.Account.Subject, only, "", change)
				if err != nil {
					return 0, err
				}
				voided += count
			}
			return voided, nil
		},
		call: func(ctx context.Context, known []identity.Person, repeated bool) (core.User, error) {
			user, err := provider.Remote.RemoveUser(ctx, username)
			if repeated && errors.Is(err, core.ErrGone) && len(known) == 1 {
				return core.User{Subject: ForProvider(known[0].Identity).Subject}, nil
			}
			return user, err
		},
		finish: func(c accountTx, _ core.User, _ bool) error {
			if err := c.record(action, c.Identity.Subject); err != nil {
				return err
			}
			if c.IsLinked() {
				return c.unlink()
			}
			for _, table := range []store.Table{store.Tokens, store.ClientGrants} {
				if _, err := c.DeleteAll(table, c.Account.Subject, ""); err != nil {
					return err
				}
			}
			return c.disable()
		},
	})
}
