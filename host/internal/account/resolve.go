// Package account owns accounts and their identities: which account an identity belongs to at
// sign-in, and every change that people and operators make afterwards.
//
// Every identity names its account directly, and an account's subject is that
// of one of its own identities. There are no chains.
package account

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Refusals of a sign-in or a link.
var (
	ErrNotRecent = fault.New(http.StatusForbidden, "not_recent", "To link another way of signing in, first sign in again.")
	errNoLinking = fault.New(http.StatusForbidden, "linking_off", "These two ways of signing in cannot be linked.")
	errNoAccount = fault.New(http.StatusForbidden, "no_account", "You have no account here. Ask your administrator for one.")
)

// Resolved is an identity that a provider has just verified, together with its account.
type Resolved struct {
	// Person is the identity with its account, or with the one that it would create.
	identity.Person
	// Known reports whether the identity belongs to an account.
	Known bool
	// reserved means that the identity's account was made by AddUser and never used. Such an
	// identity can still be linked to another account, which deletes its own.
	reserved bool
	// Outdated means that the provider has confirmed the identity again since it was
	// asked for this answer. Person then keeps the newer profile.
	Outdated bool

	// stored is the person as the database has them, and the zero value if it has not.
	stored identity.Person
	// voided means that the identity's access has been ended since the provider was asked.
	voided bool
	// namesake means that the answer is about someone other than the stored identity's holder.
	namesake      bool
	hasGeneration bool
}

// Resolve finds the account of an identity that a provider returned. It writes nothing.
func Resolve(r store.Reader, answer Answer) (Resolved, error) {
	var resolved Resolved
	var err error
	id := answer.Identity
	switch resolved.stored, err = r.Person(answer.Subject()); {
	case errors.Is(err, store.ErrNotFound):
		resolved.Person = newPerson(answer.Provider, answer.Subject(), r.Now())
		if resolved.Identity.LatestAuthority, err = r.LatestAuthority(answer.Provider); err != nil {
			return Resolved{}, err
		}
	case err != nil:
		return Resolved{}, err
	default:
		resolved.Person = resolved.stored
		if resolved.reserved, err = isReserved(r, resolved.stored); err != nil {
			return Resolved{}, err
		}
		resolved.Known = !resolved.reserved
	}

	stored := resolved.Identity
	// An identity that an operator added takes its authority from its first sign-in.
	if !stored.ConfirmedAt.IsZero() && stored.Authority != id.Authority {
		return Resolved{}, credential.AuthorityChanged(stored.Subject, stored.Authority, id.Authority)
	}
	if resolved.voided, err = r.VoidedSince(answer.Asked, stored, answer.Provider+":"+id.SessionID); err != nil {
		return Resolved{}, err
	}
	resolved.namesake, resolved.Outdated = stored.IsNamesake(id.Generation), confirmedSince(r, stored, answer.Asked)
	if resolved.Outdated {
		// An older answer about another holder of the subject is about the former one.
		resolved.voided = resolved.voided || resolved.namesake
		return resolved, nil
	}
	resolved.Identity.Profile = profileOf(answer.Provider, id)
	resolved.Identity.Authority, resolved.Identity.ConfirmedAt = id.Authority, answer.Asked.Time
	resolved.Identity.Generation = cmp.Or(id.Generation, stored.Generation)
	resolved.Identity.State = identity.Active
	resolved.hasGeneration = id.Generation != 0
	if !resolved.IsLinked() {
		resolved.Account.Suspended = false
	}
	return resolved, nil
}

func isReserved(r store.Reader, person identity.Person) (bool, error) {
	a := person.Account
	// AddUser sets ConfirmedAt, and Add does not.
	fromAddUser := a.LastSignInAt.IsZero() && !person.Identity.ConfirmedAt.IsZero()
	if !fromAddUser || a.Disabled || a.Suspended || a.ExternalID != "" || len(a.RoleGrants) > 0 {
		return false, nil
	}
	identities, err := r.Identities(a.Subject)
	if err != nil {
		return false, err
	}
	tokens, err := r.Tokens(a.Subject, store.Page{Limit: 1})
	return len(identities) == 1 && len(tokens) == 0, err
}

func newPerson(provider, subject string, now time.Time) identity.Person {
	return identity.Person{
		Account:  identity.Account{Subject: subject, CreatedAt: now},
		Identity: identity.Identity{Subject: subject, Account: subject, Provider: provider, CreatedAt: now},
	}
}

// Check refuses an identity that may not be part of a session now.
func (a Resolved) Check(env *live.Env) error {
	_, err := credential.CheckSignIn(env, a.Person, a.voided || a.namesake)
	return err
}

