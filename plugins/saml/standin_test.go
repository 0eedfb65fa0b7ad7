package saml

import (
	"bytes"
	"compress/flate"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
	"github.com/crewjam/saml/xmlenc"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/providertest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// RSA keys are slow to make, so the tests share three.
var (
	idpPEM   = sync.OnceValue(func() []byte { return must(generateKeyPair()) })
	otherPEM = sync.OnceValue(func() []byte { return must(generateKeyPair()) })
	spPEM    = sync.OnceValue(func() []byte { return must(generateKeyPair()) })
)

func pairOf(pem []byte) keyPair { return must(parseKeyPair(pem, pem)) }

const (
	ssoURL      = "https://idp.example.com/sso"
	sloURL      = "https://idp.example.com/slo"
	sloReplyURL = "https://idp.example.com/slo-reply"
)

// standIn is an IdP that signs whatever it is told to.
type standIn struct{ entityID string }

func newStandIn() standIn { return standIn{"https://idp.example.com/" + rand.Text()} }

func keyDescriptor(use string, pem []byte) string {
	return fmt.Sprintf(`<KeyDescriptor use=%q><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data>
		<X509Certificate>%s</X509Certificate></X509Data></KeyInfo></KeyDescriptor>`,
		use, base64.StdEncoding.EncodeToString(pairOf(pem).certificate.Raw))
}

func (s standIn) metadata(keys ...string) string {
	if len(keys) == 0 {
		keys = []string{keyDescriptor("signing", idpPEM())}
	}
	return fmt.Sprintf(`<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" ID="m" entityID=%[1]q>
	<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">%[2]s
		<SingleLogoutService Binding=%[3]q Location=%[6]q ResponseLocation=%[7]q/>
		<SingleLogoutService Binding=%[4]q Location=%[6]q ResponseLocation=%[7]q/>
		<SingleSignOnService Binding=%[3]q Location=%[5]q/>
		<SingleSignOnService Binding=%[4]q Location=%[5]q/>
	</IDPSSODescriptor></EntityDescriptor>`,
		s.entityID, strings.Join(keys, ""), saml.HTTPPostBinding, saml.HTTPRedirectBinding, ssoURL, sloURL, sloReplyURL)
}

type options map[string]any

func (s standIn) config(changes options) string {
	all := options{"metadata": s.metadata(), "sp_certificate": string(spPEM()), "sp_key": string(spPEM())}
	maps.Copy(all, changes)
	return string(must(json.Marshal(all)))
}

func (s standIn) build(t testing.TB, changes options) *provider {
	t.Helper()
	return providertest.Build[*provider](t, Plugin, providertest.NewInstance(s.config(changes)))
}

// draft is a response before it is signed.
type draft struct {
	response  saml.Response
	assertion saml.Assertion

	signResponse, signAssertion bool
	key                         []byte
	method                      string
	cipher                      xmlenc.BlockCipher
	// afterSigning is what an attacker does to the finished response.
	afterSigning func(response *etree.Element)
}

func (d *draft) confirmation() *saml.SubjectConfirmationData {
	return d.assertion.Subject.SubjectConfirmations[0].SubjectConfirmationData
}

func (d *draft) add(name string, values ...string) {
	attribute := saml.Attribute{Name: name}
	for _, value := range values {
		attribute.Values = append(attribute.Values, saml.AttributeValue{Type: "xs:string", Value: value})
	}
	statement := &d.assertion.AttributeStatements[0]
	statement.Attributes = append(statement.Attributes, attribute)
}

// at sets every time as an IdP whose clock says now would.
func (d *draft) at(now time.Time) {
	d.response.IssueInstant, d.assertion.IssueInstant = now, now
	d.assertion.AuthnStatements[0].AuthnInstant = now
	d.assertion.Conditions.NotBefore = now
	d.assertion.Conditions.NotOnOrAfter = now.Add(5 * time.Minute)
	d.confirmation().NotOnOrAfter = now.Add(5 * time.Minute)
}

func (s standIn) draft(requestID string) *draft {
	d := &draft{signAssertion: true, key: idpPEM(), method: dsig.RSASHA256SignatureMethod}
	d.response = saml.Response{
		ID: "r" + rand.Text(), Version: "2.0", InResponseTo: requestID, Destination: providertest.CallbackURL,
		Issuer: &saml.Issuer{Value: s.entityID},
		Status: saml.Status{StatusCode: saml.StatusCode{Value: saml.StatusSuccess}},
	}
	d.assertion = saml.Assertion{
		ID: "a" + rand.Text(), Version: "2.0", Issuer: saml.Issuer{Value: s.entityID},
		Subject: &saml.Subject{
			NameID: &saml.NameID{Format: string(saml.PersistentNameIDFormat), Value: "id-0"},
			SubjectConfirmations: []saml.SubjectConfirmation{{
				Method:                  "urn:oasis:names:tc:SAML:2.0:cm:bearer",
				SubjectConfirmationData: &saml.SubjectConfirmationData{InResponseTo: requestID, Recipient: providertest.CallbackURL},
			}},
		},
		Conditions: &saml.Conditions{
			AudienceRestrictions: []saml.AudienceRestriction{{Audience: saml.Audience{Value: providertest.MetadataURL}}},
		},
		AuthnStatements:     []saml.AuthnStatement{{SessionIndex: "session-0"}},
		AttributeStatements: []saml.AttributeStatement{{}},
	}
	d.at(time.Now())
	return d
}

func signer(key []byte, method string) *dsig.SigningContext {
	pair := pairOf(key)
	signing := must(dsig.NewSigningContext(pair.key, [][]byte{pair.certificate.Raw}))
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	must(0, signing.SetSignatureMethod(method))
	return signing
}

// sign puts the signature where the schema has it, after the Issuer.
func sign(element *etree.Element, key []byte, method string) *etree.Element {
	element.InsertChildAt(1, must(signer(key, method).ConstructSignature(element, true)))
	return element
}

func serialise(element *etree.Element) []byte {
	return must(etree.NewDocumentWithRoot(element).WriteToBytes())
}

func (d *draft) post() core.Callback {
	assertion := d.assertion.Element()
	if d.signAssertion {
		sign(assertion, d.key, d.method)
	}
	if d.cipher != nil {
		encrypter := xmlenc.OAEP()
		encrypter.BlockCipher = d.cipher
		data := must(encrypter.Encrypt(pairOf(spPEM()).certificate, serialise(assertion), nil))
		assertion = etree.NewElement("saml:EncryptedAssertion")
		assertion.AddChild(data)
	}
	response := d.response.Element()
	if d.response.Status.StatusCode.Value == saml.StatusSuccess {
		response.AddChild(assertion)
	}
	if d.signResponse {
		sign(response, d.key, d.method)
	}
	if d.afterSigning != nil {
		d.afterSigning(response)
	}
	return core.Callback{Method: http.MethodPost, Form: must(postForm("SAMLResponse", response, ""))}
}

func (d *draft) fail(detail string) {
	d.response.Status.StatusCode = saml.StatusCode{Value: saml.StatusResponder, StatusCode: &saml.StatusCode{Value: detail}}
}

// messageIn decodes what Foyer sends by either binding.
func messageIn(field, target string, form url.Values) *etree.Element {
	var raw []byte
	if form != nil {
		raw = must(base64.StdEncoding.DecodeString(form.Get(field)))
	} else {
		deflated := must(base64.StdEncoding.DecodeString(must(url.Parse(target)).Query().Get(field)))
		raw = must(io.ReadAll(flate.NewReader(bytes.NewReader(deflated))))
	}
	document := etree.NewDocument()
	must(0, document.ReadFromBytes(raw))
	return document.Root()
}

func (s standIn) answer(login core.Login) *draft {
	return s.draft(messageIn("SAMLRequest", login.URL, login.Form).SelectAttrValue("ID", ""))
}

// attempt runs a sign-in whose response is changed before it is signed.
func (s standIn) attempt(t testing.TB, p *provider, change func(*draft)) (core.Identity, error) {
	t.Helper()
	login, state := providertest.Begin(t, p)
	d := s.answer(login)
	if change != nil {
		change(d)
	}
	return p.HandleCallback(t.Context(), d.post(), state)
}

func (s standIn) signIn(t testing.TB, p *provider, change func(*draft)) core.Identity {
	t.Helper()
	id, err := s.attempt(t, p, change)
	if err != nil {
		t.Fatalf("signing in: %v", err)
	}
	return id
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %v with %q", err, kind, text)
	}
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// wantSigned checks Foyer's signature on a message of either binding.
func wantSigned(t *testing.T, field, target string, form url.Values) {
	t.Helper()
	if form != nil {
		store := &dsig.MemoryX509CertificateStore{}
		store.Roots = append(store.Roots, pairOf(spPEM()).certificate)
		_, err := dsig.NewDefaultValidationContext(store).Validate(messageIn(field, target, form))
		wantEqual(t, err, nil)
		return
	}
	parsed := must(url.Parse(target))
	content, _, _ := strings.Cut(parsed.RawQuery, "&Signature=")
	want := must(signer(spPEM(), dsig.RSASHA256SignatureMethod).SignString(content))
	wantEqual(t, parsed.Query().Get("Signature"), base64.StdEncoding.EncodeToString(want))
}
