package credential_test

import (
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func TestACachedCallerLosesARoleWhenItsGrantEnds(t *testing.T) {
	n := nodetest.New(t)
	alice := n.SignIn("corp:alice")
	nodetest.Must(t, n.Store.ExclusiveTx(t.Context(), "prod", func(tx *store.ExclusiveTx) error {
		return tx.PutRoleGrant("corp:alice", identity.RoleGrant{Role: "admin", ExpiresAt: n.Now().Add(time.Minute)}, "cli", "")
	}))
	n.Wait(59 * time.Second)
	alice.Get(nodetest.API + "/admin/accounts").Want(200)
	alice.Open(nodetest.Wiki).Want(200, "*")
	n.Wait(time.Second)
	alice.Get(nodetest.API + "/admin/accounts").Want(403)
	if body := alice.Open(nodetest.Wiki).Want(200).Body; strings.Contains(body, `"*"`) {
		t.Errorf("the app is still told of the permission: %s", body)
	}
}
