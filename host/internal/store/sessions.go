package store

import (
	"slices"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// Session is one browser's session.
type Session struct {
	Credential
	Address   string `json:"address"`
	UserAgent string `json:"user_agent"`
}

// IdPState is what a session keeps for its provider.
type IdPState struct {
	// Session is provider:session, or empty.
	Session string
	// Private is encrypted.
	Private []byte
}

// OwnedSession is a session and whose it is.
type OwnedSession struct {
	Session
	Person identity.Person
}

const sessionColumns = credentialColumns + ", c.address, c.user_agent, c.methods, c.renewed_hash"

func (l *Session) fields() []any {
	return append(l.Credential.fields(), &l.Address, &l.UserAgent, fromJSON[identity.Methods]{&l.Methods}, &l.RenewedHash)
}

func (l *OwnedSession) fields() []any {
	return slices.Concat(l.Session.fields(), personFields(&l.Person))
}

// Session finds a session, expired or not.
func (r Reader) Session(id string) (OwnedSession, error) {
	return one(r, (*OwnedSession).fields, `
		SELECT `+sessionColumns+`, `+personColumns+`
		FROM logins c `+joinPerson+`
		WHERE c.env = $1 AND c.id = $2`, id)
}

// Sessions lists an account's unexpired sessions, or everyone's if account is empty.
func (r Reader) Sessions(account string, page Page) ([]Session, error) {
	return listCredentials(r, Sessions, sessionColumns, (*Session).fields, account, page)
}

// SessionsOfIdPSession lists the sessions that began in one session at an IdP.
func (r Reader) SessionsOfIdPSession(session string) ([]OwnedSession, error) {
	// With a subquery, the planner takes the partial index.
	return list(r, (*OwnedSession).fields, `
		SELECT `+sessionColumns+`, `+personColumns+`
		FROM logins c `+joinPerson+`
		WHERE c.env = $1 AND c.id IN (
			SELECT id FROM logins WHERE env = $1 AND idp_session = $2 AND idp_session <> '')`, session)
}

// IdPState reads what a session keeps for its provider.
func (r Reader) IdPState(login string) (IdPState, error) {
	fields := func(s *IdPState) []any { return []any{&s.Session, &s.Private} }
	return one(r, fields, `SELECT idp_session, private FROM logins WHERE env = $1 AND id = $2`, login)
}

// SetIdPState replaces what a session keeps for its provider.
func (tx *ExclusiveTx) SetIdPState(login string, state IdPState) error {
	_, err := tx.exec(`
		UPDATE logins SET idp_session = $3, private = $4
		WHERE env = $1 AND id = $2`, login, state.Session, state.Private)
	return err
}

// RenewSession gives a session of an account a new secret, and records what its owner has now proved.
func (tx *ExclusiveTx) RenewSession(account, id, secret string, methods identity.Methods) error {
	tx.MarkChanged(account)
	_, err := tx.exec(`UPDATE logins SET renewed_hash = $3, methods = $4 WHERE env = $1 AND id = $2`,
		id, NewCredential(secret).Hash, toJSON(methods))
	return err
}

// AddSession stores a new session.
func (tx *ExclusiveTx) AddSession(l Session, state IdPState) error {
	_, err := tx.exec(`
		INSERT INTO logins (
			env, id, hash, identity, created_at, expires_at, used_at, refreshed_at, refreshed_config,
			refresh_lease, address, user_agent, idp_session, private, methods)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 0, $10, $11, $12, $13, $14)`,
		l.ID, l.Hash, l.Identity, l.CreatedAt, l.ExpiresAt, l.UsedAt, l.RecheckedAt, l.RecheckedRevision,
		l.Address, l.UserAgent, state.Session, state.Private, toJSON(l.Methods))
	return err
}
