package store

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// roleGrants scans an account's role grants, as accountColumns lists them.
type roleGrants struct{ target *[]identity.RoleGrant }

func (g roleGrants) Scan(src any) error {
	text, ok := src.(string)
	if !ok {
		return fmt.Errorf("role grants are listed as %T", src)
	}
	*g.target = nil
	for pair := range slices.Chunk(strings.Fields(text), 2) {
		grant := identity.RoleGrant{Role: pair[0]}
		expiry, err := strconv.ParseInt(pair[len(pair)-1], 10, 64)
		if err != nil {
			return err
		}
		grant.ExpiresAt = fromMillis(expiry)
		*g.target = append(*g.target, grant)
	}
	slices.SortFunc(*g.target, func(a, b identity.RoleGrant) int { return strings.Compare(a.Role, b.Role) })
	return nil
}

// PutRoleGrant gives an account a role, in place of an earlier grant of that role.
func (tx *ExclusiveTx) PutRoleGrant(account string, grant identity.RoleGrant, grantedBy, reason string) error {
	tx.MarkChanged(account)
	_, err := tx.exec(`
		INSERT INTO role_grants (env, account, role, granted_by, reason, created_at, expires_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7)
		ON CONFLICT (env, account, role) DO UPDATE SET granted_by = $4, reason = $5, created_at = $6, expires_at = $7`,
		account, grant.Role, grantedBy, reason, tx.Now(), grant.ExpiresAt)
	return err
}

// DeleteRoleGrant takes a role back.
func (tx *ExclusiveTx) DeleteRoleGrant(account, role string) error {
	tx.MarkChanged(account)
	_, err := tx.exec(`DELETE FROM role_grants WHERE env = $1 AND account = $2 AND role = $3`, account, role)
	return err
}

// CopyRoleGrants gives one account's role grants to another too. Of two grants of a role, the longer one stays.
func (tx *ExclusiveTx) CopyRoleGrants(from, to string) error {
	tx.MarkChanged(to)
	_, err := tx.exec(`
		INSERT INTO role_grants (env, account, role, granted_by, reason, created_at, expires_at)
		SELECT env, $3, role, granted_by, reason, created_at, expires_at FROM role_grants WHERE env = $1 AND account = $2
		ON CONFLICT (env, account, role) DO UPDATE
		SET granted_by = excluded.granted_by, reason = excluded.reason, created_at = excluded.created_at, expires_at = excluded.expires_at
		WHERE role_grants.expires_at <> 0 AND excluded.expires_at NOT BETWEEN 1 AND role_grants.expires_at`, from, to)
	return err
}
