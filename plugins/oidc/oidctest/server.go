// Package oidctest is a stand-in OpenID provider, for the tests of the oidc
// plugin and of plugins built on it.
package oidctest

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/foyer-auth/foyer/core/providertest/oauthtest"
)

// Object is a JSON object. As a change to another, a nil value removes a member.
type Object map[string]any

// With returns a changed copy.
func (o Object) With(changes Object) Object {
	changed := Object{}
	maps.Copy(changed, o)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, value any) bool { return value == nil })
	return changed
}

// JSON returns the object's text.
func (o Object) JSON() string {
	return string(must(json.Marshal(o)))
}

// Behaviour is how a [Server] differs from a plain IdP.
type Behaviour struct {
	// Discovery, IDToken and Userinfo are changes to those documents.
	Discovery, IDToken, Userinfo Object
	// UserinfoStatus, if set, is all that the userinfo endpoint answers.
	UserinfoStatus int
	// Published is the key in the key set, and Signer is the one that signs: 0 or 1.
	Published, Signer int
	// Mint, if set, makes each ID token in place of [Server.Sign].
	Mint func(Object) string
}

// Server is a running IdP.
type Server struct {
	*oauthtest.Server
	Issuer string
	// Fetches counts requests for the discovery document and the keys.
	Fetches atomic.Int32

	behaviour atomic.Pointer[Behaviour]
}

// RSA keys are slow to make, so all servers share two.
var keys = sync.OnceValue(func() [2]*rsa.PrivateKey {
	return [2]*rsa.PrivateKey{must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 2048))}
})

// NewServer starts an IdP that lasts as long as the test. Its issuer is its URL
// followed by path.
func NewServer(t testing.TB, path string, options oauthtest.Options) *Server {
	s := &Server{}
	s.Set(Behaviour{})
	options.IDToken = s.idToken
	s.Server = oauthtest.NewServer(t, options)
	s.Issuer = s.URL + path

	if path == "/" {
		path = ""
	}
	s.Mux.HandleFunc("GET "+path+"/.well-known/openid-configuration", s.discovery)
	s.Mux.HandleFunc("GET /jwks", s.jwks)
	s.API("GET /userinfo", s.userinfo)
	return s
}

// Set replaces the server's behaviour.
func (s *Server) Set(b Behaviour) { s.behaviour.Store(&b) }

// Sign makes a token of exactly these claims.
func (s *Server) Sign(claims Object) string {
	key := keys()[s.behaviour.Load().Signer]
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, nil))
	return must(must(signer.Sign([]byte(claims.JSON()))).CompactSerialize())
}

// Envelope returns the claims that every token has.
func (s *Server) Envelope() Object {
	now := time.Now()
	return Object{"iss": s.Issuer, "aud": s.ClientID, "iat": now.Unix(), "exp": now.Add(time.Hour).Unix()}
}

func profile(grant oauthtest.Grant) Object {
	name := []string{"alice", "bob"}[grant.Person]
	return Object{
		"sub": fmt.Sprint("id-", grant.Person), "preferred_username": name, "name": name + " example",
		"email": name + "@example.com", "email_verified": true, "groups": []string{"staff"},
	}
}

func (s *Server) idToken(grant oauthtest.Grant) string {
	b := s.behaviour.Load()
	claims := s.Envelope().With(profile(grant))
	if !grant.Refreshed {
		claims = claims.With(Object{"nonce": grant.Request.Get("nonce"), "sid": fmt.Sprint("session-", grant.Person)})
	}
	if b.Mint != nil {
		return b.Mint(claims.With(b.IDToken))
	}
	return s.Sign(claims.With(b.IDToken))
}

func (s *Server) discovery(w http.ResponseWriter, _ *http.Request) {
	s.Fetches.Add(1)
	oauthtest.WriteJSON(w, http.StatusOK, Object{
		"issuer":                       s.Issuer,
		"authorization_endpoint":       s.URL + "/authorize",
		"token_endpoint":               s.URL + "/token",
		"jwks_uri":                     s.URL + "/jwks",
		"userinfo_endpoint":            s.URL + "/userinfo",
		"end_session_endpoint":         s.URL + "/end",
		"backchannel_logout_supported": true,
	}.With(s.behaviour.Load().Discovery))
}

func (s *Server) jwks(w http.ResponseWriter, _ *http.Request) {
	s.Fetches.Add(1)
	oauthtest.WriteJSON(w, http.StatusOK, Object{"keys": []any{
		// Telegram publishes a key on this curve, which Go lacks.
		Object{"kty": "EC", "crv": "secp256k1", "alg": "ES256K", "x": "AA", "y": "AA"},
		jose.JSONWebKey{Key: keys()[s.behaviour.Load().Published].Public(), Use: "sig"},
	}})
}

func (s *Server) userinfo(w http.ResponseWriter, _ *http.Request, grant oauthtest.Grant) {
	b := s.behaviour.Load()
	if b.UserinfoStatus != 0 {
		w.WriteHeader(b.UserinfoStatus)
		return
	}
	oauthtest.WriteJSON(w, http.StatusOK, profile(grant).With(b.Userinfo))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
