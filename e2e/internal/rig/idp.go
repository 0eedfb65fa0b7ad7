package rig

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const personHeader = "X-Person"

// Claims is an ID token's content.
type Claims map[string]any

// IdP is a stand-in OpenID provider that can be made to misbehave. It signs in
// whomever the agent says that it is, and alice otherwise.
type IdP struct {
	URL string

	mu        sync.Mutex
	behaviour Behaviour
	grants    map[string]grant
	refreshes int
}

// Behaviour is how an IdP differs from an honest one.
type Behaviour struct {
	// Claims replaces claims of each ID token.
	Claims Claims
	// WrongKey signs with a key that is not published.
	WrongKey bool
	// RefreshTokens issues them. Each works once.
	RefreshTokens bool
	// Intercept, if it returns true, has answered the request itself.
	Intercept func(http.ResponseWriter, *http.Request) bool
}

type grant struct{ person, nonce string }

var idpKeys = sync.OnceValue(func() (keys [2]*rsa.PrivateKey) {
	for i := range keys {
		keys[i], _ = rsa.GenerateKey(rand.Reader, 2048)
	}
	return keys
})

// NewIdP starts an IdP on 127.0.0.1, which is another site than *.localhost.
func NewIdP(t testing.TB) *IdP {
	idp := &IdP{grants: map[string]grant{}}
	server := httptest.NewServer(http.HandlerFunc(idp.serve))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	idp.URL = server.URL
	return idp
}

// Config is the oidc plugin's config block for the IdP.
func (idp *IdP) Config() string {
	return fmt.Sprintf(`{issuer: %q, client_id: foyer, client_secret: stand-in-client-secret}`, idp.URL)
}

// Set replaces the IdP's behaviour.
func (idp *IdP) Set(behaviour Behaviour) {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	idp.behaviour = behaviour
}

// Refreshes counts the uses of refresh tokens.
func (idp *IdP) Refreshes() int {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	return idp.refreshes
}

// RevokeGrants makes every code and refresh token so far invalid.
func (idp *IdP) RevokeGrants() {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	clear(idp.grants)
}

func (idp *IdP) serve(w http.ResponseWriter, r *http.Request) {
	idp.mu.Lock()
	behaviour := idp.behaviour
	idp.mu.Unlock()
	if behaviour.Intercept != nil && behaviour.Intercept(w, r) {
		return
	}
	w.Header().Set("Content-Type", "application/json")
	switch r.URL.Path {
	case "/.well-known/openid-configuration":
		_, _ = fmt.Fprintf(w, `{"issuer": "%[1]s", "authorization_endpoint": "%[1]s/authorize",
			"token_endpoint": "%[1]s/token", "jwks_uri": "%[1]s/jwks", "code_challenge_methods_supported": ["S256"],
			"id_token_signing_alg_values_supported": ["RS256"]}`, idp.URL)
	case "/jwks":
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: idpKeys()[0].Public(), Use: "sig"}}})
	case "/authorize":
		query := r.URL.Query()
		code := idp.issue(grant{person: cmp.Or(r.Header.Get(personHeader), "alice"), nonce: query.Get("nonce")})
		back := url.Values{"code": {code}, "state": {query.Get("state")}}
		http.Redirect(w, r, query.Get("redirect_uri")+"?"+back.Encode(), http.StatusFound)
	case "/token":
		idp.token(w, r, behaviour)
	default:
		http.NotFound(w, r)
	}
}

func (idp *IdP) issue(g grant) string {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	value := "grant-" + rand.Text()
	idp.grants[value] = g
	return value
}

func (idp *IdP) token(w http.ResponseWriter, r *http.Request, behaviour Behaviour) {
	refresh := r.PostFormValue("refresh_token")
	value := cmp.Or(refresh, r.PostFormValue("code"))
	idp.mu.Lock()
	g, live := idp.grants[value]
	delete(idp.grants, value)
	if refresh != "" {
		idp.refreshes++
	}
	idp.mu.Unlock()
	if !live {
		w.WriteHeader(http.StatusBadRequest)
		_, _ = fmt.Fprint(w, `{"error": "invalid_grant"}`)
		return
	}

	claims := Claims{
		"sub": g.person, "nonce": g.nonce, "sid": "session-of-" + g.person, "preferred_username": g.person,
		"name": "Person " + g.person, "email": g.person + "@example.com", "email_verified": true, "groups": []string{"staff"},
	}
	maps.Copy(claims, behaviour.Claims)
	reply := Claims{"access_token": "access-" + rand.Text(), "token_type": "Bearer", "id_token": idp.Sign(claims, behaviour.WrongKey)}
	if behaviour.RefreshTokens {
		reply["refresh_token"] = idp.issue(g)
	}
	_ = json.NewEncoder(w).Encode(reply)
}

// Sign makes a token of the claims, adding those of iss, aud, iat and exp that are missing.
func (idp *IdP) Sign(claims Claims, wrongKey bool) string {
	now := time.Now()
	all := Claims{"iss": idp.URL, "aud": "foyer", "iat": now.Unix(), "exp": now.Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	key := idpKeys()[0]
	if wrongKey {
		key = idpKeys()[1]
	}
	// None of these steps can fail with a good key and plain claims.
	payload, _ := json.Marshal(all)
	signer, _ := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, nil)
	signed, _ := signer.Sign(payload)
	compact, _ := signed.CompactSerialize()
	return compact
}
