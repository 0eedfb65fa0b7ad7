package issuer_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/foyer-auth/foyer/host/internal/issuer"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	base = nodetest.Base
	// The secret has what percent-encoding changes.
	grafanaSecret = "grafana's s3cret+/=%41:"
	offline       = "openid offline_access"
)

// The clients sign with ES256, whose keys cost nothing to make, unless a test says otherwise.
const clients = `
      grafana:
        allow: {groups: ["corp:staff", "staff:staff", "home:staff"]}
        #grafana
        oidc:
          client_secret: "` + grafanaSecret + `"
          redirect_uris: [https://grafana.example/callback, "https://grafana.example/callback?tenant=a%20b"]
          logout_redirect_uris: [https://grafana.example/bye]
          signing: ES256
          #grafana-oidc
      gitea:
        allow: {signed_in: true}
        oidc: {client_secret: the-secret-of-gitea, redirect_uris: [https://gitea.example/callback], signing: ES256} #gitea
      cli:
        allow: {groups: ["corp:staff", "staff:staff"]}
        #cli
        oidc:
          redirect_uris: [http://localhost/callback, "http://127.0.0.1:8000/callback", "app.immich:///oauth-callback"]
          device: true
          signing: ES256
      spa:
        allow: {signed_in: true}
        oidc: {redirect_uris: ["https://SPA.example:443/callback"], signing: ES256}
      #apps`

// site is a node with its clients. alice is in the group staff at every provider.
type site struct {
	*nodetest.Node
	t                   testing.TB
	grafana, gitea, cli nodetest.OpenIDClient
}

func newSite(t testing.TB, edits ...string) *site {
	t.Helper()
	n := nodetest.New(t, append([]string{"#apps", clients}, edits...)...)
	for _, provider := range []string{"corp", "home", "staff"} {
		n.IdP(provider).SetGroups("alice", "staff")
	}
	return &site{
		Node: n, t: t,
		grafana: nodetest.OpenIDClient{Node: n, ID: "grafana", Secret: grafanaSecret, RedirectURI: "https://grafana.example/callback"},
		gitea:   nodetest.OpenIDClient{Node: n, ID: "gitea", Secret: "the-secret-of-gitea", RedirectURI: "https://gitea.example/callback"},
		cli:     nodetest.OpenIDClient{Node: n, ID: "cli", RedirectURI: "http://localhost:49152/callback"},
	}
}

// withAlice is newSite with corp:alice signed in.
func withAlice(t testing.TB, edits ...string) (*site, *nodetest.Client) {
	t.Helper()
	s := newSite(t, edits...)
	return s, s.SignIn("corp:alice")
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}

// claims are those of an ID token, of userinfo or of a logout token.
type claims struct {
	jwt.RegisteredClaims
	Account       string              `json:"account"`
	SID           string              `json:"sid"`
	Nonce         string              `json:"nonce"`
	AuthTime      int64               `json:"auth_time"`
	AMR           []string            `json:"amr"`
	AccessHash    string              `json:"at_hash"`
	Username      string              `json:"preferred_username"`
	Email         string              `json:"email"`
	EmailVerified *bool               `json:"email_verified"`
	Groups        []string            `json:"groups"`
	Roles         []string            `json:"roles"`
	Events        map[string]struct{} `json:"events"`
}

// read returns an ID token's claims without checking its signature, for which see verify.
func (s *site) read(token string) (c claims) {
	s.t.Helper()
	_, _, err := jwt.NewParser().ParseUnverified(token, &c)
	nodetest.Must(s.t, err)
	return c
}

func (s *site) keys() (set keys.KeySet) {
	s.t.Helper()
	s.Browser("").Get(base + "/oauth/jwks").Want(http.StatusOK).Decode(&set)
	return set
}

// verify checks a token for a client against a set of keys, as the client would.
func (s *site) verify(set keys.KeySet, token, audience string) (c claims, err error) {
	decode := func(text string) []byte {
		data, err := base64.RawURLEncoding.DecodeString(text)
		nodetest.Must(s.t, err)
		return data
	}
	findKey := func(t *jwt.Token) (any, error) {
		at := slices.IndexFunc(set.Keys, func(k keys.PublicKey) bool { return k.ID == t.Header["kid"] && k.Algorithm == t.Method.Alg() })
		if at < 0 {
			return nil, errors.New("unknown key")
		}
		key := set.Keys[at]
		if key.Type == "RSA" {
			return &rsa.PublicKey{N: new(big.Int).SetBytes(decode(key.N)), E: int(new(big.Int).SetBytes(decode(key.E)).Int64())}, nil
		}
		return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, decode(key.X), decode(key.Y)))
	}
	_, err = jwt.ParseWithClaims(token, &c, findKey,
		jwt.WithIssuer(base), jwt.WithAudience(audience), jwt.WithExpirationRequired(), jwt.WithIssuedAt(), jwt.WithTimeFunc(s.Now))
	return c, err
}

