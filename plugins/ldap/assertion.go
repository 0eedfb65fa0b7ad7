package ldap

import (
	"regexp"
	"slices"
	"strings"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
)

// equalityRules are the matching rules, in lower case, that are known to compare whole values (RFC 4517, section 4.2).
var equalityRules = []string{
	"", "caseignorematch", "2.5.13.2", "caseexactmatch", "2.5.13.5",
	"caseexactia5match", "1.3.6.1.4.1.1466.109.114.1", "caseignoreia5match", "1.3.6.1.4.1.1466.109.114.2",
}

// nameAssertion is one comparison in user_filter that has {username} in it.
type nameAssertion struct {
	// attribute is empty if no one attribute of the entry decides the comparison.
	attribute string
	// literals is the text around each {username} and *. It says nothing of a comparison such as >= or ~=.
	literals []string
	// pattern matches a value that has the literals, and captures what lies between.
	pattern *regexp.Regexp
	// negated is set under an odd number of NOTs.
	negated bool
}

// dnSeparator matches where a directory may write a DN with other spaces than the filter has.
var dnSeparator = regexp.MustCompile(` *([,=]) *`)

func newNameAssertion(node *ber.Packet, marker string, negated bool) nameAssertion {
	attribute, value := readAssertion(node, marker)
	// anr is Active Directory's search of several attributes at once. No entry has it.
	if strings.Contains(attribute, marker) || strings.EqualFold(attribute, "anr") || attribute == "1.2.840.113556.1.4.1208" {
		attribute = ""
	}
	literals := strings.Split(value, marker)
	quoted := make([]string, len(literals))
	for i, literal := range literals {
		quoted[i] = dnSeparator.ReplaceAllString(regexp.QuoteMeta(strings.ToValidUTF8(literal, "\uFFFD")), " *$1 *")
	}
	pattern := regexp.MustCompile("(?is)^" + strings.Join(quoted, "(.*)") + "$")
	return nameAssertion{attribute: attribute, literals: literals, pattern: pattern, negated: negated}
}

// readAssertion returns the attribute of a comparison, and the form of the values that can pass it, with marker for any text.
func readAssertion(node *ber.Packet, marker string) (attribute, value string) {
	anyValue := marker + marker
	switch node.Tag {
	case ldap.FilterPresent:
		return node.Data.String(), anyValue
	case ldap.FilterEqualityMatch:
		return node.Children[0].Data.String(), node.Children[1].Data.String()
	case ldap.FilterSubstrings:
		for _, part := range node.Children[1].Children {
			if part.Tag != ldap.FilterSubstringsInitial {
				value += marker
			}
			value += part.Data.String()
			if part.Tag != ldap.FilterSubstringsFinal {
				value += marker
			}
		}
		return node.Children[0].Data.String(), value
	case ldap.FilterExtensibleMatch:
		fields := map[ber.Tag]string{}
		for _, field := range node.Children {
			fields[field.Tag] = field.Data.String()
		}
		if _, matchesDN := fields[ldap.MatchingRuleAssertionDNAttributes]; matchesDN {
			return "", anyValue
		}
		if !slices.Contains(equalityRules, strings.ToLower(fields[ldap.MatchingRuleAssertionMatchingRule])) {
			return fields[ldap.MatchingRuleAssertionType], anyValue
		}
		return fields[ldap.MatchingRuleAssertionType], fields[ldap.MatchingRuleAssertionMatchValue]
	}
	return node.Children[0].Data.String(), anyValue
}

// isEquality reports whether each of the attribute's values can match one name only.
func (a nameAssertion) isEquality() bool { return len(a.literals) == 2 }

// namesIn returns the names that the entry's values show.
func (a nameAssertion) namesIn(entry *ldap.Entry) []string {
	var names []string
	for _, attribute := range entry.Attributes {
		// A filter on cn also matches cn;lang-de.
		withoutOptions, _, _ := strings.Cut(attribute.Name, ";")
		if !strings.EqualFold(attribute.Name, a.attribute) && !strings.EqualFold(withoutOptions, a.attribute) {
			continue
		}
		for _, value := range attribute.Values {
			if match := a.pattern.FindStringSubmatch(value); match != nil {
				names = append(names, match[1:]...)
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

// withWildcards returns a filter that matches wherever the comparison does for some name.
func (a nameAssertion) withWildcards() string {
	var parts []string
	for i, literal := range a.literals {
		// Servers differ on spaces beside a wildcard, and refuse two wildcards in a row.
		literal = strings.TrimSpace(literal)
		if literal != "" || i == 0 || i == len(a.literals)-1 {
			parts = append(parts, ldap.EscapeFilter(literal))
		}
	}
	return "(" + a.attribute + "=" + strings.Join(parts, "*") + ")"
}
