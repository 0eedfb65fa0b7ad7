package account

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/permission"
)

// tokenWarnings names the scopes of a new token that do nothing as things stand.
func tokenWarnings(env *live.Env, owner identity.Person, scopes permission.Set) (warnings []string) {
	who := access.NewPrincipal(env.Environment, owner, env.Now())
	var enters []string
	for _, name := range slices.Sorted(maps.Keys(env.Apps)) {
		if who.Meets(&env.Apps[name].Allow) {
			enters = append(enters, permission.App(name))
		}
	}
	for _, scope := range scopes {
		app, isApp := strings.CutPrefix(scope, permission.App(""))
		switch held := slices.Concat(who.Permissions, permission.Set{permission.Self}); {
		case isApp && app != "*" && !slices.Contains(enters, scope):
			warnings = append(warnings,
				fmt.Sprintf("%s may not enter %s, so the scope %s does nothing.", owner.Identity.Subject, app, scope))
		case !isApp && len(held.Intersect(permission.Set{scope})) == 0:
			warning := fmt.Sprintf("%s lacks the permission %s, so that scope does nothing. They hold %s.",
				owner.Identity.Subject, scope, config.ShortList(held))
			if resource, _, _ := strings.Cut(scope, ":"); env.App(resource) != nil {
				warning += " The scope that opens the app is " + permission.App(resource) + "."
			}
			warnings = append(warnings, warning)
		}
	}
	forFoyer := len(scopes.Intersect(permission.Set{"foyer:*"})) > 0
	if !forFoyer && !slices.ContainsFunc(enters, scopes.Allows) {
		warnings = append(warnings, "The token can open no app. For that it needs one of the scopes "+config.ShortList(enters)+".")
	}
	return warnings
}
