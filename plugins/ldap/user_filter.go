package ldap

import (
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
)

// maxNames is how many names a recheck tries for one assertion. It bounds the size of the filter.
const maxNames = 32

// userFilter is user_filter, parsed for rechecks. A recheck does not know what the person typed,
// and they may have been renamed since. So it asks whether there is any name by which the filter finds them.
type userFilter struct {
	text string
	// skeleton is the filter's text around its assertions. It has one more element than assertions.
	skeleton   []string
	assertions []nameAssertion
}

func parseUserFilter(text string) (userFilter, error) {
	// Compiling removes escapes, after which a literal "{username}" would look like the placeholder.
	marker := rand.Text()
	root, err := ldap.CompileFilter(expandFilter(text, marker, ""))
	if err != nil {
		return userFilter{}, errors.New(strings.ReplaceAll(err.Error(), marker, "{username}"))
	}
	f := userFilter{text: text, skeleton: []string{""}}
	err = f.add(root, marker, false)
	return f, err
}

var operators = map[ber.Tag]string{ldap.FilterAnd: "&", ldap.FilterOr: "|", ldap.FilterNot: "!"}

func (f *userFilter) add(node *ber.Packet, marker string, negated bool) error {
	write := func(text string) { f.skeleton[len(f.skeleton)-1] += text }
	if operator, found := operators[node.Tag]; found {
		write("(" + operator)
		for _, child := range node.Children {
			if err := f.add(child, marker, negated != (node.Tag == ldap.FilterNot)); err != nil {
				return err
			}
		}
		write(")")
		return nil
	}
	text, err := ldap.DecompileFilter(node)
	if strings.Contains(text, marker) {
		f.assertions = append(f.assertions, newNameAssertion(node, marker, negated))
		f.skeleton = append(f.skeleton, "")
	} else {
		write(text)
	}
	return err
}

// attributes lists what forAnyName needs of an entry.
func (f userFilter) attributes() []string {
	var names []string
	for _, assertion := range f.assertions {
		if assertion.attribute != "" {
			names = append(names, assertion.attribute)
		}
	}
	return names
}

// forAnyName returns a filter that matches entry if user_filter does so for some name. It has
// user_filter once for each name that the entry shows, and once for all other names together.
// always is a filter that is known to match the entry.
func (f userFilter) forAnyName(entry *ldap.Entry, username, always string) string {
	var names []string
	if username != "" {
		names = append(names, username)
	}
	var filter strings.Builder
	filter.WriteString("(|" + f.skeleton[0])
	for i, assertion := range f.assertions {
		shown := assertion.namesIn(entry)
		names = append(names, shown[:min(len(shown), maxNames)]...)
		// For other names, each assertion is given the outcome that best suits the person, of those that it can have.
		switch {
		case assertion.negated, assertion.isEquality() && len(shown) > 0 && len(shown) <= maxNames:
			filter.WriteString("(!" + always + ")")
		case assertion.attribute == "", len(shown) > maxNames:
			filter.WriteString(always)
		default:
			filter.WriteString(assertion.withWildcards())
		}
		filter.WriteString(f.skeleton[i+1])
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		filter.WriteString(expandFilter(f.text, name, ""))
	}
	return filter.String() + ")"
}
