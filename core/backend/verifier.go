package backend

import (
	"crypto/hmac"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Errors of [Verifier.Verify].
var (
	ErrNoIdentity   = errors.New("the request carries no signed identity")
	ErrBadSignature = errors.New("the identity's signature is wrong or out of date")
)

// Options match an app's entry in Foyer's configuration.
type Options struct {
	// URL and Secret are the entry's url and secret.
	URL    string
	Secret string
	// LoginURL, if set, is where a navigation without an identity is sent, with
	// the page it asked for as "next". It is usually {url}/login.
	LoginURL string
}

// Verifier checks identity headers.
type Verifier struct {
	origin   string
	secret   string
	loginURL string
}

// NewVerifier refuses options that would verify nothing.
func NewVerifier(options Options) (*Verifier, error) {
	u, err := url.Parse(options.URL)
	if err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return nil, fmt.Errorf("backend: URL %q is not the app's http(s) URL", options.URL)
	}
	// A secret read from a file usually ends in a line break, which Foyer drops too.
	secret := strings.TrimRight(options.Secret, "\r\n")
	if secret == "" {
		return nil, errors.New("backend: Secret is empty")
	}
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	origin := u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
	return &Verifier{origin: origin, secret: secret, loginURL: options.LoginURL}, nil
}

// Verify returns the identity that Foyer signed for this app.
func (v *Verifier) Verify(header http.Header) (Identity, error) {
	given := header.Get(HeaderSignature)
	if given == "" {
		return Identity{}, ErrNoIdentity
	}
	for _, name := range HeaderNames() {
		if len(header.Values(name)) > 1 {
			return Identity{}, ErrBadSignature
		}
	}
	expiry, _, _ := strings.Cut(strings.TrimPrefix(given, "v1."), ".")
	expires, err := strconv.ParseInt(expiry, 10, 64)
	now := time.Now()
	if err != nil || expires <= now.Unix() || expires > now.Add(MaxSignatureLife).Unix() {
		return Identity{}, ErrBadSignature
	}
	if !hmac.Equal([]byte(given), []byte(signature(header, v.secret, v.origin, expires))) {
		return Identity{}, ErrBadSignature
	}

	id := Identity{
		Subject:    header.Get(HeaderSubject),
		Name:       header.Get(HeaderName),
		Login:      header.Get(HeaderLogin),
		Email:      header.Get(HeaderEmail),
		ExternalID: header.Get(HeaderExternalID),
	}
	if json.Unmarshal([]byte(header.Get(HeaderGroups)), &id.Groups) != nil ||
		json.Unmarshal([]byte(header.Get(HeaderPermissions)), &id.Permissions) != nil {
		return Identity{}, ErrBadSignature
	}
	return id, nil
}

// Optional serves every request: with its identity in the context if that
// verifies, and otherwise with the identity headers removed.
func (v *Verifier) Optional(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if id, err := v.Verify(r.Header); err == nil {
			r = r.WithContext(NewContext(r.Context(), id))
		} else {
			Strip(r.Header)
		}
		next.ServeHTTP(w, r)
	})
}

// Require serves only requests whose identity verifies.
func (v *Verifier) Require(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, err := v.Verify(r.Header)
		if err == nil {
			next.ServeHTTP(w, r.WithContext(NewContext(r.Context(), id)))
			return
		}
		Strip(r.Header)
		// Signing in again cannot mend a wrong signature, and would loop.
		if errors.Is(err, ErrNoIdentity) && v.loginURL != "" && IsNavigation(r.Header) {
			query := url.Values{"next": {v.origin + r.URL.RequestURI()}}
			http.Redirect(w, r, v.loginURL+"?"+query.Encode(), http.StatusFound)
			return
		}
		http.Error(w, err.Error(), http.StatusUnauthorized)
	})
}

// RequirePermission serves only requests whose context holds an identity with
// the permission. Put it inside middleware that verifies the identity.
func RequirePermission(permission string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch id, ok := FromContext(r.Context()); {
			case !ok:
				http.Error(w, ErrNoIdentity.Error(), http.StatusUnauthorized)
			case !id.Can(permission):
				http.Error(w, "this needs the permission "+permission, http.StatusForbidden)
			default:
				next.ServeHTTP(w, r)
			}
		})
	}
}

// IsNavigation reports whether a request is a browser opening a page, which can
// be sent to sign in, and not a script or a picture, which cannot.
func IsNavigation(header http.Header) bool {
	if mode := header.Get("Sec-Fetch-Mode"); mode != "" {
		return mode == "navigate"
	}
	return strings.Contains(header.Get("Accept"), "text/html")
}
