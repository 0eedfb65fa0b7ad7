// Package permission owns the grammar of permissions and token scopes:
// resource:verb, with * for either part, or a bare * for everything.
package permission

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core/backend"
)

// Foyer's own permissions.
const (
	// Read opens the administration pages and API for reading.
	Read = "foyer:read"
	// Manage disables and enables accounts, and ends sessions and tokens.
	Manage = "foyer:manage"
	// Admin does what can confer access: grants, merges, bindings, users and tokens.
	Admin = "foyer:admin"
	// Self lets a token manage its owner's account. Everyone holds it.
	Self = "foyer:self"
)

const everything = "*"

var grammar = regexp.MustCompile(`^(\*|[A-Za-z0-9][A-Za-z0-9_./-]{0,63}):(\*|[A-Za-z0-9][A-Za-z0-9_./-]{0,63})$`)

// CheckScope returns an error unless scope is well formed.
func CheckScope(scope string) error {
	if scope != everything && !grammar.MatchString(scope) {
		return fmt.Errorf("%q is not of the form resource:verb", scope)
	}
	return nil
}

// Check returns an error unless a role may hold permission.
func Check(permission string) error {
	if strings.HasPrefix(permission, "app:") {
		return fmt.Errorf("%q is a token scope, not a permission; to let people into an app, use the app's allow rule", permission)
	}
	return CheckScope(permission)
}

// App is the scope that a token needs to reach an app. The app's rules still apply.
func App(name string) string { return "app:" + name }

// Set is a list of permissions or scopes.
type Set []string

// Allows reports whether one member of s covers wanted, which may itself have wildcards.
func (s Set) Allows(wanted string) bool {
	return slices.ContainsFunc(s, func(held string) bool { return backend.Covers(held, wanted) })
}

// Intersect returns, in order, what both sets allow.
func (s Set) Intersect(other Set) Set {
	var both Set
	for _, a := range s {
		for _, b := range other {
			if common, ok := intersection(a, b); ok {
				both = append(both, common)
			}
		}
	}
	slices.Sort(both)
	return slices.Compact(both)
}

func intersection(a, b string) (string, bool) {
	switch {
	case backend.Covers(a, b):
		return b, true
	case backend.Covers(b, a):
		return a, true
	}
	// Otherwise each may have a wildcard in a different part: wiki:* and *:read give
	// wiki:read.
	aResource, aVerb, _ := strings.Cut(a, ":")
	bResource, bVerb, _ := strings.Cut(b, ":")
	for _, crossing := range []string{aResource + ":" + bVerb, bResource + ":" + aVerb} {
		if backend.Covers(a, crossing) && backend.Covers(b, crossing) {
			return crossing, true
		}
	}
	return "", false
}

// These stand in for a permission where a route or an operation says what it needs.
const (
	Anyone   = "anyone"
	SignedIn = "signed in"
	// Browser is SignedIn with a cookie, and not with a token.
	Browser = "a browser's session"
)
