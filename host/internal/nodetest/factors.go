package nodetest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/pquerna/otp/totp"
)

// FactorsOn replaces "#env" in [Config].
const FactorsOn = "factors: {passkey: true, totp: true}"

// App is an authenticator app.
type App struct {
	Secret        string   `json:"secret"`
	RecoveryCodes []string `json:"recovery_codes"`
	Site          *Site    `json:"-"`
}

// AddTOTP adds an authenticator app through the API, which uses the present time step.
func (c *Client) AddTOTP() *App {
	c.Node.T.Helper()
	app := &App{Site: c.Node.Site}
	c.Call("/account/factors/totp/begin", "").Want(http.StatusOK).Decode(app)
	c.Call("/account/factors/totp/confirm", `{"code": "`+app.Code(0)+`"}`).Want(http.StatusOK).Decode(app)
	return app
}

// Code is for the time step that lies some steps from the present one.
func (a *App) Code(steps int) string {
	code, err := totp.GenerateCode(a.Secret, a.Site.Now().Add(time.Duration(steps)*30*time.Second))
	Must(a.Site.T, err)
	return code
}

// Next moves the clock on by one time step, and returns a code that has not been used.
func (a *App) Next(n *Node) string {
	n.Wait(30 * time.Second)
	return a.Code(0)
}

// Authenticator holds one passkey. A test may change its fields to make it misbehave.
type Authenticator struct {
	Origin, RelyingParty string
	Flags                protocol.AuthenticatorFlags
	// Count is sent as it is, and then rises unless it is zero.
	Count uint32

	id, userHandle []byte
	key            *ecdsa.PrivateKey
}

// NewAuthenticator returns one that verifies its user, and syncs its passkey.
func NewAuthenticator() *Authenticator {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader) // it fails only for a bad curve
	return &Authenticator{
		Origin: Base, RelyingParty: "login.localhost", id: []byte(rand.Text()), key: key,
		Flags: protocol.FlagUserPresent | protocol.FlagUserVerified | protocol.FlagBackupEligible,
	}
}

// AddPasskey adds a new authenticator on the account page.
func (c *Client) AddPasskey() *Authenticator {
	c.Node.T.Helper()
	a := NewAuthenticator()
	a.Answer(c.Open(c.Node.Base + "/account/factors/add")).Want(http.StatusOK)
	return a
}

// Answer does what a page's script does.
func (a *Authenticator) Answer(page *Reply) *Reply {
	page.client.Node.T.Helper()
	return page.Submit("data-options", "passkey", a.Respond(page))
}

var optionsPattern = regexp.MustCompile(`data-options="([^"]*)"`)

// Respond makes the passkey or signs with it, as the page asks, and returns what a browser would post.
func (a *Authenticator) Respond(page *Reply) string {
	t := page.client.Node.T
	t.Helper()
	var options struct {
		Challenge string
		User      *struct{ ID protocol.URLEncodedBase64 }
	}
	page.Want(page.Status, "data-options")
	Must(t, json.Unmarshal([]byte(html.UnescapeString(optionsPattern.FindStringSubmatch(page.Body)[1])), &options))
	clientData := func(ceremony string) []byte {
		return fmt.Appendf(nil, `{"type": %q, "challenge": %q, "origin": %q}`, ceremony, options.Challenge, a.Origin)
	}
	response := map[string]protocol.URLEncodedBase64{}
	var err error
	if options.User != nil {
		a.userHandle, response["clientDataJSON"] = options.User.ID, clientData("webauthn.create")
		response["attestationObject"], err = a.attest()
	} else {
		signed, hash := a.data(0), sha256.Sum256(clientData("webauthn.get"))
		digest := sha256.Sum256(slices.Concat(signed, hash[:]))
		response["clientDataJSON"], response["authenticatorData"], response["userHandle"] = clientData("webauthn.get"), signed, a.userHandle
		response["signature"], err = ecdsa.SignASN1(rand.Reader, a.key, digest[:])
	}
	Must(t, err)
	encoded, err := json.Marshal(response)
	Must(t, err)
	return fmt.Sprintf(`{"id": %[1]q, "rawId": %[1]q, "type": "public-key", "response": %s}`, protocol.URLEncodedBase64(a.id), encoded)
}

// data is the authenticator data of WebAuthn, section 6.1.
func (a *Authenticator) data(more protocol.AuthenticatorFlags) []byte {
	hash := sha256.Sum256([]byte(a.RelyingParty))
	data := binary.BigEndian.AppendUint32(append(hash[:], byte(a.Flags|more)), a.Count)
	if a.Count != 0 {
		a.Count++
	}
	return data
}

func (a *Authenticator) attest() ([]byte, error) {
	point, err := a.key.PublicKey.Bytes()
	if err != nil {
		return nil, err
	}
	// An EC2 key for ES256 on P-256, by the labels of RFC 9053.
	key, err := webauthncbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: point[1:33], -3: point[33:]})
	if err != nil {
		return nil, err
	}
	data := slices.Concat(a.data(protocol.FlagAttestedCredentialData), make([]byte, 16), []byte{0, byte(len(a.id))}, a.id, key)
	return webauthncbor.Marshal(map[string]any{"fmt": "none", "attStmt": struct{}{}, "authData": data})
}
