package credential

import (
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// signIn is a provider's verification of an identity, before it becomes a session or a link.
// Its state cookie, or its question, has the expiry.
var signIn = &Kind{name: "sign-in", restrict: func(*validation) {}}

// CheckSignIn is [Validate] for a person who has no session yet.
func CheckSignIn(env *live.Env, person identity.Person, voided bool) (access.Principal, error) {
	who, validity := Validate(env, Stored{Kind: signIn, Person: person, Credential: store.Credential{Voided: voided}})
	return who, validity.At(env.Now().UnixMilli(), 0)
}
