package store

import (
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

func TestSchema4sGrantsBecomeRowsAndItsSpecialTimeAState(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		write(t, open.node(t), func(tx *ExclusiveTx) {
			addLink(tx, addPerson(tx, "alice"), "social:1")
			addPerson(tx, "bob")
			for _, statement := range []string{
				`DROP TABLE role_grants`, `ALTER TABLE identities DROP COLUMN state`, `DELETE FROM foyer_migrations WHERE version_id = 5`,
				`ALTER TABLE accounts ADD COLUMN grants TEXT NOT NULL DEFAULT '[]'`,
				`UPDATE accounts SET grants = '["admin","on-call"]' WHERE subject = 'corp:alice'`,
				`UPDATE identities SET confirmed_at = 1 WHERE subject = 'social:1'`,
			} {
				must(tx.execGlobal(statement))
			}
		})
		r := open.node(t).Read(t.Context(), "prod")
		linked, bob := must(r.Person("social:1")), must(r.Person("corp:bob"))
		equal(t, linked.Account.RoleGrants, []identity.RoleGrant{{Role: "admin"}, {Role: "on-call"}})
		equal(t, []identity.State{linked.Identity.State, linked.First.State}, []identity.State{identity.Gone, identity.Active})
		equal(t, bob.Account.RoleGrants, nil)
	})
}

func TestOfTwoGrantsOfARoleAMergeKeepsTheLonger(t *testing.T) {
	soon, later := now().Add(time.Hour), now().Add(2*time.Hour)
	onBoth(t, func(t *testing.T, open testDatabase) {
		write(t, open.node(t), func(tx *ExclusiveTx) {
			addPerson(tx, "from")
			addPerson(tx, "to")
			for _, c := range [][3]time.Time{{soon, later, later}, {later, soon, later}, {{}, soon, {}}, {soon, {}, {}}} {
				check(tx.PutRoleGrant("corp:from", identity.RoleGrant{Role: "editor", ExpiresAt: c[0]}, "cli", ""))
				check(tx.PutRoleGrant("corp:to", identity.RoleGrant{Role: "editor", ExpiresAt: c[1]}, "cli", ""))
				check(tx.CopyRoleGrants("corp:from", "corp:to"))
				equal(t, must(tx.Person("corp:to")).Account.RoleGrants, []identity.RoleGrant{{Role: "editor", ExpiresAt: c[2]}})
			}
		})
	})
}
