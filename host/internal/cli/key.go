package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/issuer"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/node"
	"github.com/foyer-auth/foyer/host/internal/rotation"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// propagationTime is how long a node may take to hear of a change. Until then it may seal data with the retired key.
const propagationTime = time.Second

func keyCommand(g *globalFlags) *cobra.Command {
	list := withJSONFlag(&cobra.Command{
		Use: "list", Short: "Show the environment's root and signing keys", Args: cobra.NoArgs,
		RunE: g.withEnv(store.Read, false, listKeys),
	})
	rotate := &cobra.Command{
		Use: "rotate", Short: "Replace the environment's root and signing keys, even while serving", Args: cobra.NoArgs,
		Long: "Replace the environment's root and signing keys, even while serving.\n" +
			"Sessions and API tokens stay valid. Sign-ins under way, app cookies and JWTs become invalid.\n" +
			"If the secret has leaked, replace that first, on every node.",
	}
	certificates := rotate.Flags().Bool("certificates", false, "also delete all tls.acme data, so that new certificates are ordered")
	rotate.RunE = g.withEnv(store.Write, false, func(cmd *cobra.Command, n *node.Node, env *live.Env, _ []string) error {
		return rotateKeys(cmd, n, env, *certificates)
	})
	return commandGroup("key", "List or replace an environment's keys", list, rotate)
}

func rotateKeys(cmd *cobra.Command, n *node.Node, env *live.Env, certificates bool) error {
	ctx := cmd.Context()
	own, shared := rotation.RootsOf(n.Store, n.Live, env)
	if err := own.Rotate(ctx, cliActor()); err != nil {
		return err
	}
	printLine(cmd, "Root key %d of %s is now in use, with new signing keys.", len(env.Keys.Versions()), env.Name)
	var discarded []store.Space
	if certificates {
		discarded = []store.Space{store.ACMESpace}
	}
	var tally rotation.Tally
	err := shared.Rotate(ctx, cliActor(), discarded...)
	if err == nil {
		time.Sleep(propagationTime)
		tally, err = sumTallies(ctx, own.Reseal, shared.Reseal)
	}
	if err != nil {
		return fmt.Errorf("some data is still encrypted with a retired key; nothing is lost, so run this again: %w", err)
	}
	printLine(cmd, "Stored values re-encrypted: %d.", tally.Retired)
	if tally.Unreadable > 0 {
		printNote(cmd, "Stored values that no key can decrypt, left unchanged: %d.", tally.Unreadable)
	}
	return nil
}

func sumTallies(ctx context.Context, scans ...func(context.Context) (rotation.Tally, error)) (sum rotation.Tally, err error) {
	for i := 0; err == nil && i < len(scans); i++ {
		var tally rotation.Tally
		tally, err = scans[i](ctx)
		sum.Retired, sum.Unreadable = sum.Retired+tally.Retired, sum.Unreadable+tally.Unreadable
	}
	return sum, err
}

type keyRow struct {
	// Kind is root, access-jwt or id-token.
	Kind      string `json:"kind"`
	ID        string `json:"id"`
	Algorithm string `json:"algorithm,omitempty"`
	// State is current, retired, previous or next.
	State     string    `json:"state"`
	CreatedAt time.Time `json:"created_at,omitzero"`
}

func listKeys(cmd *cobra.Command, n *node.Node, env *live.Env, _ []string) error {
	db := n.Store.Read(cmd.Context(), env.Name)
	if _, err := db.RootKey(); errors.Is(err, store.ErrNotFound) {
		return fmt.Errorf("the database has no data for the environment %s; check --env", env.Name)
	}
	rows, err := keyRows(db, env)
	if err != nil {
		return err
	}
	err = printRows(cmd, rows, "KIND\tID\tALGORITHM\tSTATE\tCREATED", func(k keyRow) []string {
		if k.CreatedAt.IsZero() {
			return []string{k.Kind, k.ID, k.Algorithm, k.State, ""}
		}
		return []string{k.Kind, k.ID, k.Algorithm, k.State, formatTime(k.CreatedAt)}
	})
	if err != nil || len(env.Keys.Versions()) == 1 {
		return err
	}
	own, shared := rotation.RootsOf(n.Store, n.Live, env)
	tally, err := sumTallies(cmd.Context(), own.Count, shared.Count)
	if tally.Retired > 0 {
		printNote(cmd, `Stored values that are still encrypted with a retired key: %d. Run "foyer key rotate" again.`, tally.Retired)
	}
	return err
}

func keyRows(db store.Reader, env *live.Env) (rows []keyRow, err error) {
	for i, version := range env.Keys.Versions() {
		rows = append(rows, keyRow{Kind: "root", ID: strconv.Itoa(i + 1), State: "retired", CreatedAt: version.CreatedAt})
	}
	rows[len(rows)-1].State = "current"

	now := env.Now()
	set, err := credential.PublicKeys(env, now)
	if err != nil {
		return nil, err
	}
	for i, state := range []string{"previous", "current", "next"} {
		rows = append(rows, keyRow{Kind: "access-jwt", ID: set.Keys[i].ID, Algorithm: set.Keys[i].Algorithm, State: state})
	}
	stored, err := issuer.StoredKeys(db, env)
	for _, key := range stored {
		row := keyRow{Kind: "id-token", ID: key.ID, Algorithm: key.Algorithm, State: "current"}
		if now.Before(key.From) {
			row.State = "next"
		} else if !now.Before(key.Until) {
			row.State = "previous"
		}
		rows = append(rows, row)
	}
	return rows, err
}
