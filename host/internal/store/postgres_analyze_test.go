package store

import (
	"fmt"
	"testing"
	"time"
)

func TestPlansMadeForAnEmptySchemaAreDroppedAsItGrows(t *testing.T) {
	const people = 500
	db := postgresDatabase(t).node(t)
	server := db.engine.(*postgres)
	// One connection, so that the same cached plans are used throughout.
	server.writers.SetMaxOpenConns(1)
	write(t, db, func(tx *ExclusiveTx) {
		for _, table := range allTables() {
			must(tx.execGlobal("ALTER TABLE " + table + " SET (autovacuum_enabled = off)"))
		}
		addPerson(tx, "first")
	})
	rowsReadByRevocation := func() (read int64) {
		write(t, db, func(tx *ExclusiveTx) {
			rowsRead := func() int64 {
				return must(listGlobal(tx.Reader, scalar[int64], `
					SELECT sum(seq_tup_read + idx_tup_fetch)::bigint FROM pg_stat_xact_user_tables`))[0]
			}
			before := rowsRead()
			must(tx.Identities("corp:first"))
			must(tx.DeleteCredentials(Sessions, Selection{Account: "corp:first"}))
			read = rowsRead() - before
		})
		return read
	}
	// PostgreSQL settles on a plan after five runs.
	for range 10 {
		rowsReadByRevocation()
	}
	write(t, db, func(tx *ExclusiveTx) {
		for i := range people {
			addLogin(tx, addPerson(tx, fmt.Sprint(i)).Identity.Subject, time.Hour)
		}
	})

	for end := time.Now().Add(30 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		read := rowsReadByRevocation()
		if read < people/10 {
			return
		}
		if time.Now().After(end) {
			t.Fatalf("revoking one of %d people's sessions reads %d rows", people, read)
		}
	}
}
