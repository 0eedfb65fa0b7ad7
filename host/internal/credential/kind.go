package credential

import (
	"errors"
	"net/http"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Kind declares a kind of credential, in a file of its own. What ends it is in end_access.go.
type Kind struct {
	// name keeps the kinds apart in the cache.
	name string
	// recognises is set for a bearer token. It reports whether text claims to be one.
	recognises func(text string) bool
	// verify checks any signature, and returns the id of the row that the secret names.
	verify func(presented) (id string, limits Limits, err error)
	// read loads that row, good or not.
	read func(r store.Reader, id string) (Stored, error)
	// isHashed means that the secret must match the row's hash.
	isHashed bool
	// restrict adds the kind's lifetime, and its own refusals, to those that all kinds share.
	restrict func(*validation)

	// opensFoyer means that Foyer's own routes accept it.
	opensFoyer bool
	// signedForApp means that verify needs the app, as the signature covers it.
	signedForApp bool
	// isCookie means that a browser sends it by itself.
	isCookie bool
}

// bearerKinds are the kinds that a request can present as a token.
var bearerKinds = []*Kind{APIToken, AccessJWT, ClientToken}

// kindOf is nil for a token that is not one of Foyer's.
func kindOf(token string) *Kind {
	for _, kind := range bearerKinds {
		if kind.recognises(token) {
			return kind
		}
	}
	return nil
}

// TokenHeader carries a token when the app needs Authorization for itself.
const TokenHeader = "X-Foyer-Token"

// TokenFromHeader returns the Foyer token that a request presents, or "".
func TokenFromHeader(header http.Header) string {
	if values := header[TokenHeader]; len(values) > 0 && values[0] != "" {
		return values[0]
	}
	for _, value := range header["Authorization"] {
		if bearer := Bearer(value); kindOf(bearer) != nil {
			return bearer
		}
	}
	return ""
}

// Bearer returns the token in an Authorization value of that scheme, or "".
func Bearer(authorization string) string {
	scheme, bearer, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(bearer)
}

// load reads a credential by its id, good or not, bypassing the cache.
func (k *Kind) load(r store.Reader, id string, limits Limits) (Stored, error) {
	stored, err := k.read(r, id)
	if errors.Is(err, store.ErrNotFound) {
		return Stored{}, fault.ErrNotSignedIn
	}
	stored.Kind, stored.ID, stored.Limits = k, id, limits
	return stored, err
}

// Load reads the credential that a secret names, good or not, bypassing the cache.
func (k *Kind) Load(r store.Reader, env *live.Env, secret string) (*Caller, error) {
	stored, err := presented{env: env, kind: k, secret: secret}.read(r)
	if err != nil {
		return nil, err
	}
	return newCaller(env, stored, 0), nil
}
