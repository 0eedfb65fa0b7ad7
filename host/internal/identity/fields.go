package identity

import (
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core/backend"
)

// Known is what an app may be told about a person.
type Known struct {
	backend.Identity
	Roles []string
}

// Field is a value that an app's headers or a client's claims can carry. It has either Text or List.
type Field struct {
	Name string
	Text func(Known) string
	List func(Known) []string
}

// Fields lists them all, apart from a provider's own claims.
var Fields = []Field{
	{Name: "sub", Text: func(k Known) string { return k.Subject }},
	{Name: "name", Text: func(k Known) string { return k.Name }},
	{Name: "login", Text: func(k Known) string { return k.Login }},
	{Name: "email", Text: func(k Known) string { return k.Email }},
	{Name: "groups", List: func(k Known) []string { return k.Groups }},
	{Name: "groups_csv", Text: func(k Known) string { return joinGroups(k.Groups) }},
	{Name: "roles", List: func(k Known) []string { return append([]string{}, k.Roles...) }},
	{Name: "roles_csv", Text: func(k Known) string { return strings.Join(k.Roles, ",") }},
	{Name: "permissions", List: func(k Known) []string { return k.Permissions }},
	{Name: "external_id", Text: func(k Known) string { return k.ExternalID }},
}

// FieldNamed finds a field.
func FieldNamed(name string) (Field, bool) {
	if at := slices.IndexFunc(Fields, func(f Field) bool { return f.Name == name }); at >= 0 {
		return Fields[at], true
	}
	return Field{}, false
}

// FieldNames lists the fields' names.
func FieldNames() (names []string) {
	for _, field := range Fields {
		names = append(names, field.Name)
	}
	return names
}

// joinGroups separates groups by commas. It leaves out one with a comma, or with outer spaces,
// which an app would read as other groups.
func joinGroups(groups []string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(groups), func(group string) bool {
		return strings.Contains(group, ",") || group != strings.TrimSpace(group)
	}), ",")
}
