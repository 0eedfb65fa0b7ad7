package login

import (
	"errors"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// claim is an identity that a provider vouched for, and why it was asked.
type claim struct {
	Intent
	Provider    string        `json:"provider"`
	Identity    core.Identity `json:"identity"`
	Unsolicited bool          `json:"unsolicited,omitempty"`
	// PasswordAsOf is the audit log's head just before a password was checked.
	PasswordAsOf *int64 `json:"password_as_of,omitempty"`
	// Asked is set in a claim that waits for the answer to a question.
	Asked moment `json:"asked,omitzero"`
}

// arrival finds the claim's account. A password that was right a moment ago, or
// before a question, must not outlive a change that ended its other logins.
func (c claim) arrival(r store.Reader) (account.Arrival, error) {
	if c.PasswordAsOf != nil {
		voided, err := account.PasswordVoided(r, c.Provider+":"+c.Identity.Subject, *c.PasswordAsOf)
		if err != nil {
			return account.Arrival{}, err
		}
		if voided {
			return account.Arrival{}, ErrState.Because("the password was changed during the sign-in")
		}
	}
	return account.Arrive(r, c.Provider, c.Identity)
}

// entrance is the transaction that turns a claim into a login, a link or a question.
type entrance struct {
	claim
	tx      *store.Tx
	env     *live.Env
	visitor Visitor
}

// arrive is the linking table.
func (e *entrance) arrive() (Outcome, error) {
	arrival, err := e.arrival(e.tx.Reader)
	if err != nil {
		return Outcome{}, err
	}
	current, err := e.currentLogin()
	switch {
	case err != nil:
		return Outcome{}, err
	case current == nil && e.Link:
		return Outcome{}, ErrState.Because("the login that asked for this link has ended")
	case current == nil:
		return e.signIn(arrival, nil)
	case arrival.Account.Subject == current.Account.Subject:
		return e.carryOn(arrival, current)
	case e.Link && !arrival.Known:
		return e.link(arrival, current)
	}
	return e.ask(arrival, current)
}

// currentLogin is nil if the visitor is not signed in.
func (e *entrance) currentLogin() (*session.Caller, error) {
	if e.visitor.Login == "" {
		return nil, nil
	}
	caller, err := session.ByLoginID(e.tx.Reader, e.env, e.visitor.Login)
	if errors.Is(err, fault.ErrNotSignedIn) {
		return nil, nil
	}
	return caller, err
}

// signIn starts a login, and ends the one that it replaces.
func (e *entrance) signIn(arrival account.Arrival, replaced *session.Caller) (Outcome, error) {
	if err := arrival.Admit(e.env); err != nil {
		return Outcome{}, err
	}
	now := store.Now()
	arrival.Account.LastSignInAt = now
	if err := arrival.Save(e.tx); err != nil {
		return Outcome{}, err
	}
	if replaced != nil {
		if err := endLogin(e.tx, replaced, e.visitor, "replaced by another sign-in"); err != nil {
			return Outcome{}, err
		}
	}

	secret := keys.Random()
	login := store.Login{
		Credential: store.NewCredential(secret),
		Address:    e.visitor.Actor("").Address,
		UserAgent:  audit.Printable(e.visitor.UserAgent, 256),
	}
	login.Identity = arrival.Identity.Subject
	login.CreatedAt, login.UsedAt, login.ExpiresAt = now, now, now.Add(e.env.Session.Lifetime)
	// Through a linked identity, the account's own provider has yet to be asked.
	if login.Identity == arrival.Account.Subject {
		login.RefreshedAt, login.RefreshedConfig = now, e.env.Provider(e.Provider).Revision
	}
	if err := e.tx.AddLogin(login, sealIdPState(e.env, e.Provider, login.ID, e.Identity)); err != nil {
		return Outcome{}, err
	}
	detail := "login " + login.ID + " as " + login.Identity
	if !arrival.Known {
		detail += ", a new account"
	}
	return Outcome{Cookie: secret, Login: login.ID, account: arrival.Account.Subject}, e.record("sign_in", arrival, detail)
}

// carryOn handles an identity that is already the visitor's own.
func (e *entrance) carryOn(arrival account.Arrival, current *session.Caller) (Outcome, error) {
	sameIdentity := arrival.Identity.Subject == current.Identity.Subject
	// Groups and rules follow the identity, so signing in with another one takes a new login.
	if !e.Link && (e.Fresh || !sameIdentity) {
		return e.signIn(arrival, current)
	}
	if _, err := access.Admit(e.env.Environment, arrival.Person); err != nil {
		return Outcome{}, err
	}
	if err := arrival.Save(e.tx); err != nil {
		return Outcome{}, err
	}
	kept := current.LoginID()
	if sameIdentity {
		if err := e.tx.SetIdPState(kept, sealIdPState(e.env, e.Provider, kept, e.Identity)); err != nil {
			return Outcome{}, err
		}
	}
	return stay(current), e.record("sign_in", arrival, "login "+kept+" again, as "+arrival.Identity.Subject)
}

func (e *entrance) link(arrival account.Arrival, current *session.Caller) (Outcome, error) {
	linked, err := e.linked(arrival, current)
	if err != nil {
		return Outcome{}, err
	}
	if err := linked.Save(e.tx); err != nil {
		return Outcome{}, err
	}
	return stay(current), e.record("identity.linked", linked, linked.Identity.Subject)
}

// linked returns the arrival as it would be after a link, or why there can be none.
func (c claim) linked(arrival account.Arrival, current *session.Caller) (account.Arrival, error) {
	if c.Unsolicited {
		return account.Arrival{}, fault.Forbidden("A sign-in that began elsewhere cannot be linked. Link it from your account page.")
	}
	return arrival.LinkedTo(current)
}

func stay(current *session.Caller) Outcome {
	return Outcome{Login: current.LoginID(), account: current.Account.Subject}
}

func (e *entrance) record(action string, arrival account.Arrival, detail string) error {
	subject := arrival.Account.Subject
	return audit.Append(e.tx, e.env, e.visitor.Actor(subject), audit.Event{Action: action, Subject: subject, Detail: detail})
}

func sealIdPState(env *live.Env, provider, login string, id core.Identity) store.IdPState {
	state := store.IdPState{Private: env.Keys.Seal(keys.Login, login, id.Private)}
	if id.SessionID != "" {
		state.Session = provider + ":" + id.SessionID
	}
	return state
}

// storedIdentity rebuilds what a login's provider returned when it was last asked.
func storedIdentity(r store.Reader, caller *session.Caller) (core.Identity, error) {
	id := account.ForProvider(caller.Identity)
	state, err := r.IdPState(caller.LoginID())
	if err != nil {
		return core.Identity{}, err
	}
	if state.Session != "" {
		id.SessionID = state.Session[len(caller.Identity.Provider)+1:]
	}
	id.Private, err = caller.Env.Keys.Open(keys.Login, caller.LoginID(), state.Private)
	return id, err
}
