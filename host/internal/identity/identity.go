// Package identity owns accounts, their identities and the states of both, as plain values.
package identity

import (
	"encoding/json"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// Account is one person, whichever way they sign in.
type Account struct {
	// Subject is that of the identity that created the account.
	Subject string `json:"subject"`
	// UUID is what OpenID clients know the account by. It is random, and set when the account is first stored.
	UUID string `json:"uuid"`
	// Disabled is set by an operator. Suspended is set when the provider of the account's
	// first identity says that the person is gone.
	Disabled   bool   `json:"disabled"`
	Suspended  bool   `json:"suspended"`
	ExternalID string `json:"external_id"`
	// RoleGrants is in order of role, and may include expired ones.
	RoleGrants   []RoleGrant `json:"-"`
	CreatedAt    time.Time   `json:"created_at"`
	LastSignInAt time.Time   `json:"last_sign_in_at,omitzero"`
}

// RoleGrant is a role that someone has given to an account.
type RoleGrant struct {
	Role string
	// ExpiresAt is zero for a role grant that lasts.
	ExpiresAt time.Time
}

// GrantedRoles returns the roles whose grants hold at a time, and when the first of those ends, if any does.
func (a *Account) GrantedRoles(now time.Time) (roles []string, until time.Time) {
	roles = []string{}
	for _, grant := range a.RoleGrants {
		if grant.ExpiresAt.IsZero() || now.Before(grant.ExpiresAt) {
			roles = append(roles, grant.Role)
		}
		if now.Before(grant.ExpiresAt) && (until.IsZero() || grant.ExpiresAt.Before(until)) {
			until = grant.ExpiresAt
		}
	}
	return roles, until
}

// Identity is one way to sign in to an account.
type Identity struct {
	// Subject is provider:subject.
	Subject  string `json:"subject"`
	Account  string `json:"account"`
	Provider string `json:"provider"`
	Origin
	Profile
	CreatedAt time.Time `json:"created_at"`
}

// Origin says who vouches for an identity, and for which holder of its subject.
type Origin struct {
	Authority string `json:"authority"`
	State     State  `json:"state,omitempty"`
	// ConfirmedAt is when the provider last confirmed the identity. It is zero if it never has.
	ConfirmedAt time.Time `json:"confirmed_at,omitzero"`
	// Generation tells namesakes apart. It is zero if the provider does not say.
	Generation int64 `json:"-"`
	// LatestAuthority is the one that the provider last named, if it ever has. It is not stored with the identity.
	LatestAuthority *string `json:"-"`
}

// State is what a linked identity's provider last said of it. For an account's first identity, see [Account.Suspended].
type State string

// The states.
const (
	Active State = ""
	// Gone means that the provider no longer knows or admits the person.
	Gone State = "gone"
)

// Profile is what a provider last said about a person. Its JSON form is stored.
type Profile struct {
	Username string `json:"username,omitempty"`
	Name     string `json:"name,omitempty"`
	Email    string `json:"email,omitempty"`
	// EmailVerified is "yes", "no", or empty if the provider did not say.
	EmailVerified string `json:"email_verified,omitempty"`
	// Groups are provider:group.
	Groups []string `json:"groups,omitempty"`
	// Claims holds those that the provider's keep_claims lists.
	Claims map[string]json.RawMessage `json:"claims,omitempty"`
}

// Person is an account as reached through one of its identities.
type Person struct {
	Account  Account
	Identity Identity
	// First is the origin of the account's first identity.
	First Origin
}

// IsLinked reports whether the identity is another than the account's first.
func (p *Person) IsLinked() bool { return p.Identity.Subject != p.Account.Subject }

// Absent reports whether the identity's provider last said that the person is gone, or refused.
func (p *Person) Absent() bool {
	return p.Identity.State == Gone || !p.IsLinked() && p.Account.Suspended
}

// IsNamesake reports whether a generation is someone other than the identity's holder.
// An identity that an operator added belongs to whoever first signs in with it.
func (o Origin) IsNamesake(generation int64) bool {
	if generation == 0 || o.ConfirmedAt.IsZero() {
		return false
	}
	// Whoever was stored before the provider kept generations is its first.
	return generation != o.Generation && (o.Generation != 0 || generation != 1)
}

// FoldName makes all spellings of a typed name one.
func FoldName(name string) string {
	return strings.Join(strings.Fields(strings.ToLower(norm.NFKC.String(name))), " ")
}
