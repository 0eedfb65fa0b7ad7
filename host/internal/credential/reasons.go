package credential

import (
	"cmp"

	"github.com/foyer-auth/foyer/host/internal/store"
)

// Effect is what a reason does to one kind of access.
type Effect string

// The effects. What is suspended stays stored. [Validate] refuses it for the state of its account or
// identity, which the caller of [EndAccess] sets.
const (
	Ends     Effect = "ends"
	Suspends Effect = "suspends"
	Leaves   Effect = "leaves"
)

// Reason is why access ends, and one row of the table that says what it does.
type Reason struct {
	Name string
	// Sessions includes their app cookies and access JWTs. Grants are offline ones. Attempts are the sign-ins
	// and rechecks that are under way.
	Sessions, Tokens, Grants, Invitations, Attempts Effect
	reach                                           reach
}

type reach int

const (
	// The subject is an account or an identity.
	all reach = iota
	// The subject must name one credential, so that a missing id cannot end them all.
	one
	// The grants' clients get a back-channel logout, although the sessions go on.
	clientsToo
)

// The reasons. The manual prints this table, and a test tries every cell.
var (
	SessionEnded    = declare(Reason{"One session is signed out, replaced or ended", Ends, Leaves, Leaves, Leaves, Leaves, one})
	SessionsRevoked = declare(Reason{"All sessions are ended", Ends, Leaves, Leaves, Leaves, Ends, all})
	IdPLogout       = declare(Reason{"The IdP sends a logout", Ends, Leaves, Leaves, Leaves, Ends, all})
	TokenRevoked    = declare(Reason{"One API token is revoked", Leaves, Ends, Leaves, Leaves, Leaves, one})
	TokensRevoked   = declare(Reason{"All API tokens are revoked", Leaves, Ends, Leaves, Leaves, Ends, all})
	GrantRevoked    = declare(Reason{"A client revokes a grant, or reuses a code or token", Leaves, Leaves, Ends, Leaves, Leaves, one})
	Disconnected    = declare(Reason{"A connected app is revoked", Leaves, Leaves, Ends, Leaves, Leaves, clientsToo})
	PasswordChanged = declare(Reason{"The password is changed", Ends, Leaves, Leaves, Ends, Ends, all})
	FactorsReset    = declare(Reason{"Second factors are reset", Ends, Leaves, Leaves, Leaves, Ends, all})
	Disabled        = declare(Reason{"The account is disabled", Ends, Suspends, Suspends, Ends, Ends, all})
	Merged          = declare(Reason{"The account is merged into another", Ends, Leaves, Ends, Leaves, Ends, all})
	Removed         = declare(Reason{"The account, identity or user is removed or reassigned", Ends, Ends, Ends, Ends, Ends, all})
	Denied          = declare(Reason{"The provider refuses the person", Ends, Ends, Ends, Leaves, Ends, all})
	Gone            = declare(Reason{"The provider no longer knows the person", Ends, Suspends, Suspends, Leaves, Ends, all})
	Absent          = declare(Reason{"The same, and it can recognise their return", Suspends, Suspends, Suspends, Leaves, Ends, all})
)

// Reasons lists them all.
var Reasons []*Reason

func declare(reason Reason) *Reason {
	Reasons = append(Reasons, &reason)
	return &reason
}

// Column is one kind of access in the table.
type Column struct {
	Name   string
	Effect func(*Reason) Effect
}

// Columns adds what follows from a session: its waiting codes, its device approvals and its grants cannot outlast it.
var Columns = []Column{
	{"Sessions", func(r *Reason) Effect { return r.Sessions }},
	{"Waiting codes", func(r *Reason) Effect { return r.Sessions }},
	{"Device approvals", func(r *Reason) Effect { return r.Sessions }},
	{"Grants", func(r *Reason) Effect {
		if r.Grants == Ends {
			return Ends
		}
		return r.Sessions
	}},
	{"Offline grants", func(r *Reason) Effect { return r.Grants }},
	{"API tokens", func(r *Reason) Effect { return r.Tokens }},
	{"Invitations", func(r *Reason) Effect { return r.Invitations }},
	{"Attempts", func(r *Reason) Effect { return r.Attempts }},
	// These are ended by a back-channel logout.
	{"Clients' own sessions", func(r *Reason) Effect {
		if r.Sessions != Leaves || r.reach == clientsToo {
			return Ends
		}
		return Leaves
	}},
}

// tables lists those from which the reason deletes.
func (r *Reason) tables() (tables []store.Table) {
	effects := map[store.Table]Effect{store.Sessions: r.Sessions, store.Tokens: r.Tokens, store.ClientGrants: r.Grants}
	for _, table := range store.CredentialTables {
		// A table that has no column yet is ended by every reason, which no test can miss.
		if cmp.Or(effects[table], Ends) == Ends {
			tables = append(tables, table)
		}
	}
	return tables
}
