package node

import (
	"context"
	"fmt"

	"github.com/foyer-auth/foyer/host/internal/store"
)

// DescribeRemovedEnv tells an operator about the data of an environment that is not configured.
func DescribeRemovedEnv(ctx context.Context, db *store.Store, name string) (string, error) {
	accounts, err := db.Read(ctx, name).CountAccounts()
	return fmt.Sprintf("the database holds data of the environment %[1]s (accounts: %[2]d), which is not configured; "+
		"a new environment of that name would take it over; to delete it, run: foyer db delete-environment %[1]s", name, accounts), err
}

// reportRemovedEnvs logs the environments that are only in the database, and those that have come back.
func (s *Server) reportRemovedEnvs(ctx context.Context) {
	stored, err := s.Store.Environments(ctx)
	for i := 0; err == nil && i < len(stored); i++ {
		err = s.reportEnv(ctx, stored[i])
	}
	if err != nil && ctx.Err() == nil {
		s.logger.Warn("cannot look for data of removed environments", "error", err)
	}
}

func (s *Server) reportEnv(ctx context.Context, env store.StoredEnv) error {
	removed := s.Live.Current().Envs[env.Name] == nil
	if removed {
		description, err := DescribeRemovedEnv(ctx, s.Store, env.Name)
		if err != nil {
			return err
		}
		s.logger.Warn(description, "env", env.Name)
	} else if env.Removed {
		accounts, err := s.Store.Read(ctx, env.Name).CountAccounts()
		if err != nil {
			return err
		}
		s.logger.Warn(fmt.Sprintf("the environment takes over %d existing accounts from a removed one of the same name", accounts),
			"env", env.Name)
	}
	if removed == env.Removed {
		return nil
	}
	return s.Store.MarkRemoved(ctx, env.Name, removed)
}