// wantRefused checks a reply of an endpoint for clients.
func wantRefused(reply *nodetest.Reply, code string) *nodetest.Reply {
	status := http.StatusBadRequest
	if code == "invalid_client" || code == "invalid_token" {
		status = http.StatusUnauthorized
	}
	return reply.Want(status, `"error":"`+code+`"`, `"error_description":"`)
}

// wantError checks that a navigation has ended at the client with an error.
func (s *site) wantError(client nodetest.OpenIDClient, end *nodetest.Reply, code string) {
	s.t.Helper()
	answer := client.Answer(end)
	if answer.Get("error") != code || answer.Has("code") || answer.Get("state") != "the-state" || answer.Get("iss") != base {
		s.t.Fatalf("want the error %s, got %v", code, answer)
	}
}

// wantPage checks that a request got an error page, and no redirect.
func (s *site) wantPage(reply *nodetest.Reply, texts ...string) {
	s.t.Helper()
	reply.Want(http.StatusBadRequest, texts...)
	if reply.URL.Host != "login.localhost" || reply.Header.Get("Location") != "" {
		s.t.Fatalf("redirected to %s %s", reply.URL, reply.Header.Get("Location"))
	}
}

func (s *site) introspect(client nodetest.OpenIDClient, token string) (result issuer.Introspection) {
	s.t.Helper()
	client.Post("/oauth/introspect", "token", token).Want(http.StatusOK).Decode(&result)
	return result
}

// wantAlive checks both tokens of a grant, and returns the next.
func (s *site) wantAlive(client nodetest.OpenIDClient, tokens issuer.Tokens) issuer.Tokens {
	s.t.Helper()
	client.Node.Userinfo(tokens.AccessToken).Want(http.StatusOK)
	return client.Refresh(tokens.RefreshToken).Tokens()
}

// wantDead checks that no endpoint takes either token.
func (s *site) wantDead(client nodetest.OpenIDClient, tokens issuer.Tokens) {
	s.t.Helper()
	wantRefused(client.Node.Userinfo(tokens.AccessToken), "invalid_token")
	if client.Secret != "" {
		equal(s.t, s.introspect(client, tokens.AccessToken), issuer.Introspection{})
		equal(s.t, s.introspect(client, tokens.RefreshToken), issuer.Introspection{})
	}
	wantRefused(client.Refresh(tokens.RefreshToken), "invalid_grant")
}

func (s *site) wantLog(texts ...string) {
	s.t.Helper()
	log := strings.ReplaceAll(s.Log(), `\"`, `"`)
	for _, text := range texts {
		if !strings.Contains(log, text) {
			s.t.Fatalf("no %q in the log:\n%s", text, log)
		}
	}
}

func (s *site) wantMetric(line string) {
	s.t.Helper()
	recorder := httptest.NewRecorder()
	s.Metrics.Handler().ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if !strings.Contains(recorder.Body.String(), line+"\n") {
		s.t.Fatalf("no %s in\n%s", line, recorder.Body)
	}
}

func (s *site) countActions(action string) int {
	return len(slices.DeleteFunc(s.Actions(), func(other string) bool { return other != action }))
}

func (s *site) grants() []store.ClientGrant {
	s.t.Helper()
	grants, err := s.Store.Read(s.t.Context(), "prod").ClientGrants("", store.Page{Limit: 1000})
	nodetest.Must(s.t, err)
	return grants
}

// throughCorp goes on from the chooser, which a navigation has reached.
func throughCorp(browser *nodetest.Client, chooser *nodetest.Reply) *nodetest.Reply {
	chooser.Want(http.StatusOK, "/login/corp")
	return browser.Open(base + "/login/corp?" + chooser.URL.RawQuery)
}

func logoutURL(namesAndValues ...string) string {
	params := url.Values{}
	for i := 0; i < len(namesAndValues); i += 2 {
		params.Set(namesAndValues[i], namesAndValues[i+1])
	}
	return base + "/oauth/logout?" + params.Encode()
}
