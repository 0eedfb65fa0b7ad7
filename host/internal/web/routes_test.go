package web_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/accountpages"
	"github.com/foyer-auth/foyer/host/internal/web/adminpages"
	"github.com/foyer-auth/foyer/host/internal/web/api"
	"github.com/foyer-auth/foyer/host/internal/web/forms"
)

func TestARouteThatDoesNotSayWhatItNeedsStopsTheProgram(t *testing.T) {
	defer func() {
		if cause := fmt.Sprint(recover()); !strings.Contains(cause, "/new") {
			t.Errorf("recovered %s", cause)
		}
	}()
	web.New(&ops.Services{}, []web.Route{{Method: http.MethodGet, Path: "/new"}})
}

func TestEveryDeclaredRouteRefusesWhoeverLacksWhatItNeeds(t *testing.T) {
	n := nodetest.New(t)
	stranger, alice := n.Browser("mallory"), n.SignIn("corp:alice").Token()
	for _, route := range slices.Concat(accountpages.Routes(), adminpages.Routes(), forms.Routes(), api.Routes()) {
		target := nodetest.Base + strings.TrimSuffix(route.Path, "{$}")
		isAdmin := strings.Contains(route.Path, "/admin")
		if !isAdmin && (route.Needs == permission.Anyone || strings.HasPrefix(route.Path, "/_foyer/")) {
			continue
		}
		if got := stranger.Do(route.Method, target, ""); got.Status != 401 && !strings.Contains(got.Header.Get("Location"), "/login") {
			t.Errorf("%s %s gave a stranger %d", route.Method, route.Path, got.Status)
		}
		if isAdmin {
			alice.Do(route.Method, target, "").Want(http.StatusForbidden)
		}
	}
}

func TestTheAuditPageCanFilterByEveryAction(t *testing.T) {
	n := nodetest.New(t)
	n.IdP("corp").SetGroups("root", "admins")
	n.SignIn("corp:root").Open(nodetest.Base+"/admin/audit").Want(http.StatusOK, `"key.rotated"`, `"audit.pruned"`)
}
