package cluster

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// samlSigner signs responses, and serves nothing.
type samlSigner struct {
	t           *testing.T
	key         *rsa.PrivateKey
	certificate []byte
}

func newSAMLSigner(t *testing.T) samlSigner {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	rig.Must(t, err)
	template := &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	rig.Must(t, err)
	return samlSigner{t: t, key: key, certificate: certificate}
}

func (idp samlSigner) config() string {
	return fmt.Sprintf(`{sso_url: "http://idp.localhost:$FRONT/sso", idp_entity_id: "urn:idp", allow_idp_initiated: true, certificate: %q}`,
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: idp.certificate}))
}

const samlResponse = `
<p:Response xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion"
    ID="response" Version="2.0" IssueInstant="%[1]s" Destination="%[3]s">
  <a:Issuer>urn:idp</a:Issuer>
  <p:Status><p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></p:Status>
  <a:Assertion ID="assertion" Version="2.0" IssueInstant="%[1]s">
    <a:Issuer>urn:idp</a:Issuer>
    <a:Subject>
      <a:NameID Format="urn:oasis:names:tc:SAML:2.0:nameid-format:persistent">alice</a:NameID>
      <a:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
        <a:SubjectConfirmationData NotOnOrAfter="%[2]s" Recipient="%[3]s"/>
      </a:SubjectConfirmation>
    </a:Subject>
    <a:Conditions NotBefore="%[1]s" NotOnOrAfter="%[2]s">
      <a:AudienceRestriction><a:Audience>%[4]s</a:Audience></a:AudienceRestriction>
    </a:Conditions>
    <a:AuthnStatement AuthnInstant="%[1]s" SessionIndex="1"/>
  </a:Assertion>
</p:Response>`

func (idp samlSigner) respond(recipient, audience string) string {
	now := time.Now().UTC()
	document := etree.NewDocument()
	rig.Must(idp.t, document.ReadFromString(fmt.Sprintf(samlResponse,
		now.Format(time.RFC3339), now.Add(5*time.Minute).Format(time.RFC3339), recipient, audience)))
	signer, err := dsig.NewSigningContext(idp.key, [][]byte{idp.certificate})
	rig.Must(idp.t, err)
	signed, err := signer.SignEnveloped(document.Root())
	rig.Must(idp.t, err)
	text, err := etree.NewDocumentWithRoot(signed).WriteToBytes()
	rig.Must(idp.t, err)
	return base64.StdEncoding.EncodeToString(text)
}

func certificateIn(metadata rig.Reply) string {
	_, rest, _ := strings.Cut(metadata.Want(200, "<X509Certificate").Body, "<X509Certificate")
	certificate, _, _ := strings.Cut(rest, "<")
	return certificate
}
