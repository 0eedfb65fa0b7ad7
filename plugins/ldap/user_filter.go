package ldap

import (
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
)

// userFilter is user_filter, parsed for rechecks. A recheck does not know what the person typed,
// and they may have been renamed since. So it asks whether there is any name by which the filter finds them.
type userFilter struct {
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
	f := userFilter{skeleton: []string{""}}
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

// forAnyName returns a filter that matches entry if user_filter may do so for some name. It has user_filter
// once for all names that the entry does not show, and once for each that it does. An assertion that the
// entry's values leave in doubt gets the outcome that suits the person, unless the directory rules that out.
//
// For an entry with uid: ann, whose homeDirectory cannot be read,
//
//	(&(uid={username})(homeDirectory=/home/{username})(title=staff))
//
// becomes
//
//	(|(&(!ALWAYS)(homeDirectory=*)(title=staff))
//	  (&(uid=ann)(homeDirectory=*)(title=staff)))
//
// always is a filter that is known to match the entry, and matches asks the directory whether another does.
func (f userFilter) forAnyName(entry *ldap.Entry, always string, matches func(filter string) (bool, error)) (string, error) {
	never := "(!" + always + ")"
	var names []string
	showsNames, forOtherNames := make([]bool, len(f.assertions)), make([]string, len(f.assertions))
	for i, assertion := range f.assertions {
		shown := assertion.namesIn(entry)
		names, showsNames[i] = append(names, shown...), shown != nil
		switch wildcards := assertion.withWildcards(); {
		case showsNames[i], assertion.negated:
			forOtherNames[i] = never
		case assertion.attribute == "":
			forOtherNames[i] = always
		default:
			forOtherNames[i] = "(" + assertion.attribute + "=*)"
			if wildcards == "" {
				continue
			}
			// Ask for the negation: on an attribute with no substring rule, neither it nor the
			// comparison matches (Undefined, RFC 4511, section 4.5.1.7).
			ruledOut, err := matches("(!" + wildcards + ")")
			if err != nil {
				return "", err
			}
			if ruledOut {
				forOtherNames[i] = never
			}
		}
	}

	copies := []string{f.with(forOtherNames)}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		forName := slices.Clone(forOtherNames)
		for i, assertion := range f.assertions {
			if showsNames[i] {
				forName[i] = assertion.withName(name)
			} else if assertion.isExact && len(entry.GetEqualFoldAttributeValues(assertion.attribute)) > 0 {
				forName[i] = assertion.withSpellings(entry, name)
			}
		}
		copies = append(copies, f.with(forName))
	}
	return "(|" + strings.Join(copies, "") + ")", nil
}

// with returns user_filter with another filter in the place of each assertion.
func (f userFilter) with(replacements []string) string {
	var filter strings.Builder
	for i, replacement := range replacements {
		filter.WriteString(f.skeleton[i] + replacement)
	}
	return filter.String() + f.skeleton[len(replacements)]
}
