package credential

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const refreshTokenPrefix = "foyr_"

// RefreshToken is one generation of a grant's refresh tokens.
//
// They share a secret, which is stored hashed. Each adds a MAC of its generation, keyed with a salt
// that only the database has. So every earlier token is recognised without being stored, and the
// holder of one cannot work out the next.
type RefreshToken struct {
	Generation int64
	Secret     string
}

// Text returns the token as the client holds it.
func (t RefreshToken) Text(grant *store.ClientGrant) string {
	signed := refreshTokenPrefix + strings.Join([]string{grant.ID, strconv.FormatInt(t.Generation, 10), t.Secret}, "~")
	mac := hmac.New(sha256.New, grant.Salt)
	mac.Write([]byte(signed))
	return signed + "~" + base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// LoadRefreshToken reads the grant, good or not, that a token of any generation was made for.
func LoadRefreshToken(r store.Reader, env *live.Env, text string) (*Caller, RefreshToken, error) {
	parts := strings.SplitN(strings.TrimPrefix(text, refreshTokenPrefix), "~", 4)
	if len(parts) != 4 || !store.IsCredentialID(parts[0]) {
		return nil, RefreshToken{}, fault.ErrNotSignedIn.Because("this is not a refresh token")
	}
	stored, err := ClientToken.load(r, parts[0], Limits{})
	if err != nil {
		return nil, RefreshToken{}, err
	}
	token := RefreshToken{Secret: parts[2]}
	token.Generation, _ = strconv.ParseInt(parts[1], 10, 64) // the MAC then fails
	if !stored.Grant.Matches(store.NewCredential(token.Secret)) || !keys.Equal(text, token.Text(stored.Grant)) {
		return nil, RefreshToken{}, errNoGrant
	}
	return newCaller(env, stored, 0), token, nil
}
