package gateway

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// signatureLife is a minute below the limit, for an app whose clock is slow. Headers are
// reused for half of it, which leaves two minutes for an app whose clock is fast.
const signatureLife = backend.MaxSignatureLife - time.Minute

// maxSignedHosts bounds the hosts of one wildcard for which a caller's headers are kept. An
// API token is one caller on all of them.
const maxSignedHosts = 16

// signedHeadersFor returns the caller's cached headers for an app, or signs new ones.
func signedHeadersFor(app *live.App, caller *credential.Caller, now time.Time) (*credential.SignedHeaders, error) {
	first, millis := caller.SignedHeaders.Load(), now.UnixMilli()
	for signed := first; signed != nil; signed = signed.Next {
		if signed.App == app && signed.From <= millis && millis < signed.Until {
			return signed, nil
		}
	}
	fresh, err := signHeaders(app, caller, now)
	if err != nil {
		return nil, err
	}
	// Other requests may be reading the list, so it is copied. Losing a race costs one more
	// signature.
	last, otherHosts := fresh, 0
	for signed := first; signed != nil; signed = signed.Next {
		if signed.App.Name == app.Name {
			if otherHosts++; signed.App.Origin == app.Origin || otherHosts >= maxSignedHosts {
				continue
			}
		}
		last.Next = new(*signed)
		last, last.Next.Next = last.Next, nil
	}
	caller.SignedHeaders.Store(fresh)
	return fresh, nil
}

func signHeaders(app *live.App, caller *credential.Caller, now time.Time) (*credential.SignedHeaders, error) {
	id := caller.IdentityFor(app.App)
	header := id.Header()
	life := signatureLife
	if app.Secret != "" {
		backend.Sign(header, string(app.Secret), app.Origin, now.Add(signatureLife))
	}
	for name, field := range app.Headers {
		header.Set(name, fieldValue(id, caller, field))
	}

	signed := &credential.SignedHeaders{App: app, Values: make([]string, len(app.IdentityHeaders))}
	if app.JWTHeader != "" {
		jwt, err := credential.SignAccessJWT(app, id, caller, now)
		if err != nil {
			return nil, err
		}
		life = min(life, app.Env.Tokens.AccessLifetime)
		header.Set(app.JWTHeader, jwt)
		if app.JWTHeader == "Authorization" {
			signed.Authorization = "Bearer " + jwt
		}
	}
	// A JWT counts in whole seconds. Starting at the same second also serves a request that
	// read the clock just before this one.
	signed.From, signed.Until = now.Truncate(time.Second).UnixMilli(), now.Add(life/2).UnixMilli()

	// One block of memory holds all the values, so that a request reads few cache lines.
	for i, name := range app.IdentityHeaders {
		signed.Values[i] = header.Get(name)
	}
	block := strings.Join(signed.Values, "")
	for i, value := range signed.Values {
		signed.Values[i], block = block[:len(value)], block[len(value):]
	}
	return signed, nil
}

func fieldValue(id backend.Identity, caller *credential.Caller, name string) string {
	known := identity.Known{Identity: id, Roles: caller.Roles}
	switch field, isField := identity.FieldNamed(name); {
	case !isField:
		return claimValue(caller, strings.TrimPrefix(name, config.ClaimPrefix))
	case field.List != nil:
		encoded, _ := json.Marshal(field.List(known)) // strings always encode
		return string(encoded)
	default:
		return strings.Trim(field.Text(known), " \t") // as HTTP does
	}
}

// claimValue is a string claim's text, and any other claim's JSON. A string that a header
// could not carry unchanged is left out, as the app might take it for another.
func claimValue(caller *credential.Caller, name string) string {
	claim := caller.KeptClaim(name)
	if claim == nil {
		return ""
	}
	text := string(claim)
	_ = json.Unmarshal(claim, &text) // which leaves the JSON of anything but a string
	if text != strings.TrimSpace(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return ""
	}
	return text
}

func getsRoles(app *live.App) bool {
	for _, field := range app.Headers {
		if field == "roles" || field == "roles_csv" {
			return true
		}
	}
	return false
}

// authorization returns the Authorization values that the app should get: the visitor's own,
// without any API token.
func authorization(header http.Header, signed *credential.SignedHeaders) []string {
	if signed != nil && signed.Authorization != "" {
		return []string{signed.Authorization}
	}
	values := header["Authorization"]
	if !slices.ContainsFunc(values, credential.HoldsAPIToken) {
		return values
	}
	if len(values) == 1 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(values), credential.HoldsAPIToken)
}
