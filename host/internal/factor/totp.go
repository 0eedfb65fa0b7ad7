package factor

import (
	"crypto/rand"
	"encoding/base32"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/pquerna/otp/hotp"
	"github.com/pquerna/otp/totp"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	totpPeriod = 30 // seconds
	setupLife  = 15 * time.Minute
)

var errTOTPOff = fault.New(http.StatusForbidden, "factor_off", "Authenticator apps are not turned on here.")

// TOTPSetup is what to give an authenticator app.
type TOTPSetup struct {
	// Secret is in base32.
	Secret string `json:"secret"`
	URI    string `json:"uri"`
}

// BeginTOTP makes a secret, which counts only once [Owner.Enrol] has seen one of its codes.
// With reuse it returns the one that is waiting, so that a page can be reloaded.
func (o Owner) BeginTOTP(tx store.Tx, reuse bool) (TOTPSetup, error) {
	secret, err := o.waitingSecret(tx.Reader)
	if errors.Is(err, store.ErrNotFound) || err == nil && !reuse {
		secret = make([]byte, 20) // as RFC 4226 recommends
		rand.Read(secret)
		err = tx.PutEntry(store.Entry{
			Space: store.TOTPSetupSpace, Key: o.Browser, Value: o.Env.Keys.Seal(keys.Factor, o.Browser, secret),
			ExpiresAt: tx.Now().Add(setupLife),
		})
	}
	if err != nil {
		return TOTPSetup{}, err
	}
	// In the URI a colon separates the two, and a long one would make a QR code that is hard to scan.
	clean := func(text string) string { return strings.ReplaceAll(audit.Printable(text, 64), ":", " ") }
	key, err := totp.Generate(totp.GenerateOpts{Issuer: clean(o.Env.Branding.Title), AccountName: clean(o.label()), Secret: secret})
	if err != nil {
		return TOTPSetup{}, err
	}
	return TOTPSetup{Secret: key.Secret(), URI: key.URL()}, nil
}

func (o Owner) waitingSecret(r store.Reader) ([]byte, error) {
	if !o.Env.Factors.TOTP {
		return nil, errTOTPOff
	}
	sealed, err := r.Entry(store.TOTPSetupSpace, o.Browser)
	if err != nil {
		return nil, err
	}
	return o.Env.Keys.Open(keys.Factor, o.Browser, sealed)
}

func (o Owner) confirmTOTP(tx *store.ExclusiveTx, code string) (store.Factor, identity.Method, error) {
	secret, err := o.waitingSecret(tx.Reader)
	if errors.Is(err, store.ErrNotFound) {
		err = fault.Invalid("code", "The setup has expired. Add the new secret to your app, and enter its code.")
	}
	if err != nil {
		return store.Factor{}, identity.Method{}, err
	}
	step, matched := matchStep(secret, code, tx.Now(), 0)
	if !matched {
		return store.Factor{}, identity.Method{}, fault.Invalid("code", "That code is wrong. Check the clock of the device that made it.")
	}
	added := store.Factor{ID: newID(), Kind: identity.TOTP, Name: "Authenticator app", Counter: step}
	added.Data = o.Env.Keys.Seal(keys.Factor, added.ID, secret)
	_, err = tx.DeleteEntry(store.TOTPSetupSpace, o.Browser)
	return added, identity.Method{Name: "otp", At: tx.Now(), Factor: identity.TOTP}, err
}

// verifyTOTP takes a list, since merging accounts can leave one with several secrets.
func (o Owner) verifyTOTP(tx *store.ExclusiveTx, factors store.Factors, code string) (identity.Method, error) {
	if !o.Env.Factors.TOTP {
		return identity.Method{}, ErrWrongCode.Because("factors.totp is off")
	}
	for _, f := range factors {
		secret, err := o.Env.Keys.Open(keys.Factor, f.ID, f.Data)
		if err != nil {
			return identity.Method{}, err
		}
		if step, matched := matchStep(secret, code, tx.Now(), f.Counter); matched {
			if used, err := tx.UseFactor(f, step); err != nil || used {
				return identity.Method{Name: "otp", At: tx.Now(), Factor: identity.TOTP}, err
			}
		}
	}
	return identity.Method{}, ErrWrongCode
}

// matchStep finds the time step that a code is for: the present one or a neighbour, and later
// than the last that was used (RFC 6238, section 5.2).
func matchStep(secret []byte, code string, now time.Time, lastUsed int64) (step int64, matched bool) {
	encoded, present := base32.StdEncoding.EncodeToString(secret), now.Unix()/totpPeriod
	// From the latest down, so that a code which two steps share is spent for both.
	for step = present + 1; step >= present-1 && step > lastUsed; step-- {
		if hotp.Validate(code, uint64(step), encoded) {
			return step, true
		}
	}
	return 0, false
}
