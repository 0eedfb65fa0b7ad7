package store

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/foyer-auth/foyer/host/internal/keys"
)

func TestTheDeclaredTablesAreThoseOfTheSchema(t *testing.T) {
	db, err := OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "foyer.db"), Create)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	// These are hashes, or are sealed in ways of their own.
	binary := []string{
		"root_keys.wrapped", "entries.value", "audit.mac", "logins.hash", "logins.renewed_hash", "tokens.hash", "client_grants.hash",
		"client_grants.salt",
	}
	var tables, expiring []string
	for _, table := range dataTables {
		if tables = append(tables, table.name); table.expires {
			expiring = append(expiring, table.name)
		}
		for _, sealed := range table.sealed {
			if binary = append(binary, table.name+"."+sealed.column); !sealed.Purpose.IsResealed() {
				t.Errorf("a rotation would lose %s.%s", table.name, sealed.column)
			}
		}
	}
	for query, declared := range map[string][]string{
		"t.name %s c.name = 'env'":                   tables,
		"t.name %s c.name = 'expires_at'":            expiring,
		"t.name || '.' || c.name %s c.type = 'BLOB'": binary,
	} {
		found, err := listGlobal(db.Read(t.Context(), ""), scalar[string],
			fmt.Sprintf("SELECT "+query+" ORDER BY 1", "FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' AND"))
		if slices.Sort(declared); err != nil || !slices.Equal(found, declared) {
			t.Errorf("the schema has\n%v, but declared are\n%v (%v)", found, declared, err)
		}
	}
}

func TestSpacesDoNotOverlapAndKeepTheirSealedData(t *testing.T) {
	for i, space := range spaces {
		if space.sealedFor != (keys.Purpose{}) && !space.sealedFor.IsResealed() {
			t.Errorf("a rotation would lose %s", space.name)
		}
		for j, other := range spaces {
			if i != j && space.name <= other.name && other.name <= space.lastName() {
				t.Errorf("%s is within %s", other.name, space.name)
			}
		}
	}
}