// CheckSignIn refuses an identity that may not sign in to its own account.
func (a Resolved) CheckSignIn(env *live.Env) error {
	if err := a.Check(env); err != nil {
		return err
	}
	if !a.Known && !a.reserved && !env.Provider(a.Identity.Provider).CreateAccounts {
		return errNoAccount
	}
	return nil
}

// LinkedTo returns the identity as it would be after linking it to the caller's account.
func (a Resolved) LinkedTo(r store.Reader, caller *credential.Caller) (Resolved, error) {
	if a.Known {
		return Resolved{}, fault.Conflict("That identity already belongs to an account.")
	}
	a.Account, a.First, a.Identity.Account = caller.Account, caller.First, caller.Account.Subject
	linkErr := CheckLink(r, caller, a.Identity.Provider)
	// If the provider's rule refuses the identity, say that: signing in again would not help.
	if err := a.Check(caller.Env); err != nil && !errors.Is(linkErr, errNoLinking) {
		return Resolved{}, err
	}
	return a, linkErr
}

// CheckLink refuses a link that the configuration forbids, or whose session is not recent or
// lacks the account's second factor.
func CheckLink(r store.Reader, caller *credential.Caller, provider string) error {
	env := caller.Env
	if !env.Provider(provider).Linking || !access.MayLink(env.Environment, caller.Account.Subject) {
		return errNoLinking
	}
	if !caller.IsRecent() {
		return ErrNotRecent
	}
	return factor.CheckProved(r, caller)
}

// Save stores the identity and its account.
func (a Resolved) Save(tx *store.ExclusiveTx) error {
	if a.stored.Identity.Subject != "" &&
		(a.stored.Account.Suspended != a.Account.Suspended || !reflect.DeepEqual(a.stored.Identity, a.Identity)) {
		tx.MarkChanged(a.Account.Subject)
	}
	if err := tx.PutAccount(a.Account); err != nil {
		return err
	}
	if err := tx.PutIdentity(a.Identity); err != nil {
		return err
	}
	if a.reserved && a.Identity.Subject != a.Account.Subject {
		return tx.DeleteAccount(a.Identity.Subject)
	}
	return nil
}

// SaveProfile stores what the answer says about an identity that has been confirmed
// before, without a sign-in. It ends a suspension only if the provider has shown that
// this is the same person as before.
func (a Resolved) SaveProfile(tx *store.ExclusiveTx, env *live.Env) error {
	if a.stored.Identity.ConfirmedAt.IsZero() || a.voided || a.Outdated {
		return nil
	}
	if !a.stored.Absent() {
		return a.Save(tx)
	}
	if a.MayBeNamesake() {
		a.Account.Suspended, a.Identity.Origin = a.stored.Account.Suspended, a.stored.Identity.Origin
		return a.Save(tx)
	}
	if err := a.Save(tx); err != nil {
		return err
	}
	return asSystem(tx, env, a.Person).Record(audit.IdentityResumed, a.Identity.Subject)
}

// MayBeNamesake reports whether the subject was reported gone, and its provider cannot show that
// the person who has it now is the same one.
func (a Resolved) MayBeNamesake() bool {
	return a.stored.Absent() && (!a.hasGeneration || a.stored.Identity.Generation == 0)
}

// Matches reports whether an answer says just what is stored.
func (a Answer) Matches(stored identity.Identity) bool {
	return a.Identity.Authority == stored.Authority && a.Identity.Generation == stored.Generation &&
		reflect.DeepEqual(profileOf(a.Provider, a.Identity), stored.Profile)
}

var verifications = map[core.Verification]string{core.Verified: "yes", core.Unverified: "no"}

func profileOf(provider string, id core.Identity) identity.Profile {
	profile := identity.Profile{Username: id.Username, Name: id.Name, Email: id.Email, EmailVerified: verifications[id.EmailVerified]}
	for _, group := range id.Groups {
		profile.Groups = append(profile.Groups, provider+":"+group)
	}
	_ = json.Unmarshal(id.Claims, &profile.Claims) // it stays nil if there are none
	slices.Sort(profile.Groups)
	profile.Groups = slices.Compact(profile.Groups)
	return profile
}

// ForProvider returns a stored identity as its provider knows it, with no prefixes.
func ForProvider(stored identity.Identity) core.Identity {
	prefix := stored.Provider + ":"
	id := core.Identity{
		Subject:    strings.TrimPrefix(stored.Subject, prefix),
		Authority:  stored.Authority,
		Generation: stored.Generation,
		Username:   stored.Username,
		Name:       stored.Name,
		Email:      stored.Email,
	}
	if stored.Claims != nil {
		id.Claims, _ = json.Marshal(stored.Claims) // they were read from JSON
	}
	for verification, name := range verifications {
		if name == stored.EmailVerified {
			id.EmailVerified = verification
		}
	}
	for _, group := range stored.Groups {
		id.Groups = append(id.Groups, strings.TrimPrefix(group, prefix))
	}
	return id
}
