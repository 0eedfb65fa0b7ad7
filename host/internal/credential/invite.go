package credential

import (
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// ErrBadInvite is every failure of an invitation's link, so that all look alike from outside.
var ErrBadInvite = fault.New(http.StatusForbidden, "invalid_invite",
	"This link has expired, has been used, or has been replaced by a newer one. Ask your administrator for another.")

// Invite is the stored half of a link with which a user sets their password. It signs nobody in, so it has no [Kind].
type Invite struct {
	Hash       string `json:"hash"`
	Provider   string `json:"provider"`
	Username   string `json:"username"`
	Subject    string `json:"subject"`
	Generation int64  `json:"generation"`
}

func inviteKey(subject string) string { return store.NewCredential(subject).ID }

// Put stores the invitation, in place of the user's earlier one, and returns the link's token.
func (i Invite) Put(tx store.Tx, expires time.Time) (token string, err error) {
	token = inviteKey(i.Subject) + keys.Random()
	i.Hash = Hash(token)
	stored, _ := json.Marshal(i) // this type always encodes
	return token, tx.PutEntry(store.Entry{Space: store.InviteSpace, Key: inviteKey(i.Subject), Value: stored, ExpiresAt: expires})
}

// FindInvite returns whom a link's token is for. It spends nothing.
func FindInvite(r store.Reader, token string) (Invite, error) {
	key := token[:min(len(token), len(inviteKey("")))]
	if !store.IsCredentialID(key) {
		return Invite{}, ErrBadInvite
	}
	var invited Invite
	stored, err := r.Entry(store.InviteSpace, key)
	if err == nil {
		err = json.Unmarshal(stored, &invited)
	}
	var person identity.Person // a merge may have moved them into a disabled account
	if err == nil {
		person, err = r.Person(invited.Subject)
	}
	if errors.Is(err, store.ErrNotFound) || err == nil && (!keys.Equal(invited.Hash, Hash(token)) || person.Account.Disabled) {
		return Invite{}, ErrBadInvite
	}
	return invited, err
}
