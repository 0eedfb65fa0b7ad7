package ldap

import (
	"strings"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
)

// maxNames is how many names a recheck tries for one assertion. It bounds the size of the filter.
const maxNames = 32

// nameAssertion is one comparison in user_filter that has {username} in it.
type nameAssertion struct {
	// attribute is empty if no one attribute of the entry decides the comparison.
	attribute string
	// literals is the text around each {username} and *. It is nil unless the comparison is a plain =.
	literals []string
	// isExact is set for an = with no *.
	isExact bool
	// negated is set under an odd number of NOTs.
	negated bool
}

// newNameAssertion reads a comparison in which marker stands for {username}.
func newNameAssertion(node *ber.Packet, marker string, negated bool) nameAssertion {
	a := nameAssertion{attribute: attributeOf(node), negated: negated}
	// anr is Active Directory's search of several attributes at once. No entry has it.
	if strings.Contains(a.attribute, marker) || strings.EqualFold(a.attribute, "anr") || a.attribute == "1.2.840.113556.1.4.1208" {
		return nameAssertion{negated: negated}
	}
	switch node.Tag {
	case ldap.FilterEqualityMatch:
		a.literals, a.isExact = strings.Split(node.Children[1].Data.String(), marker), true
	case ldap.FilterSubstrings:
		var value strings.Builder
		for _, part := range node.Children[1].Children {
			if part.Tag != ldap.FilterSubstringsInitial {
				value.WriteString(marker)
			}
			value.WriteString(part.Data.String())
			if part.Tag != ldap.FilterSubstringsFinal {
				value.WriteString(marker)
			}
		}
		a.literals = strings.Split(value.String(), marker)
	}
	return a
}

func attributeOf(node *ber.Packet) string {
	if node.Tag == ldap.FilterPresent {
		return node.Data.String()
	}
	if node.Tag != ldap.FilterExtensibleMatch {
		return node.Children[0].Data.String()
	}
	var attribute string
	for _, field := range node.Children {
		switch field.Tag {
		case ldap.MatchingRuleAssertionType:
			attribute = field.Data.String()
		case ldap.MatchingRuleAssertionDNAttributes:
			return ""
		}
	}
	return attribute
}

// namesIn returns every name for which an equality holds, or nil if the entry's values leave that in doubt.
// A value without the literals is a doubt, since the directory may take two spellings for the same.
func (a nameAssertion) namesIn(entry *ldap.Entry) (names []string) {
	if len(a.literals) != 2 {
		return nil
	}
	prefix, suffix := a.literals[0], a.literals[1]
	for _, attribute := range entry.Attributes {
		// A filter on cn also matches cn;lang-de.
		withoutOptions, _, _ := strings.Cut(attribute.Name, ";")
		if !strings.EqualFold(attribute.Name, a.attribute) && !strings.EqualFold(withoutOptions, a.attribute) {
			continue
		}
		for _, value := range attribute.Values {
			start, end := len(prefix), len(value)-len(suffix)
			if start >= end || !strings.EqualFold(value[:start], prefix) || !strings.EqualFold(value[end:], suffix) {
				return nil
			}
			names = append(names, value[start:end])
		}
	}
	if len(names) > maxNames {
		return nil
	}
	return names
}

func (a nameAssertion) withName(name string) string {
	return "(" + a.attribute + "=" + ldap.EscapeFilter(strings.Join(a.literals, name)) + ")"
}

// withSpellings is withName for a name that another attribute shows, perhaps in another letter case than this one needs.
func (a nameAssertion) withSpellings(entry *ldap.Entry, name string) string {
	if a.negated {
		return a.withName(name)
	}
	filters := []string{a.withName(name)}
	for _, value := range entry.GetEqualFoldAttributeValues(a.attribute) {
		if strings.EqualFold(value, strings.Join(a.literals, name)) {
			filters = append(filters, "("+a.attribute+"="+ldap.EscapeFilter(value)+")")
		}
	}
	return "(|" + strings.Join(filters, "") + ")"
}

// withWildcards returns the comparison with * for the name, or "" if that would tell nothing.
func (a nameAssertion) withWildcards() string {
	// Some servers take a wildcard in a DN for a mismatch.
	if dn, err := ldap.ParseDN(strings.Join(a.literals, "name")); err == nil && len(dn.RDNs) > 1 {
		return ""
	}
	var parts []string
	for i, literal := range a.literals {
		// Servers differ on spaces beside a wildcard, and refuse two wildcards in a row.
		literal = strings.TrimSpace(literal)
		if literal != "" || i == 0 || i == len(a.literals)-1 {
			parts = append(parts, ldap.EscapeFilter(literal))
		}
	}
	if strings.Join(parts, "") == "" {
		return ""
	}
	return "(" + a.attribute + "=" + strings.Join(parts, "*") + ")"
}
