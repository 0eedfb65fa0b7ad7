package ldap

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
)

var errAmbiguous = core.Unavailablef("more than one entry matches")

// search returns the one person who matches, or nil if none does.
func (p *provider) search(conn *ldap.Conn, base string, scope int, filter string, moreAttributes ...string) (*ldap.Entry, error) {
	names := p.config.Attributes
	attributes := []string{
		names.Subject, names.Username, names.Name, names.Email, "cn",
		"accountExpires", "nsAccountLock", "objectSid", "primaryGroupID",
	}
	if p.config.Groups == groupsByMemberOf {
		attributes = append(attributes, "memberOf")
	}
	for _, name := range moreAttributes {
		if !slices.ContainsFunc(attributes, func(asked string) bool { return strings.EqualFold(asked, name) }) {
			attributes = append(attributes, name)
		}
	}
	entry, err := searchOne(conn, base, scope, filter, attributes...)
	// A bind with no name is an anonymous one.
	if entry != nil && entry.DN == "" {
		return nil, nil
	}
	return entry, err
}

// searchOne returns the one entry that matches, or nil if none does.
func searchOne(conn *ldap.Conn, base string, scope int, filter string, attributes ...string) (*ldap.Entry, error) {
	result, err := conn.Search(&ldap.SearchRequest{
		BaseDN: base, Scope: scope, Filter: filter, Attributes: attributes, SizeLimit: 2,
	})
	switch {
	case ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded), err == nil && len(result.Entries) > 1:
		return nil, errAmbiguous
	case err != nil:
		return nil, core.Unavailablef("searching %s: %w", base, err)
	case len(result.Entries) == 0:
		return nil, nil
	}
	return result.Entries[0], nil
}

func (p *provider) Authority() string { return p.server.tls.ServerName }

// identify leaves the address's verification unknown: many directories let people edit their own.
func (p *provider) identify(conn *ldap.Conn, entry *ldap.Entry) (core.Identity, error) {
	subject, err := p.subjectOf(entry)
	if err != nil {
		return core.Identity{}, err
	}
	names, value := p.config.Attributes, entry.GetEqualFoldAttributeValue
	id := core.Identity{
		Subject:   subject,
		Authority: p.Authority(),
		Username:  value(names.Username),
		Name:      cmp.Or(value(names.Name), value("cn")),
		Email:     value(names.Email),
		Private:   []byte(names.Subject),
	}
	if id.Groups, err = p.groups(conn, entry, id.Username); err != nil {
		return core.Identity{}, err
	}
	id.Claims, err = json.Marshal(map[string]string{"dn": entry.DN})
	return id, err
}

func (p *provider) subjectOf(entry *ldap.Entry) (string, error) {
	attribute := p.config.Attributes.Subject
	values := entry.GetEqualFoldRawAttributeValues(attribute)
	switch {
	case len(values) != 1:
		return "", core.Unavailablef("%s has %d values of %s, not one; check preset and attributes.subject",
			entry.DN, len(values), attribute)
	case strings.EqualFold(attribute, "objectGUID") && len(values[0]) == 16:
		return formatGUID(values[0]), nil
	case !isText(string(values[0])):
		return "", core.Unavailablef("the %s of %s is not text", attribute, entry.DN)
	}
	return string(values[0]), nil
}

// storedForm undoes subjectOf.
func (p *provider) storedForm(subject string) string {
	b, err := hex.DecodeString(strings.ReplaceAll(subject, "-", ""))
	if !strings.EqualFold(p.config.Attributes.Subject, "objectGUID") || err != nil || len(b) != 16 {
		return subject
	}
	slices.Reverse(b[0:4])
	slices.Reverse(b[4:6])
	slices.Reverse(b[6:8])
	return string(b)
}

// formatGUID writes a GUID as Active Directory's own tools show it.
func formatGUID(b []byte) string {
	order := binary.LittleEndian
	return fmt.Sprintf("%08x-%04x-%04x-%x-%x", order.Uint32(b), order.Uint16(b[4:]), order.Uint16(b[6:]), b[8:10], b[10:])
}
