package store

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// Credential is what sessions and API tokens have in common.
type Credential struct {
	// ID may be shown. It is the start of Hash, so a secret finds its own row.
	ID        string    `json:"id"`
	Hash      []byte    `json:"-"`
	Identity  string    `json:"identity"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	UsedAt    time.Time `json:"used_at,omitzero"`
	// When the provider was last asked about it, and under which configuration.
	RecheckedAt       time.Time `json:"-"`
	RecheckedRevision string    `json:"-"`
	// RecheckLease is when another recheck may begin.
	RecheckLease time.Time `json:"-"`
	// Voided is set by [ExclusiveTx.VoidCredentials].
	Voided bool `json:"-"`

	// Methods is what a session's owner has proved, or what a token's maker had.
	Methods identity.Methods `json:"methods,omitempty"`
	// RenewedHash is set by [ExclusiveTx.RenewSession], after which the first secret no longer matches.
	RenewedHash []byte `json:"-"`
}

// NewCredential returns the stored form of a cookie or token.
func NewCredential(secret string) Credential {
	hash := sha256.Sum256([]byte(secret))
	return Credential{ID: hex.EncodeToString(hash[:idSize]), Hash: hash[:]}
}

const idSize = 12

// IsCredentialID reports whether untrusted text has the form of [Credential.ID].
func IsCredentialID(text string) bool {
	decoded, err := hex.DecodeString(text)
	return err == nil && len(decoded) == idSize
}

// Matches reports whether both come from the same secret.
func (c Credential) Matches(other Credential) bool {
	return subtle.ConstantTimeCompare(c.SecretHash(), other.SecretHash()) == 1
}

// SecretHash is the hash of the credential's present secret.
func (c Credential) SecretHash() []byte {
	if len(c.RenewedHash) > 0 {
		return c.RenewedHash
	}
	return c.Hash
}

// Table is the table that a credential is in.
type Table string

// The tables. Sessions keep the name that the first schema gave them.
const (
	Sessions Table = "logins"
	Tokens   Table = "tokens"

	ClientGrants Table = "client_grants"
)

// CredentialTables lists them, each before those that cascade from it.
var CredentialTables = []Table{Sessions, Tokens, ClientGrants}

const (
	credentialColumns = `c.id, c.hash, c.identity, c.created_at, c.expires_at, c.used_at,
		c.refreshed_at, c.refreshed_config, c.refresh_lease, c.voided_by <> ''`
	joinPerson = "JOIN identities i ON i.env = c.env || '' AND i.subject = c.identity " + joinAccount
)

func (c *Credential) fields() []any {
	return []any{
		&c.ID, &c.Hash, &c.Identity, millis{&c.CreatedAt}, millis{&c.ExpiresAt}, millis{&c.UsedAt},
		millis{&c.RecheckedAt}, &c.RecheckedRevision, millis{&c.RecheckLease}, &c.Voided,
	}
}

// listCredentials lists unexpired credentials by id: an account's, or everyone's.
func listCredentials[T any](r Reader, table Table, columns string, fields func(*T) []any, account string, page Page) ([]T, error) {
	const unexpired = "(c.expires_at = 0 OR c.expires_at > $3) AND c.voided_by = ''"
	from := "SELECT " + columns + " FROM " + string(table) + " c WHERE c.env = $1 AND " + unexpired
	if account == "" {
		return list(r, fields, from+" AND c.id > $2 ORDER BY c.id LIMIT $4", page.After, r.Now(), page.Limit)
	}
	// The concatenation keeps the planner from walking the whole table in order of id.
	return list(r, fields,
		from+" AND c.identity IN ("+identitiesOfAccount+") AND c.id || '' > $4 ORDER BY c.id || '' LIMIT $5",
		account, r.Now(), page.After, page.Limit)
}

// Owner finds the identity and the account that a credential belongs to.
func (r Reader) Owner(table Table, id string) (identity.Person, error) {
	return one(r, personFields, `
		SELECT `+personColumns+`
		FROM `+string(table)+` c `+joinPerson+`
		WHERE c.env = $1 AND c.id = $2`, id)
}

// Selection names some of an account's credentials. Each other field that is set narrows it.
type Selection struct {
	// Account is empty for an identity, or a session at an IdP, that has none. Only attempts can be under way for those.
	Account, Identity string
	// ID is that of one credential, and Except that of one to spare.
	ID, Except string
	// Client applies to grants, and IdPSession, as provider:session, to attempts.
	Client, IdPSession string
}

// where returns a condition and its arguments. Each part is written only if it is set, so that the planner takes its index.
func (s Selection) where() (string, []any) {
	where, args := " WHERE env = $1 AND identity IN ("+identitiesOfAccount+")", []any{s.Account}
	if s.ID != "" {
		where = " WHERE env = $1 AND identity || '' IN (" + identitiesOfAccount + ")"
	}
	for _, part := range [][2]string{{"id =", s.ID}, {"id <>", s.Except}, {"identity =", s.Identity}, {"client =", s.Client}} {
		if part[1] != "" {
			args = append(args, part[1])
			where += fmt.Sprintf(" AND %s $%d", part[0], len(args)+1)
		}
	}
	return where, args
}

// DeleteCredentials is for credential.EndAccess alone.
func (tx *ExclusiveTx) DeleteCredentials(table Table, s Selection) (int64, error) {
	tx.MarkChanged(s.Account)
	where, args := s.where()
	return tx.exec(`DELETE FROM `+string(table)+where, args...)
}

// MarkUsed records the last uses of credentials, in milliseconds by id. It needs the exclusive
// lock, since it locks many rows and could deadlock with a revocation.
func (tx *ExclusiveTx) MarkUsed(table Table, uses map[string]int64) error {
	return tx.execUncounted(`
		UPDATE `+string(table)+` AS c SET used_at = u.at
		FROM (SELECT key, CAST(CAST(value AS TEXT) AS BIGINT) AS at FROM json_each($2)) AS u
		WHERE c.env = $1 AND c.id = u.key AND c.used_at < u.at AND c.id IN (SELECT key FROM json_each($2))`,
		toJSON(uses))
}

// ClaimRecheck gives one caller, on one node, the right to recheck a credential until
// the lease ends. It is refused if any recheck has begun since seen was read.
func (b Tx) ClaimRecheck(table Table, seen Credential, lease time.Time) (bool, error) {
	claimed, err := b.exec(`
		UPDATE `+string(table)+` SET refresh_lease = $3
		WHERE env = $1 AND id = $2 AND refresh_lease = $4 AND refreshed_at = $5 AND refreshed_config = $6`,
		seen.ID, lease, seen.RecheckLease, seen.RecheckedAt, seen.RecheckedRevision)
	return claimed == 1, err
}

// SetRecheckLease shortens or ends the lease of a recheck that did not succeed.
func (b Tx) SetRecheckLease(table Table, id string, until time.Time) error {
	_, err := b.exec(`UPDATE `+string(table)+` SET refresh_lease = $3 WHERE env = $1 AND id = $2`, id, until)
	return err
}

// FinishRecheck records a recheck and ends its lease.
func (b Tx) FinishRecheck(table Table, id, config string) error {
	_, err := b.exec(`
		UPDATE `+string(table)+` SET refreshed_at = $3, refreshed_config = $4, refresh_lease = 0
		WHERE env = $1 AND id = $2`, id, b.Now(), config)
	return err
}
