package store

import (
	"slices"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// Token is an API token.
type Token struct {
	Credential
	Name   string   `json:"name"`
	Scopes []string `json:"scopes"`
	// Service exempts the token from needing its identity confirmed.
	Service bool `json:"service"`
	// Parent is the id of the token that made it, if one did.
	Parent string `json:"parent,omitempty"`
}

// OwnedToken is a token and whose it is.
type OwnedToken struct {
	Token
	Person identity.Person
}

const tokenColumns = credentialColumns + ", c.name, c.scopes, c.service, c.parent, c.methods"

func (t *Token) fields() []any {
	return append(t.Credential.fields(), &t.Name, fromJSON[[]string]{&t.Scopes}, &t.Service, &t.Parent,
		fromJSON[identity.Methods]{&t.Methods})
}

func (t *OwnedToken) fields() []any { return slices.Concat(t.Token.fields(), personFields(&t.Person)) }

// Token finds a token, expired or not.
func (r Reader) Token(id string) (OwnedToken, error) {
	return one(r, (*OwnedToken).fields, `
		SELECT `+tokenColumns+`, `+personColumns+`
		FROM tokens c `+joinPerson+`
		WHERE c.env = $1 AND c.id = $2`, id)
}

// Tokens lists an account's unexpired tokens, or everyone's if account is empty.
func (r Reader) Tokens(account string, page Page) ([]Token, error) {
	return listCredentials(r, Tokens, tokenColumns, (*Token).fields, account, page)
}

// OrphanedTokens lists the tokens whose parent is gone.
func (r Reader) OrphanedTokens() ([]OwnedToken, error) {
	// With a subquery, the planner takes the partial index.
	return list(r, (*OwnedToken).fields, `
		SELECT `+tokenColumns+`, `+personColumns+`
		FROM tokens c `+joinPerson+`
		WHERE c.env = $1 AND c.id IN (
			SELECT id FROM tokens child
			WHERE env = $1 AND parent <> '' AND NOT EXISTS (SELECT 1 FROM tokens WHERE env = $1 AND id = child.parent))`)
}

// AddToken stores a new token.
func (tx *ExclusiveTx) AddToken(t Token) error {
	_, err := tx.exec(`
		INSERT INTO tokens (
			env, id, hash, identity, created_at, expires_at, used_at, refreshed_at, refreshed_config,
			refresh_lease, name, scopes, service, parent, methods)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 0, $10, $11, $12, $13, $14)`,
		t.ID, t.Hash, t.Identity, t.CreatedAt, t.ExpiresAt, t.UsedAt, t.RecheckedAt, t.RecheckedRevision,
		t.Name, toJSON(t.Scopes), t.Service, t.Parent, toJSON(t.Methods))
	return err
}
