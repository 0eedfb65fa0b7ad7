package store

import (
	"context"
	"testing"
)

func TestSQLiteQueriesCannotBeCancelled(t *testing.T) {
	db := sqliteDatabase(t).node(t)
	inspect := func(ctx context.Context, _ runner) error {
		if ctx.Done() != nil {
			t.Error("the driver would start goroutines to watch this context")
		}
		return nil
	}
	check(db.engine.read(t.Context(), inspect))
	check(db.engine.write(t.Context(), true, inspect))
}
