package modeltest

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

const wiki, near = "wiki", "near"

// rules are those that the configuration may have, each with its meaning.
var rules = map[string]struct {
	yaml    string
	matches func(p person) bool
}{
	"anyone":           {`{signed_in: true}`, func(person) bool { return true }},
	"anyone from home": {`{signed_in: true, providers: [home]}`, func(p person) bool { return p.provider == "home" }},
	"members":          {`{groups: ["corp:members", "home:members", "staff:members"]}`, func(p person) bool { return p.in("members") }},
	"writers": {`{groups: ["corp:writers", "staff:writers"]}`, func(p person) bool {
		return p.in("writers") && p.provider != "home"
	}},
	"corp:a":          {`{subjects: ["corp:a"]}`, func(p person) bool { return p.account == "corp:a" }},
	"the role editor": {`{roles: [editor]}`, func(p person) bool { return slices.Contains(p.roles, "editor") }},
}

var permissionsOf = map[string][]string{"admin": {"*"}, "editor": {"wiki:*"}, "reader": {"*:read"}}

// person is what rules see: the account's subject and role grants, with the provider and groups of the identity in use.
type person struct {
	identity
	provider string
	roles    []string
}

func (m *model) personOf(c credential) person {
	p := person{identity: *m.identities[c.identity], provider: providerOf(c.identity), roles: m.ownerOf(c.identity).roles}
	if rules[m.editors].matches(p) {
		p.roles = union(p.roles, "editor")
	}
	if rules["members"].matches(p) {
		p.roles = union(p.roles, "reader")
	}
	return p
}

func union(list []string, more ...string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(list, more))))
}

// covers reports whether one of some permissions or scopes includes another. Only a bare * includes
// Foyer's own resources without naming them.
func covers(held []string, wanted string) bool {
	wantedResource, wantedVerb, _ := strings.Cut(wanted, ":")
	own := wantedResource == "foyer" || wantedResource == "app" || wanted == "*"
	return slices.ContainsFunc(held, func(one string) bool {
		resource, verb, _ := strings.Cut(one, ":")
		return one == "*" || (resource == wantedResource || resource == "*" && !own) && (verb == wantedVerb || verb == "*")
	})
}

func (c credential) hasScope(scope string) bool { return c.kind != apiToken || covers(c.scopes, scope) }

// can reports whether a good credential may use a permission. Scopes only limit what its owner holds now.
func (m *model) can(c credential, permission string) bool {
	held := []string{"foyer:self"}
	for _, role := range m.personOf(c).roles {
		held = append(held, permissionsOf[role]...)
	}
	return covers(held, permission) && c.hasScope(permission)
}

func (s settings) allowOf(app string) string {
	switch {
	case app == wiki:
		return s.wikiAllow
	case s.clientForMembers:
		return "members"
	}
	return "anyone"
}

// opens reports whether a credential is of a kind that the app takes.
func (c credential) opens(app string) bool {
	if app == wiki {
		return c.kind == apiToken || c.kind == appCookie || c.kind == accessJWT
	}
	return c.kind == apiToken || c.kind == sessionCookie || c.kind == accessToken
}

type request struct{ app, method, path, address string }

const home, office, elsewhere = "10.9.0.1", "192.0.2.1", "203.0.113.1"

// The answers to a request.
const (
	passes       = "passes"
	anonymous    = "passes with no identity"
	notSignedIn  = "not signed in"
	forbidden    = "forbidden"
	factorNeeded = "needs a second factor"
)

// under reports whether a rule's path matches. An app may take // for /.
func (r request) under(path string) bool {
	return strings.HasPrefix(strings.ToLower(strings.ReplaceAll(r.path, "//", "/"))+"/", path+"/")
}

func (r request) isPublic() bool {
	plain := !strings.Contains(r.path, "..") && !strings.Contains(r.path, "//")
	return r.address == home || plain && (r.path == "/healthz" || strings.HasPrefix(r.path, "/assets/"))
}

// pathRules returns what the rules that match a request demand. A path with .. must pass them all.
func (r request) pathRules() (permissions []string, operatorsOnly, recentFactor bool) {
	if strings.Contains(r.path, "..") {
		return []string{"wiki:write", "wiki:read"}, true, true
	}
	if r.under("/edit") && r.method == http.MethodPost {
		permissions = append(permissions, "wiki:write")
	}
	if r.under("/assets/drafts") && r.method != http.MethodPost {
		permissions = append(permissions, "wiki:read")
	}
	return permissions, r.under("/ops"), r.under("/pay")
}

// decide is the gateway's answer.
func (m *model) decide(c credential, r request) string {
	permissions, operatorsOnly, recentFactor := r.pathRules()
	answer := notSignedIn
	if c.opens(r.app) && m.good(c) {
		p := m.personOf(c)
		isOperator := r.address == office && (slices.Contains(p.roles, "editor") || slices.Contains(p.roles, "admin"))
		switch {
		case !rules[m.allowOf(r.app)].matches(p), !c.hasScope("app:" + r.app), operatorsOnly && !isOperator,
			slices.ContainsFunc(permissions, func(permission string) bool { return !m.can(c, permission) }):
			answer = forbidden
		case r.app == wiki && m.wikiNeedsFactor && !c.proved(), recentFactor && m.now().Sub(c.issued.factorAt) > 10*time.Minute:
			answer = factorNeeded
		default:
			return passes
		}
	}
	if r.isPublic() && len(permissions) == 0 && !operatorsOnly && !recentFactor {
		return anonymous
	}
	return answer
}

// decideAPI is the answer of a call to Foyer's own API that needs a permission.
func (m *model) decideAPI(c credential, permission string) string {
	switch {
	case c.kind != sessionCookie && c.kind != apiToken || !m.good(c):
		return notSignedIn
	case !m.can(c, permission):
		return forbidden
	case permission != "foyer:self" && m.adminNeedsFactor && !c.proved():
		return factorNeeded
	}
	return passes
}
