package ldap

import (
	"crypto/sha256"
	"crypto/subtle"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
)

// logonNames are the attributes that Active Directory takes in a bind in place of a DN.
var logonNames = []string{"sAMAccountName", "userPrincipalName", "displayName"}

func (p *provider) bindSearchAccount(conn *ldap.Conn) error {
	if p.config.BindDN == "" {
		if err := conn.UnauthenticatedBind(""); err != nil {
			return core.Unavailablef("binding anonymously, as there is no bind_dn: %w", err)
		}
		return nil
	}
	err := conn.Bind(p.config.BindDN, string(p.config.BindPassword))
	if isBadCredential(err) {
		return core.Misconfiguredf("binding as bind_dn: %w", err)
	}
	if err != nil {
		return core.Unavailablef("binding as bind_dn: %w", err)
	}
	return nil
}

// resolveBindDN returns bind_dn as the directory spells it, since only the directory knows that cn and
// commonName are the same. It returns nil if bind_dn is not a DN.
func (p *provider) resolveBindDN(conn *ldap.Conn) *ldap.DN {
	dn, err := ldap.ParseDN(p.config.BindDN)
	if err != nil || len(dn.RDNs) == 0 {
		return nil
	}
	// A failure is no outage: a directory's administrator often has no entry.
	if entry, _ := searchOne(conn, p.config.BindDN, ldap.ScopeBaseObject, "(objectClass=*)", noAttributes); entry != nil {
		if resolved, err := ldap.ParseDN(entry.DN); err == nil {
			return resolved
		}
	}
	return dn
}

// isBindAccount reports whether entry is the account that searches. bindDN is from resolveBindDN.
func (p *provider) isBindAccount(entry *ldap.Entry, bindDN *ldap.DN) bool {
	if bindDN != nil {
		dn, err := ldap.ParseDN(entry.DN)
		return err == nil && dn.EqualFold(bindDN)
	}
	if p.config.BindDN == "" {
		return false
	}
	for _, attribute := range logonNames {
		if strings.EqualFold(entry.GetEqualFoldAttributeValue(attribute), p.config.BindDN) {
			return true
		}
	}
	account, domain, hasDomain := splitDomain(p.config.BindDN)
	if !hasDomain || !strings.EqualFold(entry.GetEqualFoldAttributeValue("sAMAccountName"), account) {
		return false
	}
	// An entry does not show its domain's NetBIOS name, so any such name is taken to be that.
	isDNSName := strings.Contains(domain, ".")
	return !isDNSName || strings.EqualFold(domainOf(entry.DN), "dc="+strings.ReplaceAll(domain, ".", ",dc="))
}

// isBindPassword compares digests, so that timing does not show the password's length.
func (p *provider) isBindPassword(password string) bool {
	typed, configured := sha256.Sum256([]byte(password)), sha256.Sum256([]byte(p.config.BindPassword))
	return subtle.ConstantTimeCompare(typed[:], configured[:]) == 1
}
