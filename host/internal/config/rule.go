package config

import (
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/permission"
)

// scope holds the names that an environment's rules may use.
type scope struct {
	providers []string
	roles     []string
}

func (s scope) decodeRole(v value) *Role {
	role := &Role{
		Permissions: listOf(v.get("permissions"), decodePermission),
		Members:     s.optionalRule(v.get("members")),
	}
	if roles := v.get("members").get("roles"); roles.set() {
		roles.fail("a role's members may not name roles")
	}
	return role
}

func decodePermission(v value) (string, bool) {
	err := permission.Check(v.text)
	if err != nil && v.hidden {
		v.fail("the value is not a permission of the form resource:verb")
	} else if err != nil {
		v.fail("%v", err)
	}
	return v.text, err == nil
}

// optionalRule is nil only if the key is absent. One that is written but empty
// is refused, since its author meant to restrict something.
func (s scope) optionalRule(v value) *Rule {
	if !v.written {
		return nil
	}
	return new(s.rule(v))
}

func (s scope) rule(v value) Rule {
	before := len(v.report.problems)
	rule := Rule{
		SignedIn:     v.get("signed_in").isTrue(),
		Subjects:     listOf(v.get("subjects"), s.prefixed),
		Groups:       listOf(v.get("groups"), s.prefixed),
		Emails:       listOf(v.get("emails"), emailAddress),
		EmailDomains: listOf(v.get("email_domains"), emailDomain),
		Roles:        listOf(v.get("roles"), s.role),
		Providers: listOf(v.get("providers"), func(id value) (string, bool) {
			s.warnUnlessProvider(id, id.text)
			return id.text, true
		}),
	}
	if providers := v.get("providers"); providers.written && len(providers.children) == 0 {
		providers.fail("is empty; name some, or remove the key to allow any provider")
	}
	matches := len(rule.Subjects) + len(rule.Groups) + len(rule.Emails) + len(rule.EmailDomains) + len(rule.Roles)
	if !rule.SignedIn && matches == 0 && len(v.report.problems) == before && !v.damaged() {
		v.fail("the rule is empty, or has only providers, so it matches nobody; " +
			"set signed_in: true, subjects, groups, emails, email_domains or roles")
	}
	if rule.SignedIn && matches > 0 {
		v.get("signed_in").warn("admits anyone who is signed in, as a rule passes if any key matches; remove it to admit only those named")
	}
	return rule
}

// prefixed reads a subject or a group.
func (s scope) prefixed(v value) (string, bool) {
	provider, rest, _ := strings.Cut(v.text, ":")
	if rest == "" || !validName.MatchString(provider) {
		example := "PROVIDER"
		if len(s.providers) > 0 {
			example = s.providers[0]
		}
		v.fail(`%s lacks its provider's id; write it as "%s:NAME"`, v.shown(), example)
		return "", false
	}
	if strings.TrimSpace(rest) != rest {
		v.fail("%s has a stray space", v.shown())
	}
	if rest == "*" {
		v.warn("* is not a wildcard here; for everyone from one provider, use signed_in: true with providers")
	}
	s.warnUnlessProvider(v, provider)
	return v.text, true
}

// A provider may have been taken out for a while, so this is not an error.
func (s scope) warnUnlessProvider(v value, id string) {
	if !slices.Contains(s.providers, id) {
		v.warn("%s names a provider that this environment does not have%s", v.shown(), Suggest(id, s.providers))
	}
}

func (s scope) role(v value) (string, bool) {
	known := slices.Contains(s.roles, v.text)
	if !known {
		v.fail("%s is not a role of this environment%s", v.shown(), Suggest(v.text, s.roles))
	}
	return v.text, known
}

func emailAddress(v value) (string, bool) {
	address := LowerASCII(strings.TrimSpace(v.text))
	name, domain, _ := strings.Cut(address, "@")
	if name == "" || strings.ContainsAny(name, "*<, ") || !plainDomain(domain) {
		v.fail("%s is not one email address; for a whole domain, use email_domains", v.shown())
		return "", false
	}
	return address, true
}

func emailDomain(v value) (string, bool) {
	domain := strings.TrimPrefix(LowerASCII(strings.TrimSpace(v.text)), "@")
	if !plainDomain(domain) {
		v.fail("%s is not one domain such as example.com; list each subdomain, as there are no wildcards", v.shown())
		return "", false
	}
	return domain, true
}

func plainDomain(domain string) bool {
	return !strings.ContainsAny(domain, "@*/,;:<> \t\n") && !slices.Contains(strings.Split(domain, "."), "")
}
