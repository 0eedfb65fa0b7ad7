package saml

import (
	"cmp"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/crewjam/saml"

	"github.com/foyer-auth/foyer/core"
)

type config struct {
	MetadataURL         string `json:"metadata_url,omitempty" jsonschema:"Where the IdP publishes its metadata."`
	Metadata            string `json:"metadata,omitempty" jsonschema:"The IdP's metadata itself. Usually ${file:PATH}."`
	MetadataCertificate string `json:"metadata_certificate,omitempty" jsonschema:"A certificate whose key must have signed the metadata."`

	MetadataRefresh core.Duration `json:"metadata_refresh,omitempty" jsonschema:"How often metadata_url is fetched. Default: 1h."`
	CA              string        `json:"ca,omitempty" jsonschema:"PEM certificates to trust for metadata_url in place of the system's."`

	IDPEntityID string `json:"idp_entity_id,omitempty" jsonschema:"The IdP's entity id. Needed with sso_url, or metadata of several IdPs."`
	SSOURL      string `json:"sso_url,omitempty" jsonschema:"The IdP's sign-in URL, if there is no metadata."`
	SLOURL      string `json:"slo_url,omitempty" jsonschema:"With sso_url: the IdP's logout URL."`
	Certificate string `json:"certificate,omitempty" jsonschema:"With sso_url: the IdP's signing certificates, as PEM or base64."`

	EntityID      string      `json:"entity_id,omitempty" jsonschema:"Foyer's entity id. Default: its metadata URL."`
	SPCertificate string      `json:"sp_certificate,omitempty" jsonschema:"Foyer's certificate, as PEM. By default one is generated."`
	SPKey         core.Secret `json:"sp_key,omitempty" jsonschema:"The RSA key of sp_certificate, as PEM."`

	Binding      string `json:"binding,omitempty" jsonschema:"How messages go to the IdP: redirect (the default, if offered) or post."`
	SignRequests bool   `json:"sign_requests,omitempty" jsonschema:"Sign sign-in requests even if the IdP's metadata does not ask."`
	ForceAuthn   bool   `json:"force_authn,omitempty" jsonschema:"Have the IdP authenticate the person afresh each time."`
	NameIDFormat string `json:"name_id_format,omitempty" jsonschema:"persistent (the default), email, unspecified, transient or a URN."`

	AllowIDPInitiated bool `json:"allow_idp_initiated,omitempty" jsonschema:"Accept a response that Foyer did not ask for."`
	AllowSHA1         bool `json:"allow_sha1,omitempty" jsonschema:"Accept SHA-1 signatures, for an IdP that can make no other."`
	IgnoreSessionEnd  bool `json:"ignore_session_end,omitempty" jsonschema:"Let a session outlast the IdP's SessionNotOnOrAfter."`

	Attributes attributeNames `json:"attributes,omitzero" jsonschema:"Which attribute holds what. By default the usual names are tried."`
}

type attributeNames struct {
	Subject  string `json:"subject,omitempty" jsonschema:"An id that never changes, to use in place of the NameID."`
	Username string `json:"username,omitempty" jsonschema:"The person's username."`
	Name     string `json:"name,omitempty" jsonschema:"The name to show."`
	Email    string `json:"email,omitempty" jsonschema:"The email address."`
	Groups   string `json:"groups,omitempty" jsonschema:"The groups, one to a value."`
}

var bindings = map[string]string{"redirect": saml.HTTPRedirectBinding, "post": saml.HTTPPostBinding}

var nameIDFormats = map[string]saml.NameIDFormat{
	"persistent":  saml.PersistentNameIDFormat,
	"email":       saml.EmailAddressNameIDFormat,
	"unspecified": saml.UnspecifiedNameIDFormat,
	"transient":   saml.TransientNameIDFormat,
}

// nameIDFormat is never empty, which to the library means transient.
func (c config) nameIDFormat() saml.NameIDFormat {
	if c.NameIDFormat == "" && c.Attributes.Subject != "" {
		return saml.UnspecifiedNameIDFormat
	}
	return cmp.Or(nameIDFormats[c.NameIDFormat], saml.NameIDFormat(c.NameIDFormat), saml.PersistentNameIDFormat)
}

func (c config) check(inst core.Instance) core.Problems {
	var problems core.Problems
	sources := 0
	for _, source := range []string{c.MetadataURL, c.Metadata, c.SSOURL} {
		if source != "" {
			sources++
		}
	}
	if sources > 1 {
		problems.Add("", "set only one of metadata_url, metadata and sso_url")
	}
	for _, option := range [][2]string{{"metadata_url", c.MetadataURL}, {"sso_url", c.SSOURL}, {"slo_url", c.SLOURL}} {
		if option[1] != "" {
			problems.Check(option[0], inst.CheckURL(option[1]))
		}
	}

	needs := func(field, value, other, otherValue string) {
		if value != "" && otherValue == "" {
			problems.Add(other, "is required with %s", field)
		}
	}
	needs("sso_url", c.SSOURL, "idp_entity_id", c.IDPEntityID)
	needs("sso_url", c.SSOURL, "certificate", c.Certificate)
	needs("certificate", c.Certificate, "sso_url", c.SSOURL)
	needs("slo_url", c.SLOURL, "sso_url", c.SSOURL)
	needs("metadata_certificate", c.MetadataCertificate, "metadata_url", c.MetadataURL+c.Metadata)
	needs("sp_key", string(c.SPKey), "sp_certificate", c.SPCertificate)
	needs("sp_certificate", c.SPCertificate, "sp_key", string(c.SPKey))

	if c.Binding != "" && bindings[c.Binding] == "" {
		problems.Add("binding", "is %q; want redirect or post", c.Binding)
	}
	if format := c.nameIDFormat(); !strings.HasPrefix(string(format), "urn:") {
		problems.Add("name_id_format", "is %q; want persistent, email, unspecified, transient or a URN", format)
	} else if format == saml.TransientNameIDFormat && c.Attributes.Subject == "" {
		problems.Add("name_id_format", "a transient NameID changes at every sign-in, so it identifies nobody; also set attributes.subject")
	}
	if c.MetadataRefresh != 0 && time.Duration(c.MetadataRefresh) < time.Second {
		problems.Add("metadata_refresh", "must be at least 1s")
	}
	return problems
}

// parseCertificates reads PEM, or the bare base64 that metadata and consoles show.
func parseCertificates(text string) ([]*x509.Certificate, error) {
	var der []byte
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		der = append(der, block.Bytes...)
	}
	if der == nil {
		var err error
		if der, err = base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), "")); err != nil || len(der) == 0 {
			return nil, errors.New("no PEM or base64 certificate found; to read a file, write ${file:PATH}")
		}
	}
	certificates, err := x509.ParseCertificates(der)
	if err != nil {
		return nil, fmt.Errorf("not a certificate: %w", err)
	}
	return certificates, nil
}
