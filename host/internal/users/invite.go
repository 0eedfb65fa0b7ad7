package users

import (
	"context"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// InviteRoute is the page, below an environment's URL, where an invited person sets their password.
	InviteRoute = "/account/invite"
	inviteLife  = 72 * time.Hour
)

// Invite is a link with which a user sets their own password, once. It signs nobody in.
type Invite struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
	Username  string    `json:"username"`
}

// InviteUser makes a link for a user who exists. Their present password works until the link is used.
func (m Manager) InviteUser(ctx context.Context, providerID, username string) (Invite, error) {
	provider, user, err := m.findUser(ctx, providerID, username)
	if err != nil {
		return Invite{}, err
	}
	if user.ReadOnly {
		return Invite{}, fault.Invalid("username", "%s comes from the configuration, so their password is changed there.", user.Username)
	}
	subject := provider.ID + ":" + user.Subject
	stored := credential.Invite{Provider: provider.ID, Username: user.Username, Subject: subject, Generation: user.Generation}
	invite := Invite{Username: user.Username}
	err = m.FindOrAdd(ctx, subject, func(c account.Tx, _ bool) error {
		if c.Account.Disabled {
			return fault.Conflict("The account of %s is disabled. Enable it first.", user.Username)
		}
		invite.ExpiresAt = c.Now().Add(inviteLife)
		token, err := stored.Put(c.Tx, invite.ExpiresAt)
		if err != nil {
			return err
		}
		invite.URL = m.Env.Base + InviteRoute + "?token=" + token
		return c.Record(audit.UserInvited, subject)
	})
	return invite, err
}

// AcceptInvite sets the password. Passwords change one at a time and each change ends the
// user's invitation, so a link works once. A password that the plugin refuses spends nothing.
func (m Manager) AcceptInvite(ctx context.Context, token, password string) error {
	invited, err := credential.FindInvite(m.Store.Read(ctx, m.Env.Name), token)
	if err != nil {
		return err
	}
	_, user, err := m.findUser(ctx, invited.Provider, invited.Username)
	if err != nil && fault.Of(err).Status >= http.StatusInternalServerError {
		return err
	}
	if err != nil || invited.Provider+":"+user.Subject != invited.Subject || user.Generation != invited.Generation {
		return credential.ErrBadInvite.Because("%s has been removed, or now belongs to someone else", invited.Subject)
	}
	m.Actor.Name = invited.Subject
	m.Authorize = func(r store.Reader) error {
		_, err := credential.FindInvite(r, token)
		return err
	}
	return m.SetPassword(ctx, invited.Provider, invited.Username, password)
}
