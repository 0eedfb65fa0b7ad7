package access

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/permission"
)

// Check is one condition that a request met or failed.
type Check struct {
	// Rule says where the condition is written.
	Rule   string `json:"rule"`
	Wants  string `json:"wants"`
	Has    string `json:"has"`
	Passed bool   `json:"passed"`
}

// Explain is [Decide], with each condition that applies to the request.
func Explain(env *config.Environment, app *config.App, who *Principal, req Request) (checks []Check, identified bool, err error) {
	key, path := "apps."+app.Name, parsePath(req.Path)
	checks = []Check{who.CheckRule(key+".allow", &app.Allow, req.Client)}
	restricted := false
	for i := range app.Rules {
		rule := &app.Rules[i]
		if !applies(rule, &path, req) {
			continue
		}
		if restricted = true; rule.Require != "" {
			checks = append(checks, ExplainPermission(env, who, ruleKey(app, rule)+".require", rule.Require))
		}
		if rule.Allow != nil {
			checks = append(checks, who.CheckRule(ruleKey(app, rule)+".allow", rule.Allow, req.Client))
		}
	}
	identified, err = Decide(env, app, who, req)
	if !identified && (err == nil || restricted && isPublic(app, &path, req)) {
		has := "a public path or network"
		if err != nil {
			has += ", but an entry in rules also covers this path and takes precedence"
		}
		checks = append(checks, Check{key + ".public", "a public path or network", has, err == nil})
	}
	return checks, identified, err
}

func ruleKey(app *config.App, rule *config.PathRule) string {
	return fmt.Sprintf("apps.%s.rules[%s]", app.Name, rule.Path)
}

// ExplainPermission is [Principal.CheckPermission] that also says how the permission is got.
func ExplainPermission(env *config.Environment, who *Principal, rule, wanted string) Check {
	var roles []string
	for _, name := range slices.Sorted(maps.Keys(env.Roles)) {
		if role := env.Roles[name]; permission.Set(role.Permissions).Allows(wanted) && role.Members != nil {
			roles = append(roles, name+" "+role.Members.String())
		} else if permission.Set(role.Permissions).Allows(wanted) {
			roles = append(roles, name+" (by grant)")
		}
	}
	check := who.CheckPermission(rule, wanted)
	if len(roles) == 0 {
		check.Wants += ", which no role has"
	} else {
		check.Wants += ", which comes with the role " + strings.Join(roles, " or ")
	}
	return check
}

// CheckPermission explains whether the principal holds a permission that a rule requires.
func (p *Principal) CheckPermission(rule, wanted string) Check {
	has := "the permissions " + config.ShortList(p.Permissions) + ", from the roles " + config.ShortList(p.Roles)
	if len(p.Identity.Groups) > 0 {
		has += " and the groups " + config.ShortList(p.Identity.Groups)
	} else {
		has += " and " + p.noGroups()
	}
	if p.Scopes != nil {
		has += " within the token's scopes " + config.ShortList(p.Scopes)
	}
	return Check{rule, "the permission " + wanted, has, p.Can(wanted)}
}

// CheckRule explains whether the rule at a key admits the principal from an address.
func (p *Principal) CheckRule(key string, rule *config.Rule, client netip.Addr) Check {
	return Check{key, rule.String(), p.holdings(rule, client), admits(rule, p, client)}
}

// holdings says what the principal has of the things that a rule looks at, and always their groups.
func (p *Principal) holdings(rule *config.Rule, client netip.Addr) string {
	var has []string
	add := func(wanted bool, format, value string) {
		if wanted {
			has = append(has, fmt.Sprintf(format, value))
		}
	}
	byEmail := len(rule.Emails)+len(rule.EmailDomains) > 0
	add(len(rule.Subjects) > 0, "the subject %s", p.Account.Subject)
	add(len(rule.Providers) > 0, "the provider %s", p.Identity.Provider)
	add(len(rule.Networks) > 0 && client.IsValid(), "the address %s", client.String())
	add(len(rule.Networks) > 0 && !client.IsValid(), "%s", "no known address")
	add(byEmail && p.Email != "", "the email %s", p.Email)
	add(byEmail && p.Email == "" && p.Identity.Email != "", "the email %s, which does not count, as it is not verified", p.Identity.Email)
	add(byEmail && p.Identity.Email == "", "%s", "no email")
	add(len(rule.Roles) > 0, "the roles %s", config.ShortList(p.Roles))
	add(len(p.Identity.Groups) > 0, "the groups %s", config.ShortList(p.Identity.Groups))
	add(len(p.Identity.Groups) == 0, "%s", p.noGroups())
	return strings.Join(has, "; ")
}

func (p *Principal) noGroups() string {
	return "no groups, as none arrived from " + p.Identity.Provider + " (if some should, check the provider's scopes and group settings)"
}

// Refusal is the cause of a refusal by the check, for the log.
func (c Check) Refusal(who *Principal) string {
	name := who.Identity.Subject
	if short := who.ShortName(); short != name {
		name += " (" + short + ")"
	}
	return fmt.Sprintf("%s wants %s, and %s has %s", c.Rule, c.Wants, name, c.Has)
}
