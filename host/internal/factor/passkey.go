package factor

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	maxPasskeyName = 60
	maxPasskeyJSON = 32 << 10
)

var (
	errPasskeysOff = fault.New(http.StatusForbidden, "factor_off", "Passkeys are not turned on here.")
	errPasskey     = fault.New(http.StatusUnauthorized, "wrong_passkey", "That passkey was not accepted.")
	// errUnknownPasskey is also the reply for another account's passkey, so that it reveals nothing.
	errUnknownPasskey = fault.New(http.StatusUnauthorized, errPasskey.Code, "That passkey is not known here. It may have been removed.")
)

// passkey is the stored record of one passkey. It is also a [webauthn.User] who has that passkey alone.
type passkey struct {
	RelyingParty   string                            `json:"rp_id"`
	UserHandle     []byte                            `json:"user_handle"`
	ID             []byte                            `json:"id"`
	PublicKey      []byte                            `json:"public_key"`
	Transports     []protocol.AuthenticatorTransport `json:"transports,omitempty"`
	BackupEligible bool                              `json:"backup_eligible"`

	label string
}

func (p passkey) WebAuthnID() []byte          { return p.UserHandle }
func (p passkey) WebAuthnName() string        { return p.label }
func (p passkey) WebAuthnDisplayName() string { return p.label }

func (p passkey) WebAuthnCredentials() []webauthn.Credential {
	return []webauthn.Credential{{ID: p.ID, PublicKey: p.PublicKey, Flags: webauthn.CredentialFlags{BackupEligible: p.BackupEligible}}}
}

// method follows RFC 8176: a key that can be copied to other devices is held in software.
func (p passkey) method(now time.Time) identity.Method {
	if p.BackupEligible {
		return identity.Method{Name: "swk", At: now, Factor: identity.Passkey}
	}
	return identity.Method{Name: "hwk", At: now, Factor: identity.Passkey}
}

// usablePasskey reports false for a passkey of another host name, as after a change of url.
func usablePasskey(env *live.Env, f store.Factor) (p passkey, usable bool) {
	usable = f.Kind == identity.Passkey && env.Factors.Passkey && json.Unmarshal(f.Data, &p) == nil && p.RelyingParty == env.URL.Hostname()
	return p, usable
}

// Usable reports whether a factor works under the present configuration.
func Usable(env *live.Env, f store.Factor) bool {
	_, usable := usablePasskey(env, f)
	return usable || f.Kind == identity.TOTP && env.Factors.TOTP || f.Kind == identity.RecoveryCode && env.Factors.On()
}

func descriptors(env *live.Env, factors store.Factors) (all []protocol.CredentialDescriptor) {
	for _, f := range factors {
		if p, usable := usablePasskey(env, f); usable {
			all = append(all, protocol.CredentialDescriptor{
				Type: protocol.PublicKeyCredentialType, CredentialID: p.ID, Transport: p.Transports,
			})
		}
	}
	return all
}

func relyingParty(env *live.Env) (*webauthn.WebAuthn, error) {
	if !env.Factors.Passkey {
		return nil, errPasskeysOff
	}
	return webauthn.New(&webauthn.Config{
		RPID: env.URL.Hostname(), RPDisplayName: env.Branding.Title, RPOrigins: []string{access.Origin(env.URL)},
		AttestationPreference: protocol.PreferNoAttestation,
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementPreferred, UserVerification: protocol.VerificationPreferred,
		},
		// Browsers and password managers add outputs of their own, and none is read.
		ExtensionsUnsolicitedOutputPolicy: protocol.UnsolicitedOutputPolicyIgnore,
	})
}

// newPasskey has what is known before the authenticator answers. The user handle is the same for
// all of an identity's passkeys, so an authenticator replaces one that was removed here.
func (o Owner) newPasskey() passkey {
	return passkey{UserHandle: o.Env.Keys.MAC(keys.UserHandle, o.Person.Identity.Subject), label: o.label()}
}

// CreationOptions is the JSON for navigator.credentials.create.
func (o Owner) CreationOptions(existing store.Factors) (string, error) {
	rp, err := relyingParty(o.Env)
	if err != nil {
		return "", err
	}
	creation, _, err := rp.BeginRegistration(o.newPasskey(), webauthn.WithExclusions(descriptors(o.Env, existing)))
	if err != nil {
		return "", err
	}
	creation.Response.Challenge = protocol.URLEncodedBase64(newChallenge(o.Env, o.Browser))
	encoded, err := json.Marshal(creation.Response)
	return string(encoded), err
}

func (o Owner) register(tx *store.ExclusiveTx, answer Answer) (store.Factor, identity.Method, error) {
	name := cmp.Or(strings.TrimSpace(answer.Name), "Passkey")
	if utf8.RuneCountInString(name) > maxPasskeyName || name != audit.Printable(name, len(name)) {
		return store.Factor{}, identity.Method{},
			fault.Invalid("name", "Give a name of at most %d characters, on one line.", maxPasskeyName)
	}
	p, counter, err := o.checkRegistration(tx.Tx, answer.Passkey)
	if err != nil {
		return store.Factor{}, identity.Method{}, err
	}
	data, err := json.Marshal(p)
	return store.Factor{ID: passkeyID(p.ID), Kind: identity.Passkey, Name: name, Data: data, Counter: counter}, p.method(tx.Now()), err
}

func (o Owner) checkRegistration(tx store.Tx, response string) (p passkey, counter int64, err error) {
	rp, err := relyingParty(o.Env)
	if err != nil {
		return passkey{}, 0, err
	}
	parsed, err := protocol.ParseCredentialCreationResponseBody(io.LimitReader(strings.NewReader(response), maxPasskeyJSON))
	if err != nil {
		return passkey{}, 0, refusePasskey(err)
	}
	answered, err := parseChallenge(o.Env, o.Browser, parsed.Response.CollectedClientData.Challenge)
	if err != nil {
		return passkey{}, 0, err
	}
	p = o.newPasskey()
	session := webauthn.SessionData{Challenge: answered.String(), UserID: p.UserHandle, CredParams: webauthn.CredentialParametersDefault()}
	made, err := rp.CreateCredential(p, session, parsed)
	if err != nil {
		return passkey{}, 0, refusePasskey(err)
	}
	p.RelyingParty, p.ID, p.PublicKey = rp.Config.RPID, made.ID, made.PublicKey
	p.Transports, p.BackupEligible = made.Transport, made.Flags.BackupEligible
	return p, int64(made.Authenticator.SignCount), answered.spend(tx)
}

func passkeyID(credentialID []byte) string { return store.NewCredential(string(credentialID)).ID }

func refusePasskey(err error) error {
	if detail, ok := errors.AsType[*protocol.Error](err); ok {
		return errPasskey.Because("%w: %s", err, detail.DevInfo)
	}
	return errPasskey.Because("%w", err)
}
