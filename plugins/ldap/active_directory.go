package ldap

import (
	"encoding/binary"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
)

// splitDomain reads DOMAIN\account and account@domain.
func splitDomain(name string) (account, domain string, ok bool) {
	if domain, account, ok = strings.Cut(name, `\`); !ok {
		account, domain, ok = strings.Cut(name, "@")
	}
	return account, domain, ok && account != "" && domain != ""
}

// findInDomain finds a person by their sAMAccountName and the NetBIOS or DNS name of their domain.
func (p *provider) findInDomain(conn *ldap.Conn, account, domain string) (*ldap.Entry, error) {
	root, err := domainRoot(conn, domain)
	if err != nil {
		// Not an outage: the name may still be someone's userPrincipalName.
		p.inst.Logger.Warn("cannot read the names of the forest's domains", "error", err)
	}
	if root == "" {
		return nil, nil
	}
	filter := "(&" + p.config.UserFilter + "(sAMAccountName={username}))"
	entry, err := p.search(conn, p.config.BaseDN, ldap.ScopeWholeSubtree, expandFilter(filter, account, ""), logonNames...)
	if entry == nil || !strings.EqualFold(domainOf(entry.DN), domainOf(root)) {
		return nil, err
	}
	return entry, nil
}

// domainRoot returns the DN of the forest's domain with that name, or "" if there is none.
func domainRoot(conn *ldap.Conn, domain string) (string, error) {
	server, err := searchOne(conn, "", ldap.ScopeBaseObject, "(objectClass=*)", "configurationNamingContext")
	if server == nil {
		return "", err
	}
	configuration := server.GetEqualFoldAttributeValue("configurationNamingContext")
	if configuration == "" {
		return "", nil
	}
	name := ldap.EscapeFilter(domain)
	filter := "(&(objectClass=crossRef)(nETBIOSName=*)(|(nETBIOSName=" + name + ")(dnsRoot=" + name + ")))"
	partition, err := searchOne(conn, "CN=Partitions,"+configuration, ldap.ScopeSingleLevel, filter, "nCName")
	if partition == nil {
		return "", err
	}
	return partition.GetEqualFoldAttributeValue("nCName"), nil
}

// domainOf returns the DC parts at the end of a DN.
func domainOf(text string) string {
	dn, err := ldap.ParseDN(text)
	if err != nil {
		return ""
	}
	first := len(dn.RDNs)
	for first > 0 && strings.EqualFold(dn.RDNs[first-1].Attributes[0].Type, "dc") {
		first--
	}
	return (&ldap.DN{RDNs: dn.RDNs[first:]}).String()
}

// primaryGroup returns the DN of a person's primary group, or "" if they have none. Neither
// their memberOf nor the group's member records it.
func (p *provider) primaryGroup(conn *ldap.Conn, entry *ldap.Entry) (string, error) {
	const ridSize = 4
	rid, _ := strconv.ParseUint(entry.GetEqualFoldAttributeValue("primaryGroupID"), 10, 32)
	sid := entry.GetEqualFoldRawAttributeValue("objectSid")
	if rid == 0 || len(sid) <= ridSize {
		return "", nil
	}
	// The group's SID differs from the person's only in its last part, the RID.
	sid = binary.LittleEndian.AppendUint32(slices.Clone(sid[:len(sid)-ridSize]), uint32(rid))
	filter := "(objectSid=" + ldap.EscapeFilter(string(sid)) + ")"
	group, err := searchOne(conn, domainOf(entry.DN), ldap.ScopeWholeSubtree, filter, noAttributes)
	if group != nil {
		return group.DN, nil
	}
	// A base that bind_dn may not read is reported as missing.
	if failure, failed := errors.AsType[*core.Error](err); failed && !ldap.IsErrorWithCode(failure.Cause, ldap.LDAPResultNoSuchObject) {
		return "", err
	}
	p.inst.Logger.Warn("bind_dn cannot see a person's primary group", "dn", entry.DN, "primary_group_id", rid)
	return "", nil
}

// memberTest matches a filter's test for a member, either direct or nested.
var memberTest = regexp.MustCompile(`(?i)\(member(:1\.2\.840\.113556\.1\.4\.1941:)?=\{dn\}\)`)

// withPrimaryGroup widens each test for a member so that the primary group passes it, and if the test
// is nested, that group's parents. Whatever else the filter demands of a group still holds.
func withPrimaryGroup(filter, primaryDN string) string {
	if primaryDN == "" {
		return filter
	}
	// With its braces escaped, the DN cannot pass for a placeholder.
	primary := strings.ReplaceAll(ldap.EscapeFilter(primaryDN), "{", `\7b`)
	return memberTest.ReplaceAllStringFunc(filter, func(test string) string {
		widened := "(|" + test + "(distinguishedName=" + primary + ")"
		if strings.Contains(test, ":") {
			widened += strings.Replace(test, "{dn}", primary, 1)
		}
		return widened + ")"
	})
}
