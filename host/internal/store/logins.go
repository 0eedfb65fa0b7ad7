package store

import "slices"

// Login is one browser's session.
type Login struct {
	Credential
	Address   string `json:"address"`
	UserAgent string `json:"user_agent"`
}

// IdPState is what a login keeps for its provider.
type IdPState struct {
	// Session is provider:session, or empty.
	Session string
	// Private is encrypted.
	Private []byte
}

// HeldLogin is a login and whose it is.
type HeldLogin struct {
	Login
	Person Person
}

const loginColumns = credentialColumns + ", c.address, c.user_agent"

func (l *Login) fields() []any { return append(l.Credential.fields(), &l.Address, &l.UserAgent) }

func (l *HeldLogin) fields() []any { return slices.Concat(l.Login.fields(), l.Person.fields()) }

// Login finds a login, expired or not.
func (r Reader) Login(id string) (HeldLogin, error) {
	return one(r, (*HeldLogin).fields, `
		SELECT `+loginColumns+`, `+personColumns+`
		FROM logins c `+joinPerson+`
		WHERE c.env = $1 AND c.id = $2`, id)
}

// Logins lists an account's unexpired logins, or everyone's if account is empty.
func (r Reader) Logins(account string, page Page) ([]Login, error) {
	return listCredentials(r, Logins, loginColumns, (*Login).fields, account, page)
}

// LoginsOfIdPSession lists the logins that began in one session at an IdP.
func (r Reader) LoginsOfIdPSession(session string) ([]HeldLogin, error) {
	// With a subquery, the planner takes the partial index.
	return list(r, (*HeldLogin).fields, `
		SELECT `+loginColumns+`, `+personColumns+`
		FROM logins c `+joinPerson+`
		WHERE c.env = $1 AND c.id IN (
			SELECT id FROM logins WHERE env = $1 AND idp_session = $2 AND idp_session <> '')`, session)
}

// IdPState reads what a login keeps for its provider.
func (r Reader) IdPState(login string) (IdPState, error) {
	fields := func(s *IdPState) []any { return []any{&s.Session, &s.Private} }
	return one(r, fields, `SELECT idp_session, private FROM logins WHERE env = $1 AND id = $2`, login)
}

// SetIdPState replaces what a login keeps for its provider.
func (tx *Tx) SetIdPState(login string, state IdPState) error {
	_, err := tx.exec(`
		UPDATE logins SET idp_session = $3, private = $4
		WHERE env = $1 AND id = $2`, login, state.Session, state.Private)
	return err
}

// AddLogin stores a new login.
func (tx *Tx) AddLogin(l Login, state IdPState) error {
	_, err := tx.exec(`
		INSERT INTO logins (
			env, id, hash, identity, created_at, expires_at, used_at, refreshed_at, refreshed_config,
			refresh_lease, address, user_agent, idp_session, private)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 0, $10, $11, $12, $13)`,
		l.ID, l.Hash, l.Identity, l.CreatedAt, l.ExpiresAt, l.UsedAt, l.RefreshedAt, l.RefreshedConfig,
		l.Address, l.UserAgent, state.Session, state.Private)
	return err
}
