package store

import (
	"context"
	"errors"
	"slices"
	"strings"
)

// MarkChanged tells every node, if the transaction commits, to read an account's
// sessions and tokens again.
func (tx *ExclusiveTx) MarkChanged(account string) {
	if !slices.Contains(tx.changed, account) {
		tx.changed = append(tx.changed, account)
	}
}

// WholeEnv stands, in the feed of changes, for every account of an environment. No subject starts with @.
func WholeEnv(env string) string { return "@" + env }

// publishChanges numbers rows under the write lock. A database sequence would
// hand out numbers that can commit out of order, and a reader would miss some.
func (tx *ExclusiveTx) publishChanges() error {
	if tx.voided && len(tx.changed) == 0 {
		tx.MarkChanged("") // a void has taken the feed's next number
	}
	insert := `INSERT INTO changes (seq, at, account) VALUES ((SELECT max(seq) + 1 FROM changes), $1, $2)`
	for _, account := range tx.changed {
		if _, err := tx.execGlobal(insert+tx.dialect.notifyChange, tx.Now(), account); err != nil {
			return err
		}
	}
	return nil
}

// Change is one entry of the feed that nodes follow.
type Change struct {
	Seq     int64
	At      int64
	Account string
}

// IsWholeEnv reports whether the change is to a whole environment, as a rotation of its keys is.
func (c Change) IsWholeEnv() bool { return strings.HasPrefix(c.Account, WholeEnv("")) }

// maxBacklog bounds one reading of the feed.
const maxBacklog = 100_000

// ErrFeedGap means that changes may have been missed: the reader was away for
// longer than they are kept, is maxBacklog behind, or the database was restored from a backup.
var ErrFeedGap = errors.New("the feed of changes has a gap")

func (c *Change) fields() []any { return []any{&c.Seq, &c.At, &c.Account} }

// LastChange returns the place from which to follow the feed.
func (s *Store) LastChange(ctx context.Context) (Change, error) {
	changes, err := listGlobal(s.Read(ctx, ""), (*Change).fields,
		`SELECT seq, at, account FROM changes ORDER BY seq DESC LIMIT 1`)
	if err != nil {
		return Change{}, err
	}
	if len(changes) == 0 {
		return Change{}, wrap(errors.New("the changes table is empty"))
	}
	return changes[0], nil
}

// ChangesAfter returns what has been committed since last, in order.
func (s *Store) ChangesAfter(ctx context.Context, last Change) ([]Change, error) {
	changes, err := listGlobal(s.Read(ctx, ""), (*Change).fields,
		`SELECT seq, at, account FROM changes WHERE seq >= $1 ORDER BY seq LIMIT $2`, last.Seq, maxBacklog)
	if err != nil {
		return nil, err
	}
	if len(changes) == 0 || len(changes) == maxBacklog || changes[0] != last {
		return nil, ErrFeedGap
	}
	return changes[1:], nil
}
