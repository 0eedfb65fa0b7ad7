package store

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// exec runs a statement with the environment as $1, and counts the rows it changed.
func (r Reader) exec(query string, args ...any) (int64, error) {
	return r.execGlobal(query, append([]any{r.env}, args...)...)
}

func (r Reader) execGlobal(query string, args ...any) (changed int64, err error) {
	if r.recording != nil {
		return r.recording.addWrite(query, encodeArgs(args)), nil
	}
	err = r.run(func(ctx context.Context, run runner) error {
		result, err := run.ExecContext(ctx, query, encodeArgs(args)...)
		if err != nil {
			return err
		}
		changed, err = result.RowsAffected()
		return err
	})
	return changed, wrap(err)
}

// list runs a query with the environment as $1. fields says where a row's columns go.
func list[T any](r Reader, fields func(*T) []any, query string, args ...any) ([]T, error) {
	return listGlobal(r, fields, query, append([]any{r.env}, args...)...)
}

func listGlobal[T any](r Reader, fields func(*T) []any, query string, args ...any) ([]T, error) {
	if r.recording != nil {
		if err := r.recording.checkRead(query); err != nil {
			return nil, err
		}
	}
	found, raw := []T{}, [][]any(nil)
	err := r.run(func(ctx context.Context, run runner) error {
		found, raw = found[:0], nil // a read may be tried again
		rows, err := run.QueryContext(ctx, query, encodeArgs(args)...)
		if err != nil {
			return err
		}
		defer rows.Close()
		for rows.Next() {
			var row T
			targets := fields(&row)
			if err := rows.Scan(targets...); err != nil {
				return err
			}
			found = append(found, row)
			if r.recording != nil {
				values, err := rawValues(rows, len(targets))
				if err != nil {
					return err
				}
				raw = append(raw, values)
			}
		}
		return rows.Err()
	})
	if r.recording != nil {
		r.recording.addRead(query, args, raw)
	}
	return found, wrap(err)
}

// one is list for a single row, or ErrNotFound.
func one[T any](r Reader, fields func(*T) []any, query string, args ...any) (T, error) {
	var none T
	found, err := list(r, fields, query, args...)
	if err != nil {
		return none, err
	}
	if len(found) == 0 {
		return none, ErrNotFound
	}
	return found[0], nil
}

// findsRareRow reports whether a query for one number finds a row. An optimistic transaction
// assumes that it does not, which saves a round trip, and runs again if it does.
func (r Reader) findsRareRow(query string, args ...any) (bool, error) {
	if r.recording != nil {
		r.recording.addRead(query, encodeArgs(append([]any{r.env}, args...)), nil)
		return false, nil
	}
	found, err := list(r, scalar[int64], query, args...)
	return len(found) > 0, err
}

// execUncounted is exec for a write whose count does not matter, and so cannot be guessed wrongly.
func (r Reader) execUncounted(query string, args ...any) error {
	_, err := r.exec(query, args...)
	if rec := r.recording; rec != nil {
		rec.statements[len(rec.statements)-1].anyCount = true
	}
	return err
}

func scalar[T any](value *T) []any { return []any{value} }

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("database: %w", err)
}

func encodeArgs(args []any) []any {
	for i, arg := range args {
		switch value := arg.(type) {
		case time.Time:
			args[i] = toMillis(value)
		case Space:
			args[i] = value.name
		case []byte:
			if value == nil {
				args[i] = []byte{} // not NULL
			}
		}
	}
	return args
}

func toMillis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func fromMillis(value int64) time.Time {
	if value == 0 {
		return time.Time{}
	}
	return time.UnixMilli(value).UTC()
}

// millis scans a time.
type millis struct{ target *time.Time }

func (m millis) Scan(src any) error {
	value, ok := src.(int64)
	if !ok {
		return fmt.Errorf("a time is stored as %T", src)
	}
	*m.target = fromMillis(value)
	return nil
}

// fromJSON scans a JSON column.
type fromJSON[T any] struct{ target *T }

func (j fromJSON[T]) Scan(src any) error {
	value, ok := src.(string)
	if !ok {
		return fmt.Errorf("JSON is stored as %T", src)
	}
	return json.Unmarshal([]byte(value), j.target)
}

func toJSON[T identity.Profile | identity.Methods | Approval | []string | []int64 | map[string]int64](value T) string {
	encoded, _ := json.Marshal(value) // these types always encode
	return string(encoded)
}
