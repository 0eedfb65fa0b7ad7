// Package oauthtest is a stand-in OAuth 2 IdP for a provider's tests.
//
// It is strict where a provider could go wrong: a code works once, for one
// redirect URI and one PKCE verifier, and refresh tokens rotate.
package oauthtest

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/foyer-auth/foyer/core/oauth"
)

// Options makes a [Server] behave like a particular IdP.
type Options struct {
	// AuthorizePath and TokenPath default to /authorize and /token.
	AuthorizePath string
	TokenPath     string
	// AuthStyle is the one way in which the client may prove itself.
	AuthStyle oauth.AuthStyle
	// CheckSecret, if set, judges the client's secret in place of ClientSecret.
	CheckSecret func(secret string) bool
	// RefreshTokens has the token endpoint issue them.
	RefreshTokens bool
	// IDToken, if set, makes the id_token of each token reply.
	IDToken func(Grant) string
	// Refuse, if set, writes the token endpoint's errors in place of RFC 6749's form.
	Refuse func(w http.ResponseWriter, code string)
}

// Grant is one person's consent.
type Grant struct {
	// Person is the number given to [Server.SignIn].
	Person int
	// Request holds the parameters of the authorization request.
	Request url.Values
	// Refreshed says that the token comes from a refresh token.
	Refreshed bool
}

// HasScope reports whether the client asked for a scope.
func (g Grant) HasScope(scope string) bool {
	return strings.Contains(" "+g.Request.Get("scope")+" ", " "+scope+" ")
}

// Server is a running IdP.
type Server struct {
	URL          string
	ClientID     string
	ClientSecret string
	// Mux takes further endpoints. For those that need a token, see [Server.API].
	Mux *http.ServeMux

	options Options

	mu                     sync.Mutex
	codes, access, refresh map[string]Grant
}

// NewServer starts an IdP on loopback that lasts as long as the test.
func NewServer(t testing.TB, options Options) *Server {
	s := &Server{
		ClientID:     "client-" + rand.Text(),
		ClientSecret: rand.Text() + "+/ &", // Characters that must be escaped.
		Mux:          http.NewServeMux(),
		options:      options,
		codes:        map[string]Grant{},
		access:       map[string]Grant{},
		refresh:      map[string]Grant{},
	}
	s.Mux.HandleFunc("GET "+cmp.Or(options.AuthorizePath, "/authorize"), s.authorize)
	s.Mux.HandleFunc("POST "+cmp.Or(options.TokenPath, "/token"), s.token)
	server := httptest.NewServer(s.Mux)
	t.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

// Config returns a config block with client_id, client_secret and url.
func (s *Server) Config() string {
	return fmt.Sprintf(`{"client_id": %q, "client_secret": %q, "url": %q}`, s.ClientID, s.ClientSecret, s.URL)
}

// API adds an endpoint that answers 401 unless it is given a live access token.
func (s *Server) API(pattern string, handle func(http.ResponseWriter, *http.Request, Grant)) {
	s.Mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		token, isBearer := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		s.mu.Lock()
		grant, live := s.access[token]
		s.mu.Unlock()
		if !isBearer || !live {
			WriteJSON(w, http.StatusUnauthorized, map[string]string{"error": "invalid_token"})
			return
		}
		w.Header().Set("Content-Type", "application/json")
		handle(w, r, grant)
	})
}

// Profiles adds an endpoint that answers each person with their own JSON.
func (s *Server) Profiles(path string, profiles ...string) {
	s.API("GET "+path, func(w http.ResponseWriter, r *http.Request, grant Grant) {
		if grant.Person >= len(profiles) {
			http.NotFound(w, r)
			return
		}
		_, _ = fmt.Fprint(w, profiles[grant.Person])
	})
}

// Revoke ends every token issued so far.
func (s *Server) Revoke() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.access)
	clear(s.refresh)
}

// WriteJSON answers a request.
func WriteJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func (s *Server) issue(kind map[string]Grant, grant Grant) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	value := rand.Text()
	kind[value] = grant
	return value
}

func (s *Server) spend(kind map[string]Grant, value string) (Grant, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	grant, live := kind[value]
	delete(kind, value)
	return grant, live
}
