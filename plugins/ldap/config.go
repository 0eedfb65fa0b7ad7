package ldap

import (
	"cmp"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
)

type config struct {
	URL      string `json:"url" jsonschema:"The server, as ldaps://HOST or ldap://HOST, with an optional port."`
	StartTLS bool   `json:"start_tls,omitempty" jsonschema:"Encrypt an ldap:// connection with StartTLS."`
	CA       string `json:"ca,omitempty" jsonschema:"PEM certificates to trust in place of the system's."`
	Preset   string `json:"preset,omitempty" jsonschema:"Whose defaults to use: openldap (the default) or active_directory."`

	BindDN       string      `json:"bind_dn,omitempty" jsonschema:"The account that searches. By default searches are anonymous."`
	BindPassword core.Secret `json:"bind_password,omitempty" jsonschema:"The password of bind_dn."`

	BaseDN     string         `json:"base_dn" jsonschema:"Where people are searched for."`
	UserFilter string         `json:"user_filter,omitempty" jsonschema:"Finds one person who may sign in. {username} is what they typed."`
	Attributes attributeNames `json:"attributes,omitzero" jsonschema:"Which attribute holds what."`

	Groups      string `json:"groups,omitempty" jsonschema:"How groups are found: search, member_of or none."`
	GroupBaseDN string `json:"group_base_dn,omitempty" jsonschema:"Only groups under this count. Default: base_dn."`
	GroupFilter string `json:"group_filter,omitempty" jsonschema:"With groups: search, finds a person's groups by {dn} or {username}."`
	WholeDN     bool   `json:"group_whole_dn,omitempty" jsonschema:"Name each group by its whole DN, not by the first part."`
}

type attributeNames struct {
	Subject  string `json:"subject,omitempty" jsonschema:"An id that never changes. Default: entryUUID or objectGUID."`
	Username string `json:"username,omitempty" jsonschema:"Default: uid or sAMAccountName."`
	Name     string `json:"name,omitempty" jsonschema:"Default: displayName, and cn where that is missing."`
	Email    string `json:"email,omitempty" jsonschema:"Default: mail."`
}

const (
	presetActiveDirectory = "active_directory"

	groupsBySearch   = "search"
	groupsByMemberOf = "member_of"
	groupsNone       = "none"
)

var presets = map[string]config{
	"openldap": {
		UserFilter: "(&(objectClass=person)(uid={username}))",
		Attributes: attributeNames{Subject: "entryUUID", Username: "uid"},
		Groups:     groupsBySearch,
		// Without the classes, people who can edit their own entry could make it a group.
		GroupFilter: "(&(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))" +
			"(|(member={dn})(uniqueMember={dn})(memberUid={username})))",
	},
	presetActiveDirectory: {
		// The last test leaves out disabled accounts.
		UserFilter: "(&(objectCategory=person)(objectClass=user)" +
			"(|(sAMAccountName={username})(userPrincipalName={username}))" +
			"(!(userAccountControl:1.2.840.113556.1.4.803:=2)))",
		Attributes: attributeNames{Subject: "objectGUID", Username: "sAMAccountName"},
		Groups:     groupsByMemberOf,
		// This matching rule follows nested groups.
		GroupFilter: "(&(objectClass=group)(member:1.2.840.113556.1.4.1941:={dn}))",
	},
}

// withDefaults returns the configuration filled in from its preset, and its faults.
func (c config) withDefaults() (config, core.Problems) {
	var problems core.Problems
	preset, known := presets[cmp.Or(c.Preset, "openldap")]
	if !known {
		problems.Add("preset", "is %q; want openldap or active_directory", c.Preset)
		return c, problems
	}
	if c.GroupFilter != "" {
		preset.Groups = groupsBySearch
	}
	c.UserFilter = cmp.Or(c.UserFilter, preset.UserFilter)
	c.Groups = cmp.Or(c.Groups, preset.Groups)
	c.GroupBaseDN = cmp.Or(c.GroupBaseDN, c.BaseDN)
	c.GroupFilter = cmp.Or(c.GroupFilter, preset.GroupFilter)
	c.Attributes = attributeNames{
		Subject:  cmp.Or(c.Attributes.Subject, preset.Attributes.Subject),
		Username: cmp.Or(c.Attributes.Username, preset.Attributes.Username),
		Name:     cmp.Or(c.Attributes.Name, "displayName"),
		Email:    cmp.Or(c.Attributes.Email, "mail"),
	}
	return c, c.check()
}

func (c config) check() core.Problems {
	var problems core.Problems
	if (c.BindDN == "") != (c.BindPassword == "") {
		problems.Add("bind_password", "must be set together with bind_dn")
	}
	if _, err := ldap.ParseDN(c.BaseDN); err != nil {
		problems.Add("base_dn", "is not a DN such as dc=example,dc=com")
	}
	if c.Groups != groupsBySearch && c.Groups != groupsByMemberOf && c.Groups != groupsNone {
		problems.Add("groups", "is %q; want search, member_of or none", c.Groups)
	}
	// A filter without a placeholder would match the same entries for everyone.
	if !strings.Contains(c.UserFilter, "{username}") {
		problems.Add("user_filter", "must contain {username}")
	}
	if !strings.Contains(c.GroupFilter, "{dn}") && !strings.Contains(c.GroupFilter, "{username}") {
		problems.Add("group_filter", "must contain {dn} or {username}")
	}
	_, err := ldap.CompileFilter(expandFilter(c.GroupFilter, "name", "cn=name"))
	problems.Check("group_filter", err)
	return problems
}

// expandFilter puts values into a filter, escaped so that they can only be values.
func expandFilter(filter, username, dn string) string {
	return strings.NewReplacer("{username}", ldap.EscapeFilter(username), "{dn}", ldap.EscapeFilter(dn)).Replace(filter)
}
