package cli

import (
	"context"
	"errors"
	"time"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/node"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// checkDatabase is the part of "foyer check" that tries the secret. A database that cannot
// be read is only a warning when offline, as the check may run far from it.
func checkDatabase(ctx context.Context, cfg *config.Config, online bool) (warnings []string, problem error) {
	timeout := 3 * time.Second
	if online {
		timeout = 10 * time.Second
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	n, err := node.Open(ctx, cfg, store.ReadUnmigrated, nil)
	if err == nil {
		warnings, err = describeRemovedEnvs(ctx, n)
		err = errors.Join(err, n.Close())
	}
	switch {
	case err == nil || errors.Is(err, store.ErrNoDatabase):
		return warnings, nil
	case online || errors.Is(err, keys.ErrWrongSecret) || errors.Is(err, node.ErrSecretMissing) || errors.Is(err, store.ErrNewerDatabase):
		return nil, err
	}
	return []string{"could not check that the secret opens the database: " + err.Error()}, nil
}

func describeRemovedEnvs(ctx context.Context, n *node.Node) ([]string, error) {
	removed, err := n.Live.RemovedEnvs(ctx)
	descriptions := make([]string, len(removed))
	for i := 0; err == nil && i < len(removed); i++ {
		descriptions[i], err = node.DescribeRemovedEnv(ctx, n.Store, removed[i].Name)
	}
	return descriptions, err
}
