package account

import (
	"errors"
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Admin is the account that acts through the admin pages or their API, and the permission that it uses.
type Admin struct {
	Identity, Account, Permission string
}

var errLastWayIn = fault.New(http.StatusConflict, "last_way_in",
	"That would lock you out of the admin pages. Have another administrator do it, or use the foyer command.")

// CheckWayIn refuses a change after which the admin could not get their permission back by
// signing in. without is an identity that is about to be removed, or "".
func (m Manager) CheckWayIn(r store.Reader, without string) error {
	if m.Admin == nil {
		return nil
	}
	account := m.Admin.Account
	// The account may just have been merged into another.
	if person, err := r.Person(m.Admin.Identity); err == nil {
		account = person.Account.Subject
	} else if !errors.Is(err, store.ErrNotFound) {
		return err
	}
	identities, err := r.Identities(account)
	if err != nil {
		return err
	}
	for _, identity := range identities {
		person, err := r.Person(identity.Subject)
		if err != nil {
			return err
		}
		who, refused := credential.CheckSignIn(m.Env, person, false)
		if refused == nil && who.Can(m.Admin.Permission) && without != identity.Subject && without != account {
			return nil
		}
	}
	return errLastWayIn
}
