package credential

import (
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// SessionCookie is a browser's session on Foyer's own host.
var SessionCookie = &Kind{
	name: "session", verify: verifySessionCookie, read: readSession, isHashed: true, restrict: (*validation).asSession,
	opensFoyer: true, isCookie: true,
}

var errNoFactor = fault.ErrNotSignedIn.Because("the provider requires a second factor, and the session has proved none")

// RenewedCookieValue is a new secret for a session that keeps its id.
func RenewedCookieValue(sessionID string) string { return sessionID + "." + keys.Random() }

func verifySessionCookie(p presented) (string, Limits, error) {
	if id, _, renewed := strings.Cut(p.secret, "."); renewed && store.IsCredentialID(id) {
		return id, Limits{}, nil
	}
	return store.NewCredential(p.secret).ID, Limits{}, nil
}

func readSession(r store.Reader, id string) (Stored, error) {
	session, err := r.Session(id)
	return Stored{Person: session.Person, Table: store.Sessions, Credential: session.Credential}, err
}

// asSession restricts a session, and whatever ends with it.
func (v *validation) asSession() {
	v.endAt(v.Credential.CreatedAt.Add(v.env.Session.Lifetime))
	v.idleLimit = v.env.Session.Idle.Milliseconds()
	v.requireFactor()
}

func (v *validation) requireFactor() {
	if v.who.FactorAt == 0 && access.RequiresFactor(v.env.Environment, v.Person) {
		v.refuse(errNoFactor)
	}
}

// LoadSession reads a session, good or not, bypassing the cache. The id is no secret, so it
// must come from a verified cookie or a signed value.
func LoadSession(r store.Reader, env *live.Env, id string) (*Caller, error) {
	stored, err := SessionCookie.load(r, id, Limits{})
	if err != nil {
		return nil, err
	}
	return newCaller(env, stored, 0), nil
}
