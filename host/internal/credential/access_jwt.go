package credential

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/base64"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
)

const (
	keyIDPrefix = "foyer-"
	// maxAccessJWT leaves room for other headers in the 64 KiB that Foyer reads of a request.
	maxAccessJWT = 60 << 10
)

// accessPrefix starts every access JWT, which distinguishes it from an app's own bearer
// tokens. The text's length is a multiple of three, so what follows cannot change its base64.
var accessPrefix = base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"ES256","kid":"foyer`))

// AccessJWT names a session's owner to one app, for a few minutes.
var AccessJWT = &Kind{
	name: "access JWT", verify: verifyAccessJWT, read: readSession, restrict: (*validation).asCopyOfSession, signedForApp: true,
	recognises: func(text string) bool { return strings.HasPrefix(text, accessPrefix) },
}

// AccessClaims is the content of an access JWT.
type AccessClaims struct {
	jwt.RegisteredClaims
	// SessionID is empty in a JWT made for an API token or a client's access token, which it could
	// outlive. The gateway does not accept such a JWT.
	SessionID   string   `json:"sid,omitempty"`
	Name        string   `json:"name,omitempty"`
	Username    string   `json:"preferred_username"`
	Email       string   `json:"email,omitempty"`
	Groups      []string `json:"groups"`
	Permissions []string `json:"permissions"`
	ExternalID  string   `json:"external_id,omitempty"`
	// FactorAt is as in [Limits].
	FactorAt int64 `json:"factor_at_ms,omitempty"`
}

// SignAccessJWT returns a short-lived JWT that names a person to one app.
func SignAccessJWT(app *live.App, id backend.Identity, caller *Caller, now time.Time) (string, error) {
	env := app.Env
	period, sessionID := keyPeriods(env, now)[1], caller.SessionID()
	if caller.Grant != nil {
		sessionID = ""
	}
	unsigned := jwt.NewWithClaims(jwt.SigningMethodES256, AccessClaims{
		RegisteredClaims: jwt.RegisteredClaims{
			Issuer:    env.Base,
			Subject:   id.Subject,
			Audience:  jwt.ClaimStrings{app.Origin},
			IssuedAt:  jwt.NewNumericDate(now),
			ExpiresAt: jwt.NewNumericDate(now.Add(env.Tokens.AccessLifetime)),
		},
		SessionID:   sessionID,
		FactorAt:    caller.FactorAt,
		Name:        id.Name,
		Username:    id.Login,
		Email:       id.Email,
		Groups:      id.Groups,
		Permissions: id.Permissions,
		ExternalID:  id.ExternalID,
	})
	unsigned.Header["kid"] = period
	signed, err := unsigned.SignedString(signingKey(env, period))
	if len(signed) > maxAccessJWT {
		return "", fault.New(http.StatusForbidden, "too_many_groups",
			"With your %d groups, a JWT for %s would be over the limit of %d KiB. An administrator can pass fewer with pass_groups.",
			len(id.Groups), app.Name, maxAccessJWT>>10)
	}
	return signed, err
}

// verifyAccessJWT checks a JWT's signature, audience and expiry.
func verifyAccessJWT(p presented) (string, Limits, error) {
	app := p.app
	findKey := func(t *jwt.Token) (any, error) {
		for _, period := range keyPeriods(app.Env, app.Env.Now()) {
			if t.Header["kid"] == period {
				return &signingKey(app.Env, period).PublicKey, nil
			}
		}
		return nil, errors.New("unknown key")
	}
	var claims AccessClaims
	_, err := jwt.ParseWithClaims(p.secret, &claims, findKey,
		jwt.WithValidMethods([]string{jwt.SigningMethodES256.Alg()}), jwt.WithStrictDecoding(),
		jwt.WithIssuer(app.Env.Base), jwt.WithAudience(app.Origin), jwt.WithExpirationRequired(), jwt.WithTimeFunc(app.Env.Now))
	if err != nil {
		return "", Limits{}, fault.ErrNotSignedIn.Because("%w", err)
	}
	return claims.SessionID, Limits{NotAfter: claims.ExpiresAt.Time, FactorAt: claims.FactorAt}, nil
}

// keyPeriods names the previous, present and next key. Keys follow from the
// clock and the root key, so nodes rotate together and store nothing.
func keyPeriods(env *live.Env, now time.Time) [3]string {
	period := keys.PeriodAt(now, env.Tokens.KeyRotation)
	// An app that has cached the set fetches it again only for an id that it does not know.
	suffix := ""
	if version := len(env.Keys.Versions()); version > 1 {
		suffix = "-" + strconv.Itoa(version)
	}
	name := func(n int64) string { return keyIDPrefix + strconv.FormatInt(period.Add(n).Start, 10) + suffix }
	return [3]string{name(-1), name(0), name(1)}
}

func signingKey(env *live.Env, period string) *ecdsa.PrivateKey {
	// About one candidate in four billion lies outside the curve's order.
	for attempt := 0; ; attempt++ {
		candidate := env.Keys.MAC(keys.Access, period, strconv.Itoa(attempt))
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), candidate); err == nil {
			return key
		}
	}
}

// PublicKeys returns the keys that verify an environment's access JWTs.
func PublicKeys(env *live.Env, now time.Time) (set keys.KeySet, err error) {
	for _, period := range keyPeriods(env, now) {
		key, err := keys.PublicKeyOf(signingKey(env, period))
		if err != nil {
			return keys.KeySet{}, err
		}
		key.ID = period
		set.Keys = append(set.Keys, key)
	}
	return set, nil
}
