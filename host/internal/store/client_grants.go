package store

import (
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// ClientGrant is one sign-in to an OpenID client. Its access and refresh tokens all end with it.
type ClientGrant struct {
	// Credential.Hash is that of the secret which all the grant's refresh tokens share.
	Credential
	Client string   `json:"app"`
	Scopes []string `json:"scopes"`
	// Offline means that the grant does not end with a session.
	Offline bool `json:"offline"`
	// SID is the session that made the grant, and AuthTime when that began.
	SID      string    `json:"-"`
	AuthTime time.Time `json:"-"`
	// Address is that of the browser in which the person agreed.
	Address string `json:"address"`

	Salt []byte `json:"-"`
	// Generation counts the refreshes. Rotations has the times of the latest, in milliseconds, oldest first.
	Generation int64   `json:"-"`
	Rotations  []int64 `json:"-"`
}

// OwnedClientGrant is a grant and whose it is.
type OwnedClientGrant struct {
	ClientGrant
	// Session is the one that the grant ends with, less its secret and methods. It is zero for an offline grant.
	Session Credential
	Person  identity.Person
}

const clientGrantColumns = credentialColumns + `, c.methods, c.client, c.scopes, c.session IS NULL, c.sid, c.auth_time,
	c.address, c.salt, c.generation, c.rotations`

func (g *ClientGrant) fields() []any {
	return append(g.Credential.fields(), fromJSON[identity.Methods]{&g.Methods}, &g.Client, fromJSON[[]string]{&g.Scopes}, &g.Offline,
		&g.SID, millis{&g.AuthTime}, &g.Address, &g.Salt, &g.Generation, fromJSON[[]int64]{&g.Rotations})
}

func (g *OwnedClientGrant) fields() []any {
	return slices.Concat(g.ClientGrant.fields(), g.Session.fields(), personFields(&g.Person))
}

// ClientGrant finds a grant, expired or not, with its session in the same query.
func (r Reader) ClientGrant(id string) (OwnedClientGrant, error) {
	return one(r, (*OwnedClientGrant).fields, `
		SELECT `+clientGrantColumns+`,
			coalesce(s.id, ''), NULL, coalesce(s.identity, ''), coalesce(s.created_at, 0), coalesce(s.expires_at, 0),
			coalesce(s.used_at, 0), coalesce(s.refreshed_at, 0), coalesce(s.refreshed_config, ''),
			coalesce(s.refresh_lease, 0), coalesce(s.voided_by, '') <> '',
			`+personColumns+`
		FROM client_grants c `+joinPerson+`
		LEFT JOIN logins s ON s.env = c.env AND s.id = c.session
		WHERE c.env = $1 AND c.id = $2`, id)
}

// ClientGrants lists an account's unexpired grants, or everyone's if account is empty.
func (r Reader) ClientGrants(account string, page Page) ([]ClientGrant, error) {
	return listCredentials(r, ClientGrants, clientGrantColumns, (*ClientGrant).fields, account, page)
}

// ConnectedApp sums up an account's grants to one client.
type ConnectedApp struct {
	App    string `json:"app"`
	Grants int    `json:"sign_ins"`
	// Offline is set if any of the grants is.
	Offline   bool      `json:"offline"`
	CreatedAt time.Time `json:"created_at"`
	UsedAt    time.Time `json:"used_at"`
}

// ConnectedApps lists the clients that hold an unexpired grant of an account, in order of id.
func (r Reader) ConnectedApps(account string) ([]ConnectedApp, error) {
	fields := func(a *ConnectedApp) []any {
		return []any{&a.App, &a.Grants, &a.Offline, millis{&a.CreatedAt}, millis{&a.UsedAt}}
	}
	return list(r, fields, `
		SELECT client, count(*), count(session) < count(*), min(created_at), max(used_at)
		FROM client_grants
		WHERE env = $1 AND identity IN (`+identitiesOfAccount+`) AND expires_at > $3 AND voided_by = ''
		GROUP BY client
		ORDER BY client`, account, r.Now())
}

// AddClientGrant stores a new grant of an account. Of the identity's grants to that client, it
// keeps only the keep most recently used.
func (tx *ExclusiveTx) AddClientGrant(account string, g ClientGrant, keep int) error {
	evicted, err := tx.exec(`
		DELETE FROM client_grants WHERE env = $1 AND id IN (
			SELECT id FROM client_grants
			WHERE env = $1 AND identity = $2 AND client = $3
			ORDER BY used_at DESC
			LIMIT $4 OFFSET $5)`, g.Identity, g.Client, sweepBatch, keep-1)
	if err != nil {
		return err
	}
	if evicted > 0 {
		tx.MarkChanged(account)
	}
	session := g.SID
	if g.Offline {
		session = ""
	}
	_, err = tx.exec(`
		INSERT INTO client_grants (
			env, id, hash, salt, generation, rotations, identity, client, session, sid, scopes, methods, address,
			auth_time, created_at, expires_at, used_at, refreshed_at, refreshed_config, refresh_lease, voided_by)
		VALUES ($1, $2, $3, $4, 0, '[]', $5, $6, nullif($7, ''), $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, 0, '')`,
		g.ID, g.Hash, g.Salt, g.Identity, g.Client, session, g.SID, toJSON(g.Scopes), toJSON(g.Methods), g.Address,
		g.AuthTime, g.CreatedAt, g.ExpiresAt, g.UsedAt, g.RecheckedAt, g.RecheckedRevision)
	return err
}

// RotateClientGrant stores a grant's next generation. Of callers who race, on any nodes, one wins.
func (b Tx) RotateClientGrant(next ClientGrant) (bool, error) {
	rotated, err := b.exec(`
		UPDATE client_grants SET generation = $3, rotations = $4, used_at = $5, expires_at = $6
		WHERE env = $1 AND id = $2 AND generation + 1 = $3`,
		next.ID, next.Generation, toJSON(next.Rotations), next.UsedAt, next.ExpiresAt)
	return rotated == 1, err
}

// QueueLogoutsOfGrants queues a logout for the clients' sessions that some grants began.
func (tx *ExclusiveTx) QueueLogoutsOfGrants(s Selection) error {
	where, args := s.where()
	_, err := tx.exec(queueLogouts+`
		AND session IN (SELECT id FROM logins WHERE env = $1 AND identity IN (`+identitiesOfAccount+`))
		AND (client, sid) IN (SELECT client, sid FROM client_grants`+where+`)`, args...)
	return err
}

// MoveClients hands what clients hold of one session to the session that replaces it, so that
// signing in again for one client does not sign the person out of the others.
func (tx *ExclusiveTx) MoveClients(from string, to Session) error {
	if _, err := tx.exec(`UPDATE client_grants SET session = $3 WHERE env = $1 AND session = $2`, from, to.ID); err != nil {
		return err
	}
	_, err := tx.exec(`UPDATE client_sessions SET session = $3, expires_at = $4 WHERE session_env = $1 AND session = $2`,
		from, to.ID, to.ExpiresAt.Add(LogoutRetryPeriod))
	return err
}

// SessionReplaced reports whether [ExclusiveTx.MoveClients] has led from sid to a session.
func (r Reader) SessionReplaced(sid, session string) (bool, error) {
	found, err := list(r, scalar[string], `SELECT id FROM client_grants WHERE env = $1 AND session = $2 AND sid = $3 LIMIT 1`, session, sid)
	return len(found) > 0, err
}
