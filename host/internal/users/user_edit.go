package users

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/text"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// UserEdit holds a user's new details. A nil field leaves that detail as it is.
type UserEdit struct {
	Name   *string   `json:"name,omitempty"`
	Email  *string   `json:"email,omitempty"`
	Groups *[]string `json:"groups,omitempty"`
}

// EditUser changes a user's details, which their sessions and tokens get at once.
//
// What the edit takes away is taken from the stored identity first. So if the change fails half
// way, the person is left with less, and never with a group that was removed.
func (m Manager) EditUser(ctx context.Context, providerID, username string, edit UserEdit) (ListedUser, error) {
	provider, err := m.userProvider(ctx, providerID)
	if err != nil {
		return ListedUser{}, err
	}
	if !provider.Remote.Can(core.CanEditUsers) {
		return ListedUser{}, fault.Conflict("The plugin of %s cannot edit its users. A newer version may.", provider.Label)
	}
	// Under the lock, so that of two edits the one that the plugin has last is the one that is stored.
	if err := m.lockPasswords(ctx, provider); err != nil {
		return ListedUser{}, err
	}
	defer m.unlockPasswords(context.WithoutCancel(ctx), provider)
	var result ListedUser
	var answer account.Answer
	before := map[string]identity.Identity{}
	err = m.changeUser(ctx, userChange{
		provider: provider, username: username, action: audit.UserEdited,
		void: func(c account.Tx, _ string) (int64, error) {
			before[c.Identity.Subject] = c.Identity
			return 0, putProfile(c, edit.narrow(provider.ID, c.Identity.Profile))
		},
		undo: func(c account.Tx) error {
			if old := before[c.Identity.Subject]; old.ConfirmedAt.Equal(c.Identity.ConfirmedAt) {
				return putProfile(c, old.Profile)
			}
			return nil
		},
		call: func(ctx context.Context, _ []identity.Person, _ bool) (core.User, error) {
			ctx, cancel := context.WithTimeout(ctx, callTimeout)
			defer cancel()
			user, err := provider.Remote.EditUser(ctx, username, core.UserEdit(edit))
			if err == nil {
				answer, err = m.askAfterEdit(ctx, provider, user)
			}
			return user, err
		},
		finish: func(c account.Tx, user core.User, _ bool) error {
			result = newListedUser(provider, user)
			result.Warnings = groupWarnings(provider.ID, user.Groups)
			if err := c.Record(audit.UserEdited, edit.describe(c.Identity.Subject, user)); err != nil {
				return err
			}
			_, err := answer.Record(c.ExclusiveTx, m.Env)
			return err
		},
	})
	return result, err
}

// askAfterEdit prefers a recheck's answer, which also says whether the email is verified.
func (m Manager) askAfterEdit(ctx context.Context, provider *live.Provider, user core.User) (account.Answer, error) {
	asked, err := m.Store.Read(ctx, m.Env.Name).Timestamp()
	if err != nil {
		return account.Answer{}, err
	}
	id, err := provider.Remote.Refresh(ctx, identityOf(user))
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, core.ErrDenied) {
		id, err = identityOf(user), nil
	}
	return account.NewAnswer(m.Env, provider, id, asked, slog.New(slog.DiscardHandler)), err
}

// narrow returns a profile without what the edit takes away.
func (e UserEdit) narrow(provider string, profile identity.Profile) identity.Profile {
	if e.Email != nil && *e.Email != profile.Email {
		profile.Email = ""
	}
	if e.Groups != nil {
		profile.Groups = slices.DeleteFunc(slices.Clone(profile.Groups), func(group string) bool {
			return !slices.Contains(*e.Groups, strings.TrimPrefix(group, provider+":"))
		})
	}
	return profile
}

func putProfile(c account.Tx, profile identity.Profile) error {
	c.Identity.Profile = profile
	c.MarkChanged(c.Account.Subject)
	return c.PutIdentity(c.Identity)
}

func (e UserEdit) describe(subject string, user core.User) string {
	if e.Name != nil {
		subject += fmt.Sprintf(", name %q", user.Name)
	}
	if e.Email != nil {
		subject += fmt.Sprintf(", email %q", user.Email)
	}
	if e.Groups != nil {
		subject += ", groups " + config.ShortList(user.Groups)
	}
	return subject
}

func groupWarnings(provider string, groups []string) (warnings []string) {
	for _, group := range groups {
		if meant, mistaken := text.MeantGroups(provider, group); mistaken {
			warnings = append(warnings,
				fmt.Sprintf("Rules see the group %q as %q, as Foyer adds the provider's id itself. You probably mean: %s.",
					group, provider+":"+group, strings.Join(meant, " and ")))
		}
	}
	return warnings
}
