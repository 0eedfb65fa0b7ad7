package store

import (
	"context"
	"errors"
	"slices"
)

// StoredEnv is an environment that the database holds.
type StoredEnv struct {
	Name string
	// Removed is what [Store.MarkRemoved] last said.
	Removed bool
}

// Environments lists the environments that the database holds, in order of name.
func (s *Store) Environments(ctx context.Context) ([]StoredEnv, error) {
	return listGlobal(s.Read(ctx, ""), func(e *StoredEnv) []any { return []any{&e.Name, &e.Removed} }, `
		SELECT k.env, EXISTS (SELECT 1 FROM entries WHERE env = k.env AND space = $1)
		FROM root_keys k
		WHERE k.env <> ''
		ORDER BY k.env`, removedSpace)
}

// MarkRemoved records whether an environment is missing from the configuration, so that its
// return is noticed even after a restart.
func (s *Store) MarkRemoved(ctx context.Context, env string, removed bool) error {
	return s.Tx(ctx, env, func(tx Tx) error {
		if removed {
			return tx.PutEntry(Entry{Space: removedSpace})
		}
		_, err := tx.DeleteEntry(removedSpace, "")
		return err
	})
}

// CountAccounts counts the environment's accounts.
func (r Reader) CountAccounts() (int64, error) {
	return one(r, scalar[int64], `SELECT count(*) FROM accounts WHERE env = $1`)
}

// DeleteEnvironment deletes all of an environment's data, in short transactions. The root
// key goes last, so an environment whose deletion was interrupted is still listed.
func (s *Store) DeleteEnvironment(ctx context.Context, env string) error {
	if env == "" {
		return errors.New("an environment's name must not be empty")
	}
	for _, table := range slices.Backward(dataTables) {
		_, err := s.deleteInBatches(ctx, func(tx *ExclusiveTx) (int64, error) {
			tx.MarkChanged(WholeEnv(env))
			return tx.execGlobal(`DELETE FROM `+table.name+` WHERE env = $1 AND (`+table.key+`) IN (
				SELECT `+table.key+` FROM `+table.name+` WHERE env = $1 LIMIT $2)`, env, sweepBatch)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
