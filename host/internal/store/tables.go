package store

import (
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
)

// dataTable declares a table that holds environments' data. Sweeping, copying, deleting an environment and
// rotating keys all go by these declarations, and a test compares them with the schema.
type dataTable struct {
	name string
	// key is that of a row within an environment.
	key string
	// expires means that rows are swept when their expires_at, and then keptFor, have passed.
	expires bool
	keptFor time.Duration
	// sealed lacks its table and key, which [Reader.SealedData] adds. The values of entries go by their [Space].
	sealed []Sealed
}

// dataTables is in an order that satisfies the foreign keys.
var dataTables = []dataTable{
	{name: "root_keys", key: "env"},
	{name: "audit", key: "seq"},
	// A replay record must stay until a node with a slow clock is done with it.
	{name: "entries", key: "space, key", expires: true, keptFor: time.Minute},
	{name: "throttles", key: "key", expires: true},
	{name: "authorities", key: "provider"},
	{name: "voids", key: "subject", expires: true},
	{name: "accounts", key: "subject"},
	{name: "role_grants", key: "account, role", expires: true},
	{name: "identities", key: "subject"},
	{name: "factors", key: "id", sealed: []Sealed{{Purpose: keys.Factor, column: "data", filter: "kind", value: string(identity.TOTP)}}},
	{name: "logins", key: "id", expires: true, sealed: []Sealed{{Purpose: keys.IdPState, column: "private", filter: "''"}}},
	{name: "tokens", key: "id", expires: true},
	{name: "client_grants", key: "id", expires: true},
	{name: "client_sessions", key: "id", expires: true},
	{name: "device_codes", key: "id", expires: true},
}

func allTables() []string {
	names := []string{"changes", "write_lock", versionTable}
	for _, table := range dataTables {
		names = append(names, table.name)
	}
	return names
}
