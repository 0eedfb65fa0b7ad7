package saml

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/crewjam/saml"

	"github.com/foyer-auth/foyer/core"
)

const (
	xmlsoapClaims   = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
	microsoftClaims = "http://schemas.microsoft.com/ws/2008/06/identity/claims/"
	// groupsLink is what Entra sends in place of more than 150 groups.
	groupsLink = "http://schemas.microsoft.com/claims/groups.link"
)

// The usual names of each attribute, best first: short ones (Okta, Google,
// SimpleSAMLphp), OIDs (Shibboleth) and claim URIs (Entra, ADFS).
var (
	usualUsername = []string{
		"username", "uid", "login", "urn:oid:0.9.2342.19200300.100.1.1",
		"eduPersonPrincipalName", "urn:oid:1.3.6.1.4.1.5923.1.1.1.6", xmlsoapClaims + "upn", xmlsoapClaims + "name",
	}
	usualName = []string{
		"displayName", "name", "urn:oid:2.16.840.1.113730.3.1.241",
		"http://schemas.microsoft.com/identity/claims/displayname",
		"cn", "urn:oid:2.5.4.3", "http://schemas.xmlsoap.org/claims/CommonName",
	}
	usualGivenName = []string{"firstName", "first_name", "givenName", "urn:oid:2.5.4.42", xmlsoapClaims + "givenname"}
	usualSurname   = []string{"lastName", "last_name", "sn", "surname", "urn:oid:2.5.4.4", xmlsoapClaims + "surname"}
	usualEmail     = []string{"email", "mail", "emailAddress", "urn:oid:0.9.2342.19200300.100.1.3", xmlsoapClaims + "emailaddress"}
	usualGroups    = []string{
		"groups", "memberOf", "isMemberOf", "urn:oid:1.3.6.1.4.1.5923.1.5.1.1",
		microsoftClaims + "groups", "http://schemas.xmlsoap.org/claims/Group", microsoftClaims + "role",
	}
)

// attributes holds an assertion's values by attribute name.
type attributes struct {
	byName, byFriendlyName map[string][]string
}

func attributesOf(assertion *saml.Assertion) attributes {
	a := attributes{map[string][]string{}, map[string][]string{}}
	for _, statement := range assertion.AttributeStatements {
		for _, attribute := range statement.Attributes {
			values := valuesOf(attribute)
			a.byName[attribute.Name] = append(a.byName[attribute.Name], values...)
			a.byFriendlyName[attribute.FriendlyName] = append(a.byFriendlyName[attribute.FriendlyName], values...)
		}
	}
	return a
}

func valuesOf(attribute saml.Attribute) []string {
	var values []string
	for _, value := range attribute.Values {
		text := value.Value
		if value.NameID != nil { // As in eduPersonTargetedID.
			text = value.NameID.Value
		}
		if strings.TrimSpace(text) != "" {
			values = append(values, unindent(text))
		}
	}
	return values
}

// unindent undoes pretty-printing. Other spaces stay, or "admin " would be "admin".
func unindent(text string) string {
	if strings.HasPrefix(text, "\n") {
		return strings.Trim(text, " \t\n")
	}
	return text
}

func (a attributes) names() []string {
	return slices.Sorted(maps.Keys(a.byName))
}

// values returns the configured attribute, or else the first usual one that is present.
func (a attributes) values(configured string, usual []string) []string {
	if configured != "" {
		if values, found := a.byName[configured]; found {
			return values
		}
		return a.byFriendlyName[configured]
	}
	names := a.names()
	for _, wanted := range usual {
		for _, name := range names {
			if strings.EqualFold(name, wanted) {
				return a.byName[name]
			}
		}
	}
	return nil
}

func (a attributes) first(configured string, usual []string) string {
	return strings.TrimSpace(cmp.Or(a.values(configured, usual)...))
}

// identify maps a verified assertion. SAML does not say whether an address is verified.
func (p *provider) identify(ctx context.Context, assertion *saml.Assertion) (core.Identity, error) {
	mapping, received := p.config.Attributes, attributesOf(assertion)
	private := sessionOf(assertion)
	if p.hasEnded(private) {
		return core.Identity{}, core.Invalidf("the assertion's session ended on %s; if the IdP is wrong, set ignore_session_end",
			private.Ends.Format(time.RFC3339))
	}

	subject, err := p.subject(private.NameID, received)
	if err != nil {
		return core.Identity{}, err
	}
	fullName := strings.TrimSpace(received.first("", usualGivenName) + " " + received.first("", usualSurname))
	id := core.Identity{
		Subject:   subject,
		Authority: assertion.Issuer.Value,
		Username:  received.first(mapping.Username, usualUsername),
		Name:      cmp.Or(received.first(mapping.Name, usualName), fullName),
		Email:     received.first(mapping.Email, usualEmail),
		Groups:    received.values(mapping.Groups, usualGroups),
		SessionID: private.Index,
		AuthTime:  authTimeOf(assertion.AuthnStatements[0]),
		Methods:   methodsOf(assertion.AuthnStatements[0], received),
	}
	if id.Email == "" && mapping.Email == "" && private.NameID.Format == string(saml.EmailAddressNameIDFormat) {
		id.Email = private.NameID.Value
	}
	if _, withheld := received.byName[groupsLink]; withheld && (mapping.Groups == "" || len(id.Groups) == 0) {
		return core.Identity{}, core.Deniedf("you are in more groups than the identity provider will send (group overage); " +
			"an administrator can have it send only those assigned to this application")
	}
	p.logUnmapped(id, received)

	if id.Claims, err = json.Marshal(received.byName); err != nil {
		return core.Identity{}, err
	}
	if id.Private, err = json.Marshal(private); err != nil {
		return core.Identity{}, err
	}
	if err := p.storeSubject(ctx, private, subject); err != nil {
		return core.Identity{}, err
	}
	return id, nil
}

func (p *provider) subject(nameID saml.NameID, received attributes) (string, error) {
	attribute := p.config.Attributes.Subject
	switch {
	case attribute != "":
		values := received.values(attribute, nil)
		if len(values) != 1 {
			return "", core.Invalidf("the subject attribute %q has %d values, not one; the IdP sent %q",
				attribute, len(values), received.names())
		}
		return values[0], nil
	case nameID.Format == string(saml.TransientNameIDFormat):
		return "", core.Invalidf("the NameID is transient, so it changes at every sign-in; "+
			"have the IdP send a persistent one, or set attributes.subject to one of %q", received.names())
	case strings.TrimSpace(nameID.Value) == "":
		return "", core.Invalidf("the NameID is empty")
	}
	return nameID.Value, nil
}

// logUnmapped shows an operator what there is to choose from.
func (p *provider) logUnmapped(id core.Identity, received attributes) {
	mapping := p.config.Attributes
	var missing []string
	for _, name := range []string{mapping.Username, mapping.Name, mapping.Email, mapping.Groups} {
		if name != "" && len(received.values(name, nil)) == 0 {
			missing = append(missing, name)
		}
	}
	if len(missing) > 0 {
		p.inst.Logger.Warn("configured attributes are missing", "missing", missing, "received", received.names())
	} else if id.Email == "" || id.Name == "" {
		p.inst.Logger.Info("no attribute gives a name or an email; see the attributes option", "received", received.names())
	}
}
