package factor

import (
	"encoding/json"
	"errors"
	"io"
	"strings"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// RequestOptions is the JSON for navigator.credentials.get, as a second factor. It is empty if
// the owner has no passkey that works.
func (o Owner) RequestOptions(factors store.Factors) string {
	allowed := descriptors(o.Env, factors)
	if len(allowed) == 0 {
		return ""
	}
	return requestOptions(o.Env, o.Browser, allowed, protocol.VerificationPreferred)
}

// SignInOptions is RequestOptions for a passkey that is the whole sign-in, and may be anybody's.
func SignInOptions(env *live.Env, browser string) string {
	return requestOptions(env, browser, nil, protocol.VerificationRequired)
}

func requestOptions(
	env *live.Env, browser string, allowed []protocol.CredentialDescriptor, verification protocol.UserVerificationRequirement,
) string {
	encoded, _ := json.Marshal(protocol.PublicKeyCredentialRequestOptions{ // this type always encodes
		Challenge: protocol.URLEncodedBase64(newChallenge(env, browser)), RelyingPartyID: env.URL.Hostname(),
		AllowedCredentials: allowed, UserVerification: verification,
	})
	return string(encoded)
}

// Assertion is a passkey's signature that has been verified, and not yet spent.
type Assertion struct {
	Factor store.Factor

	passkey   passkey
	challenge challenge
	counter   int64
}

// CheckAssertion verifies a browser's answer. If the passkey is alone, with no password before
// it, the authenticator must have verified the person by a PIN or a fingerprint.
func CheckAssertion(r store.Reader, env *live.Env, browser, response string, alone bool) (Assertion, error) {
	rp, err := relyingParty(env)
	if err != nil {
		return Assertion{}, err
	}
	parsed, err := protocol.ParseCredentialRequestResponseBody(io.LimitReader(strings.NewReader(response), maxPasskeyJSON))
	if err != nil {
		return Assertion{}, refusePasskey(err)
	}
	answered, err := parseChallenge(env, browser, parsed.Response.CollectedClientData.Challenge)
	if err != nil {
		return Assertion{}, err
	}
	f, err := r.Factor(passkeyID(parsed.RawID))
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return Assertion{}, err
	}
	p, usable := usablePasskey(env, f)
	if !usable {
		return Assertion{}, errUnknownPasskey
	}
	session := webauthn.SessionData{Challenge: answered.String(), UserID: p.UserHandle}
	if alone {
		session.UserVerification = protocol.VerificationRequired
	}
	if _, err := rp.ValidateLogin(p, session, parsed); err != nil {
		return Assertion{}, refusePasskey(err)
	}
	return Assertion{Factor: f, passkey: p, challenge: answered, counter: int64(parsed.Response.AuthenticatorData.Counter)}, nil
}

// Spend uses the assertion up, if its passkey is the account's.
func (a Assertion) Spend(tx *store.ExclusiveTx, account string) (identity.Method, error) {
	if a.Factor.Account != account {
		return identity.Method{}, errUnknownPasskey.Because("the passkey belongs to %s", a.Factor.Account)
	}
	if err := a.challenge.spend(tx.Tx); err != nil {
		return identity.Method{}, err
	}
	used, err := tx.UseFactor(a.Factor, a.counter)
	if err == nil && !used {
		err = errPasskey.Because("the passkey has been removed, or its signature counter did not increase, which suggests a cloned passkey")
	}
	return a.passkey.method(tx.Now()), err
}
