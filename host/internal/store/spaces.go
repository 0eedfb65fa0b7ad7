package store

import (
	"strings"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/host/internal/keys"
)

// Space is one kind of entry. A name that ends in a colon stands for many spaces: see [Space.Of].
type Space struct {
	name string
	// sealedFor is set if a rotation must seal the values anew.
	sealedFor keys.Purpose
	// discarded spaces are emptied as the root key is replaced.
	discarded bool
}

// The spaces. Stored data depends on their names.
var (
	ProviderSpace  = declare(Space{name: "provider:", sealedFor: keys.Storage})
	TOTPSetupSpace = declare(Space{name: "totp-setup", sealedFor: keys.Factor})
	// ACMESpace holds certificates and the account with their CA, under NoEnv.
	ACMESpace = declare(Space{name: "acme", sealedFor: keys.ACME})
	// A signing key that is found after a rotation was made since, perhaps by a node that had not heard of it.
	SigningKeySpace = declare(Space{name: "signing-key", sealedFor: keys.SigningKey, discarded: true})

	StepSpace     = declare(Space{name: "step", discarded: true})
	QuestionSpace = declare(Space{name: "question:", discarded: true})
	LinkSpace     = declare(Space{name: "link", discarded: true})

	// No root key seals what these hold.
	SpentSpace            = declare(Space{name: "spent"})
	InviteSpace           = declare(Space{name: "invite"})
	PasswordLockSpace     = declare(Space{name: "password-turn"})
	UnfinishedChangeSpace = declare(Space{name: "unfinished-change"})
	ACMELockSpace         = declare(Space{name: "acme-lock"})
	clockSpace            = declare(Space{name: "foyer"})
	// removedSpace holds a key for each environment that was found to be no longer configured.
	removedSpace = declare(Space{name: "removed-environments"})
)

var spaces []Space

func declare(space Space) Space {
	spaces = append(spaces, space)
	return space
}

// Of is the space of one owner, such as a provider or a session.
func (s Space) Of(owner string) Space {
	s.name += owner
	return s
}

// Place is what an entry's value is bound to when it is sealed, so that it cannot be copied over another's.
func (s Space) Place(key string) string {
	if strings.Contains(s.name, ":") {
		return s.name + "/" + key
	}
	return key
}

// lastName is the last of the names that the space stands for.
func (s Space) lastName() string {
	if strings.HasSuffix(s.name, ":") {
		return s.name + string(utf8.MaxRune)
	}
	return s.name
}

// DiscardEntries empties the spaces that do not outlast a rotation, and some others.
func (tx *ExclusiveTx) DiscardEntries(others ...Space) error {
	for _, space := range spaces {
		if space.discarded {
			others = append(others, space)
		}
	}
	for _, space := range others {
		if _, err := tx.exec(`DELETE FROM entries WHERE env = $1 AND space BETWEEN $2 AND $3`, space, space.lastName()); err != nil {
			return err
		}
	}
	return nil
}
