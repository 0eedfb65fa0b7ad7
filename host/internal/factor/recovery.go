package factor

import (
	"crypto/hmac"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	recoveryCodes = 10
	// recoveryLength is in base32 characters. With 100 bits, a salted SHA-256 is hash enough.
	recoveryLength = 20
)

// RenewRecoveryCodes replaces the owner's recovery codes. Only their hashes are stored.
func (o Owner) RenewRecoveryCodes(tx *store.ExclusiveTx, actor audit.Actor) ([]string, error) {
	factors, err := tx.Factors(o.Person.Account.Subject)
	if err != nil {
		return nil, err
	}
	if len(factors.Of(identity.Passkey, identity.TOTP)) == 0 {
		return nil, fault.Conflict("Recovery codes are a backup for a passkey or an authenticator app. Add one of those first.")
	}
	if err := tx.DeleteFactors(factors.Of(identity.RecoveryCode)...); err != nil {
		return nil, err
	}
	codes := make([]string, recoveryCodes)
	for i := range codes {
		code, id := strings.ToLower(rand.Text()[:recoveryLength]), newID()
		if err := o.add(tx, store.Factor{ID: id, Kind: identity.RecoveryCode, Data: hashRecoveryCode(id, code)}); err != nil {
			return nil, err
		}
		codes[i] = code[:5] + "-" + code[5:10] + "-" + code[10:15] + "-" + code[15:]
	}
	return codes, o.record(tx, actor, audit.CodesRenewed, "")
}

func hashRecoveryCode(id, code string) []byte { return store.NewCredential(id + code).Hash }

// lookAlikes reads the digits that base32 lacks as the letters that they were copied from.
var lookAlikes = strings.NewReplacer("0", "o", "1", "l", "8", "b")

func (o Owner) verifyRecoveryCode(tx *store.ExclusiveTx, codes store.Factors, code string, actor audit.Actor) (identity.Method, error) {
	code = lookAlikes.Replace(code)
	at := slices.IndexFunc(codes, func(f store.Factor) bool { return hmac.Equal(f.Data, hashRecoveryCode(f.ID, code)) })
	if at < 0 {
		return identity.Method{}, ErrWrongCode
	}
	if err := tx.DeleteFactors(codes[at]); err != nil {
		return identity.Method{}, err
	}
	method := identity.Method{Name: "otp", At: tx.Now(), Factor: identity.RecoveryCode}
	return method, o.record(tx, actor, audit.CodeUsed, fmt.Sprintf("%d left", len(codes)-1))
}
