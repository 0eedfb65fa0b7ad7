package account

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// InviteRoute is the page, below an environment's URL, where an invited person sets their password.
	InviteRoute = "/account/invite"
	inviteLife  = 72 * time.Hour
)

// ErrBadInvite is every failure of an invitation's link, so that all look alike from outside.
var ErrBadInvite = fault.New(http.StatusForbidden, "invalid_invite",
	"This link has expired, has been used, or has been replaced by a newer one. Ask your administrator for another.")

// Invite is a link with which a user sets their own password, once. It signs nobody in.
type Invite struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
	Username  string    `json:"username"`
}

// StoredInvite is the stored half of an invitation. A user has at most one.
type StoredInvite struct {
	Hash       string `json:"hash"`
	Provider   string `json:"provider"`
	Username   string `json:"username"`
	Subject    string `json:"subject"`
	Generation int64  `json:"generation"`
}

func inviteKey(subject string) string { return store.NewCredential(subject).ID }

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
	token := inviteKey(subject) + keys.Random()
	stored, err := json.Marshal(StoredInvite{credential.Hash(token), provider.ID, user.Username, subject, user.Generation})
	if err != nil {
		return Invite{}, err
	}
	invite := Invite{URL: m.Env.Base + InviteRoute + "?token=" + token, Username: user.Username}
	err = m.findOrAdd(ctx, subject, func(c accountTx, _ bool) error {
		if c.Account.Disabled {
			return fault.Conflict("The account of %s is disabled. Enable it first.", user.Username)
		}
		invite.ExpiresAt = c.Now().Add(inviteLife)
		if err := c.PutEntry(store.Entry{Space: store.InviteSpace, Key: inviteKey(subject), Value: stored,
			ExpiresAt: invite.ExpiresAt}); err != nil {
			return err
		}
		return c.record("user.invited", subject)
	})
	return invite, err
}

// FindInvite returns whom a link's token is for. It spends nothing.
func FindInvite(r store.Reader, token string) (StoredInvite, error) {
	key := token[:min(len(token), len(inviteKey("")))]
	if !store.IsCredentialID(key) {
		return StoredInvite{}, ErrBadInvite
	}
	var invited StoredInvite
	stored, err := r.Entry(store.InviteSpace, key)
	if err == nil {
		err = json.Unmarshal(stored, &invited)
	}
	if err == nil {
		_, err = r.Person(invited.Subject)
	}
	if errors.Is(err, store.ErrNotFound) || err == nil && !keys.Equal(invited.Hash, credential.Hash(token)) {
		return StoredInvite{}, ErrBadInvite
	}
	return invited, err
}

// AcceptInvite sets the password. Passwords change one at a time and each change ends the
// user's invitation, so a link works once. A password that the plugin refuses spends nothing.
func (m Manager) AcceptInvite(ctx context.Context, token, password string) error {
	invited, err := FindInvite(m.Store.Read(ctx, m.Env.Name), token)
	if err != nil {
		return err
	}
	_, user, err := m.findUser(ctx, invited.Provider, invited.Username)
	if err != nil && fault.Of(err).Status >= http.StatusInternalServerError {
		return err
	}
	if err != nil || invited.Provider+":"+user.Subject != invited.Subject || user.Generation != invited.Generation {
		return ErrBadInvite.Because("%s has been removed, or now belongs to someone else", invited.Subject)
	}
	m.Actor.Name = invited.Subject
	m.Authorize = func(r store.Reader) error {
		_, err := FindInvite(r, token)
		return err
	}
	return m.SetPassword(ctx, invited.Provider, invited.Username, password)
}

// endInvites ends the invitations of all the account's identities.
func (c accountTx) endInvites() error {
	identities, err := c.Identities(c.Account.Subject)
	for i := 0; err == nil && i < len(identities); i++ {
		_, err = c.DeleteEntry(store.InviteSpace, inviteKey(identities[i].Subject))
	}
	return err
}
