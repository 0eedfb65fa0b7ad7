package credential

import (
	"encoding/base64"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const accessTokenPrefix = "foya_"

var (
	errNoGrant    = fault.ErrNotSignedIn.Because("the token is unknown, was revoked, or has ended with its session")
	errClientGone = fault.ErrNotSignedIn.Because("its client is no longer configured")
)

// ClientToken is an OpenID client's access token. Its refresh token is validated as one too.
var ClientToken = &Kind{
	name: "client token", recognises: IsAccessToken, verify: verifyAccessToken, read: readGrant,
	restrict: func(v *validation) {
		if v.endAt(v.Grant.ExpiresAt); v.Grant.Offline {
			v.whileConfirmed()
			v.requireFactor()
		} else {
			v.asSession()
		}
		if v.env.Client(v.Grant.Client) == nil {
			v.refuse(errClientGone)
		}
	},
}

// AccessToken is what a client's access token says. The token is these fields with a MAC. Like
// an app cookie it is not stored, and stops working when the row that it names is gone.
type AccessToken struct {
	Grant string
	// Audience is the app that it opens.
	Audience  string
	Scopes    []string
	ExpiresAt time.Time
}

// Sign returns the token.
func (t AccessToken) Sign(env *live.Env) string {
	names := keys.Encode([]byte(t.Audience + " " + strings.Join(t.Scopes, " ")))
	// The random part makes the tokens of one second differ.
	signed := accessTokenPrefix + strings.Join([]string{t.Grant, names, strconv.FormatInt(t.ExpiresAt.Unix(), 10), keys.Random()[:8]}, "~")
	return signed + "~" + env.Keys.Tag(keys.ClientToken, signed)
}

// IsAccessToken reports whether text claims to be a client's access token.
func IsAccessToken(text string) bool { return strings.HasPrefix(text, accessTokenPrefix) }

// maskedScopes are the bits of the number that release 0.2.0 put in place of the names.
var maskedScopes = []string{"openid", "profile", "email", "groups", "offline_access"}

func verifyAccessToken(p presented) (id string, limits Limits, err error) {
	parts := strings.SplitN(strings.TrimPrefix(p.secret, accessTokenPrefix), "~", 5)
	if len(parts) != 5 || !keys.Equal(parts[4], p.env.Keys.Tag(keys.ClientToken, strings.TrimSuffix(p.secret, "~"+parts[4]))) {
		return "", Limits{}, fault.ErrNotSignedIn.Because("this is not an access token of this environment")
	}
	expires, _ := strconv.ParseInt(parts[2], 10, 64) // Sign wrote it
	limits.NotAfter = time.Unix(expires, 0)
	if mask, err := strconv.Atoi(parts[1]); err == nil {
		for i, scope := range maskedScopes {
			if mask&(1<<i) != 0 {
				limits.ClientScopes = append(limits.ClientScopes, scope)
			}
		}
		return parts[0], limits, nil
	}
	names, _ := base64.RawURLEncoding.DecodeString(parts[1])
	audience, scopes, _ := strings.Cut(string(names), " ")
	limits.Audience, limits.ClientScopes = audience, strings.Fields(scopes)
	return parts[0], limits, nil
}

// AccessToken is what the caller's token says, if that is a client's access token.
func (c *Caller) AccessToken() AccessToken {
	return AccessToken{Grant: c.Grant.ID, Audience: c.Audience(), Scopes: c.limits.ClientScopes, ExpiresAt: c.limits.NotAfter}
}

// Audience is the one app that the credential opens, if it names one. A client's token that does not opens that client.
func (c *Caller) Audience() string {
	if c.limits.Audience == "" && c.Grant != nil {
		return c.Grant.Client
	}
	return c.limits.Audience
}

// CheckClient refuses a client's token unless it was issued to the client with an id.
func (c *Caller) CheckClient(id string) error {
	if c.Grant.Client != id {
		return fault.ErrNotSignedIn.Because("the token was issued to the client %s", c.Grant.Client)
	}
	return nil
}

func readGrant(r store.Reader, id string) (Stored, error) {
	grant, err := r.ClientGrant(id)
	if errors.Is(err, store.ErrNotFound) {
		return Stored{}, errNoGrant
	}
	stored := Stored{Person: grant.Person, Table: store.ClientGrants, Credential: grant.Credential, Grant: new(grant.ClientGrant)}
	if !grant.Offline {
		// The session is what idles and is rechecked. But the grant gains nothing if it steps up.
		stored.Table, stored.Credential = store.Sessions, grant.Session
		stored.Credential.Methods = grant.Methods
	}
	return stored, err
}
