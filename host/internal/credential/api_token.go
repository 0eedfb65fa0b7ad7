package credential

import (
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// TokenPrefix starts every API token.
	TokenPrefix      = "foy_"
	defaultTokenLife = 90 * 24 * time.Hour
	maxTokenName     = 100
	maxScopes        = 50
)

// APIToken is a secret that a program keeps, stored as a hash.
var APIToken = &Kind{
	name: "API token", isHashed: true, opensFoyer: true,
	recognises: func(text string) bool { return strings.HasPrefix(text, TokenPrefix) },
	verify:     func(p presented) (string, Limits, error) { return store.NewCredential(p.secret).ID, Limits{}, nil },
	read: func(r store.Reader, id string) (Stored, error) {
		token, err := r.Token(id)
		return Stored{Person: token.Person, Table: store.Tokens, Credential: token.Credential, Token: new(token.Token)}, err
	},
	restrict: func(v *validation) {
		v.who.LimitToScopes(v.Token.Scopes)
		if !v.Token.Service {
			v.whileConfirmed()
		}
	},
}

// TokenRequest describes an API token to make.
type TokenRequest struct {
	Name   string   `json:"name"`
	Scopes []string `json:"scopes"`
	// ExpiresIn is a duration such as 30d, or "never". The default is 90d.
	ExpiresIn string `json:"expires_in,omitempty"`
	Service   bool   `json:"service,omitempty"`
}

// NewToken checks a request, and returns the token to store and its secret. A token
// made by another, its parent, can do no more and live no longer.
func NewToken(env *live.Env, req TokenRequest, parent *store.Token) (store.Token, string, error) {
	name := strings.TrimSpace(req.Name)
	if name == "" || utf8.RuneCountInString(name) > maxTokenName {
		return store.Token{}, "", fault.Invalid("name", "Give the token a name of at most %d characters.", maxTokenName)
	}
	if err := checkScopes(env, req.Scopes, parent); err != nil {
		return store.Token{}, "", err
	}
	now := env.Now().UTC().Truncate(time.Millisecond)
	expires, err := expiry(req.ExpiresIn, now)
	if err != nil {
		return store.Token{}, "", err
	}
	if parent != nil && !parent.ExpiresAt.IsZero() && (expires.IsZero() || expires.After(parent.ExpiresAt)) {
		expires = parent.ExpiresAt
	}

	secret := TokenPrefix + keys.Random()
	made := store.Token{
		Credential: store.NewCredential(secret),
		Name:       name,
		Scopes:     slices.Compact(slices.Sorted(slices.Values(req.Scopes))),
		Service:    req.Service,
	}
	// RecheckedAt stays zero, so that making token after token cannot postpone a recheck.
	made.CreatedAt, made.ExpiresAt = now, expires
	if parent != nil {
		made.Parent = parent.ID
	}
	return made, secret, nil
}

func checkScopes(env *live.Env, scopes []string, parent *store.Token) error {
	if len(scopes) == 0 || len(scopes) > maxScopes {
		return fault.Invalid("scopes", "Give between 1 and %d scopes, such as app:NAME.", maxScopes)
	}
	for _, scope := range scopes {
		if err := permission.CheckScope(scope); err != nil {
			return fault.Invalid("scopes", "%v.", err)
		}
		if app, ok := strings.CutPrefix(scope, permission.App("")); ok && app != "*" && env.App(app) == nil {
			return fault.Invalid("scopes", "There is no app named %q.", app)
		}
		if parent != nil && !permission.Set(parent.Scopes).Allows(scope) {
			return fault.Forbidden("A token cannot make one with the scope %s, which it lacks.", scope)
		}
	}
	return nil
}

func expiry(expiresIn string, now time.Time) (time.Time, error) {
	switch expiresIn {
	case "":
		return now.Add(defaultTokenLife), nil
	case "never":
		return time.Time{}, nil
	}
	var life core.Duration
	if err := life.UnmarshalText([]byte(expiresIn)); err != nil || life == 0 {
		return time.Time{}, fault.Invalid("expires_in", "Give a duration such as 12h or 30d, or never.")
	}
	return now.Add(time.Duration(life)), nil
}
