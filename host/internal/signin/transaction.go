package signin

import (
	"errors"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// verifiedSignIn is an identity that a provider has verified, and what the sign-in was for.
type verifiedSignIn struct {
	Intent
	account.Answer
	Unsolicited bool `json:"unsolicited,omitempty"`
	// Revision is the provider's when it answered, which may be well before there is a session.
	Revision string           `json:"revision"`
	Methods  identity.Methods `json:"proved,omitempty"`
}

func newVerifiedSignIn(provider *live.Provider, intent Intent, answer account.Answer) verifiedSignIn {
	at := answer.Identity.AuthTime
	if at.After(answer.Asked.Time) || at.IsZero() && intent.Fresh {
		at = answer.Asked.Time
	}
	verified := verifiedSignIn{Intent: intent, Answer: answer, Revision: provider.Revision}
	for _, name := range answer.Identity.Methods {
		verified.Methods = verified.Methods.With(identity.Method{Name: name, At: at.UTC()})
	}
	return verified
}

// signInTx is the transaction that turns a verified identity into a session, a link or a
// question.
type signInTx struct {
	verifiedSignIn
	tx      *store.ExclusiveTx
	env     *live.Env
	visitor Visitor
	// refused is the browser's session, if it has one that is not good.
	refused *credential.Caller
	// optimistic chooses [store.Store.OptimisticTx], for a step that may run twice.
	optimistic bool
}

func (t *signInTx) run() (Outcome, error) {
	resolved, err := t.Apply(t.tx, t.env)
	if err != nil {
		return Outcome{}, err
	}
	return t.choose(resolved)
}

// choose signs in, links or asks, by who is signed in to the browser already.
func (t *signInTx) choose(resolved account.Resolved) (Outcome, error) {
	current, err := t.currentSession()
	switch {
	case err != nil:
		return Outcome{}, err
	case current == nil && t.Link:
		return Outcome{}, fault.ErrInvalidState.Because("the session that asked for this link has ended")
	case current == nil:
		// A refused session could become good again, and its app cookies are still in this browser.
		return t.signIn(resolved, t.refused)
	case resolved.Account.Subject == current.Account.Subject:
		return t.signInToSameAccount(resolved, current)
	case t.Link && !resolved.Known:
		return t.link(resolved, current)
	}
	return t.askQuestion(resolved, current)
}

// currentSession is nil if the visitor is not signed in.
func (t *signInTx) currentSession() (*credential.Caller, error) {
	if t.visitor.SessionID == "" {
		return nil, nil
	}
	caller, err := credential.LoadSession(t.tx.Reader, t.env, t.visitor.SessionID)
	if err == nil && caller.Check(t.tx.Now()) != nil {
		t.refused = caller
	}
	if t.refused != nil || errors.Is(err, fault.ErrNotSignedIn) {
		return nil, nil
	}
	return caller, err
}

// signIn starts a session, and ends the one that it replaces. Every session begins here, so
// that none begins without a second factor that is due.
func (t *signInTx) signIn(resolved account.Resolved, replaced *credential.Caller) (Outcome, error) {
	if err := resolved.CheckSignIn(t.env); err != nil {
		return Outcome{}, err
	}
	if due, err := t.factorDue(resolved); err != nil {
		return Outcome{}, err
	} else if due {
		return t.awaitFactor(resolved)
	}
	now := t.tx.Now()
	resolved.Account.LastSignInAt = now
	if err := resolved.Save(t.tx); err != nil {
		return Outcome{}, err
	}

	secret := keys.Random()
	session := store.Session{
		Credential: store.NewCredential(secret),
		Address:    t.visitor.Actor("").Address,
		UserAgent:  audit.Printable(t.visitor.UserAgent, 256),
	}
	session.Identity, session.Methods = resolved.Identity.Subject, t.Methods
	session.CreatedAt, session.UsedAt, session.ExpiresAt = now, now, now.Add(t.env.Session.Lifetime)
	// A session through a linked identity is due a recheck at once, as the provider of the
	// account's first identity has not been asked.
	if session.Identity == resolved.Account.Subject {
		session.RecheckedAt, session.RecheckedRevision = t.Asked.Time, t.Revision
	}
	if err := t.tx.AddSession(session, account.SealIdPState(t.env, t.Provider, session.ID, t.Identity)); err != nil {
		return Outcome{}, err
	}
	if err := t.replace(replaced, session); err != nil {
		return Outcome{}, err
	}
	parts := []string{"login " + session.ID + " as " + session.Identity}
	for _, method := range t.Methods {
		if method.Factor != "" {
			parts = append(parts, string(method.Factor))
		}
	}
	detail := strings.Join(parts, " with ")
	if !resolved.Known {
		detail += ", a new account"
	}
	return Outcome{Cookie: secret, SessionID: session.ID, Provider: t.Provider, account: resolved.Account.Subject},
		t.audit(audit.SignIn, resolved, detail)
}

// replace ends the browser's earlier session, which may be nil. If the same identity has only signed
// in again, as an OpenID client may demand, its other clients stay signed in.
func (t *signInTx) replace(old *credential.Caller, session store.Session) error {
	if old == nil {
		return nil
	}
	if t.env.IsIssuer() && old != t.refused && old.Identity.Subject == session.Identity {
		if err := t.tx.MoveClients(old.SessionID(), session); err != nil {
			return err
		}
	}
	return endSession(t.tx, old, t.visitor, "replaced by another sign-in")
}

// signInToSameAccount handles an identity that is already the visitor's own.
func (t *signInTx) signInToSameAccount(resolved account.Resolved, current *credential.Caller) (Outcome, error) {
	sameIdentity := resolved.Identity.Subject == current.Identity.Subject
	// Groups and rules follow the identity, so signing in with another one takes a new session.
	if !t.Link && (t.Fresh || !sameIdentity) {
		return t.signIn(resolved, current)
	}
	if err := resolved.Check(t.env); err != nil {
		return Outcome{}, err
	}
	if err := resolved.Save(t.tx); err != nil {
		return Outcome{}, err
	}
	kept := current.SessionID()
	if sameIdentity {
		if err := t.tx.SetIdPState(kept, account.SealIdPState(t.env, t.Provider, kept, t.Identity)); err != nil {
			return Outcome{}, err
		}
	}
	return keepSession(current), t.audit(audit.SignIn, resolved, "login "+kept+" again, as "+resolved.Identity.Subject)
}

func (t *signInTx) link(resolved account.Resolved, current *credential.Caller) (Outcome, error) {
	linked, err := t.linked(t.tx.Reader, resolved, current)
	if err != nil {
		return Outcome{}, err
	}
	if err := linked.Save(t.tx); err != nil {
		return Outcome{}, err
	}
	return keepSession(current), t.audit(audit.IdentityLinked, linked, linked.Identity.Subject)
}

// linked returns the identity as it would be after a link, or why it cannot be linked.
func (v verifiedSignIn) linked(r store.Reader, resolved account.Resolved, current *credential.Caller) (account.Resolved, error) {
	if v.Unsolicited {
		return account.Resolved{}, fault.Forbidden("A sign-in that began elsewhere cannot be linked. Link it from your account page.")
	}
	return resolved.LinkedTo(r, current)
}

func keepSession(current *credential.Caller) Outcome {
	return Outcome{SessionID: current.SessionID(), account: current.Account.Subject}
}

func (t *signInTx) audit(action audit.Action, resolved account.Resolved, detail string) error {
	subject := resolved.Account.Subject
	return audit.Append(t.tx, t.env, t.visitor.Actor(subject), audit.Event{Action: action, Subject: subject, Detail: detail})
}
