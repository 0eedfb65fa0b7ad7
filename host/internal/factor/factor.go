// Package factor owns passkeys, TOTP and recovery codes: adding one, and checking one. It knows
// nothing of sessions or pages.
package factor

import (
	"fmt"
	"net/http"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const maxPasskeys = 20

// Answer is what a person gives to prove a factor, or to add one. It has a code or a passkey.
type Answer struct {
	// Code is from an authenticator app, or is a recovery code.
	Code string
	// Passkey is the browser's PublicKeyCredential, as JSON.
	Passkey string
	// Name is that of a passkey that is being added.
	Name string
}

// Owner is the person whose factors are meant, in one browser.
type Owner struct {
	Env    *live.Env
	Person identity.Person
	// Browser ties challenges and TOTP setups to one session or sign-in. It is no secret.
	Browser string
}

// List returns an account's factors. Where factors are off, it returns none.
func List(r store.Reader, env *live.Env, account string) (store.Factors, error) {
	if !env.Factors.On() {
		return nil, nil
	}
	return r.Factors(account)
}

// CheckProved refuses a credential that has proved no factor, if its account has one.
func CheckProved(r store.Reader, caller *credential.Caller) error {
	if caller.FactorAt != 0 {
		return nil
	}
	factors, err := List(r, caller.Env, caller.Account.Subject)
	if len(factors) > 0 {
		return access.ErrFactorRequired
	}
	return err
}

// CheckMayChange refuses a credential that may not add or remove its account's factors.
func CheckMayChange(r store.Reader, caller *credential.Caller) error {
	if caller.Kind != credential.SessionCookie {
		return fault.Forbidden("Second factors cannot be changed with a token. Sign in with a browser to change them.")
	}
	if err := CheckProved(r, caller); err != nil {
		return err
	}
	if !caller.IsRecent() {
		return errNotRecent
	}
	return nil
}

var errNotRecent = fault.New(http.StatusForbidden, "not_recent", "To change your second factors, first sign in again.")

// Verify checks an answer against the owner's factors, and spends it. The caller limits guesses.
func (o Owner) Verify(tx *store.ExclusiveTx, answer Answer, actor audit.Actor) (identity.Method, error) {
	factors, err := List(tx.Reader, o.Env, o.Person.Account.Subject)
	if err != nil {
		return identity.Method{}, err
	}
	if answer.Passkey != "" {
		assertion, err := CheckAssertion(tx.Reader, o.Env, o.Browser, answer.Passkey, false)
		if err != nil {
			return identity.Method{}, err
		}
		return assertion.Spend(tx, o.Person.Account.Subject)
	}
	code := normalizeCode(answer.Code)
	if len(code) == recoveryLength {
		return o.verifyRecoveryCode(tx, factors.Of(identity.RecoveryCode), code, actor)
	}
	return o.verifyTOTP(tx, factors.Of(identity.TOTP), code)
}

// Enrol adds the factor that an answer proves. It returns recovery codes if it made new ones.
func (o Owner) Enrol(tx *store.ExclusiveTx, answer Answer, actor audit.Actor) (identity.Method, []string, error) {
	factors, err := tx.Factors(o.Person.Account.Subject)
	if err != nil {
		return identity.Method{}, nil, err
	}
	var added store.Factor
	var method identity.Method
	switch {
	case answer.Passkey == "":
		if added, method, err = o.confirmTOTP(tx, normalizeCode(answer.Code)); err == nil {
			err = tx.DeleteFactors(factors.Of(identity.TOTP)...)
		}
	case len(factors.Of(identity.Passkey)) >= maxPasskeys:
		err = fault.Conflict("An account may have %d passkeys. Remove one first.", maxPasskeys)
	default:
		added, method, err = o.register(tx, answer)
	}
	if err != nil {
		return identity.Method{}, nil, err
	}
	added.UsedAt = tx.Now()
	if err := o.add(tx, added); err != nil {
		return identity.Method{}, nil, err
	}
	if err := o.record(tx, actor, audit.FactorAdded, Describe(added)); err != nil {
		return identity.Method{}, nil, err
	}
	if added.Kind == identity.Passkey && len(factors.Of(identity.RecoveryCode)) > 0 {
		return method, nil, nil
	}
	codes, err := o.RenewRecoveryCodes(tx, actor)
	return method, codes, err
}

func (o Owner) add(tx *store.ExclusiveTx, f store.Factor) error {
	f.Account, f.Identity, f.CreatedAt = o.Person.Account.Subject, o.Person.Identity.Subject, tx.Now()
	added, err := tx.AddFactor(f)
	if err == nil && !added {
		return fault.Conflict("That passkey has been added already.")
	}
	return err
}

// Describe names a factor in the audit log.
func Describe(f store.Factor) string { return fmt.Sprintf("%s %s %q", f.Kind, f.ID, f.Name) }

func (o Owner) record(tx *store.ExclusiveTx, actor audit.Actor, action audit.Action, detail string) error {
	return audit.Append(tx, o.Env, actor, audit.Event{Action: action, Subject: o.Person.Account.Subject, Detail: detail})
}

// label is what an authenticator shows for the account.
func (o Owner) label() string {
	who := access.NewPrincipal(o.Env.Environment, o.Person, o.Env.Now())
	return who.ShortName()
}

func newID() string { return store.NewCredential(keys.Random()).ID }

// normalizeCode drops what people type or paste between a code's characters.
func normalizeCode(typed string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Pd, unicode.Cf) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(typed))
}

// ErrWrongCode refuses a code. It does not say whether the code was right once.
var ErrWrongCode = &fault.Error{
	Status: http.StatusUnauthorized, Code: "wrong_code", Field: "code", Message: "That code is wrong, or has been used.",
}
