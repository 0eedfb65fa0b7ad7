package backend_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
)

const (
	origin = "https://wiki.example.com"
	secret = "the app's own secret"
)

var identity = backend.Identity{
	Subject: "corp:1", Name: "Zoë", Login: "zoe", Groups: []string{"corp:a"}, Permissions: []string{"wiki:*"},
}

func signed(id backend.Identity, secret, origin string, life time.Duration) http.Header {
	header := id.Header()
	backend.Sign(header, secret, origin, time.Now().Add(life))
	return header
}

func verifier(t testing.TB) *backend.Verifier {
	t.Helper()
	v, err := backend.NewVerifier(backend.Options{
		URL: "https://WIKI.example.com:443/", Secret: secret + "\n", LoginURL: "https://login.example.com/login",
	})
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// Apps in other languages depend on the encoding. The value is from:
//
//	printf '2:v1,24:https://wiki.example.com,10:1800000000,6:corp:1,4:Zoë,3:zoe,0:,10:["corp:a"],10:["wiki:*"],0:,' |
//	openssl dgst -sha256 -hmac "the app's own secret" -binary | basenc --base64url
func TestTheSignaturesEncodingIsFixed(t *testing.T) {
	header := identity.Header()
	backend.Sign(header, secret, origin, time.Unix(1_800_000_000, 0))
	if got, want := header.Get("X-User-Sig"), "v1.1800000000.YaTgyW5_7qPKotz3-mCzgXfve6dCtGzEGDSJIkp9i_8"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestVerifyRefusesWhatWasNotSignedForThisAppJustNow(t *testing.T) {
	v := verifier(t)
	if got, err := v.Verify(signed(identity, secret, origin, time.Minute)); err != nil || !reflect.DeepEqual(got, identity) {
		t.Fatalf("got %+v, %v", got, err)
	}
	refused := map[string]http.Header{
		"another secret": signed(identity, "another", origin, time.Minute),
		"another app":    signed(identity, secret, "https://mail.example.com", time.Minute),
		"expired":        signed(identity, secret, origin, -time.Second),
		"too far away":   signed(identity, secret, origin, 6*time.Minute),
	}
	for _, name := range backend.HeaderNames() {
		edited, doubled := signed(identity, secret, origin, time.Minute), signed(identity, secret, origin, time.Minute)
		edited.Set(name, edited.Get(name)+"x")
		doubled.Add(name, "x")
		refused["edited "+name], refused["doubled "+name] = edited, doubled
	}
	for name, header := range refused {
		if _, err := v.Verify(header); !errors.Is(err, backend.ErrBadSignature) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := backend.NewVerifier(backend.Options{URL: origin}); err == nil {
		t.Error("a verifier was made with no secret")
	}
}

func TestMiddlewareStripsAndRefusesOrRedirects(t *testing.T) {
	v := verifier(t)
	show := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, _ := backend.FromContext(r.Context())
		_, _ = fmt.Fprintf(w, "%s|%s%s", id.Subject, r.Header.Get("X-User-Sub"), r.Header.Get("X_user_sub"))
	})
	good := func() http.Header { return signed(identity, secret, origin, time.Minute) }
	page := func(header http.Header) http.Header {
		header.Set("Accept", "text/html")
		return header
	}
	for name, c := range map[string]struct {
		handler http.Handler
		header  http.Header
		want    string
	}{
		"signed":           {v.Require(show), good(), "200 corp:1|corp:1"},
		"forged":           {v.Require(show), identity.Header(), "401 "},
		"forged, optional": {v.Optional(show), http.Header{"X-User-Sub": {"a"}, "X_user_sub": {"b"}}, "200 |"},
		"signed, optional": {v.Optional(show), good(), "200 corp:1|corp:1"},
		"a navigation": {v.Require(show), page(http.Header{}),
			"302 https://login.example.com/login?next=https%3A%2F%2Fwiki.example.com%2Fa%3Fb%3D1%26c"},
		"a wrong secret": {v.Require(show), page(signed(identity, "another", origin, time.Minute)), "401 "},
		"permitted":      {v.Require(backend.RequirePermission("wiki:write")(show)), good(), "200 corp:1|corp:1"},
		"not permitted":  {v.Require(backend.RequirePermission("mail:read")(show)), good(), "403 "},
		"never verified": {backend.RequirePermission("wiki:write")(show), good(), "401 "},
	} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/a?b=1&c", nil)
		r.Header = c.header
		c.handler.ServeHTTP(w, r)
		got := fmt.Sprint(w.Code, " ", w.Header().Get("Location"))
		if w.Code == http.StatusOK {
			got += w.Body.String()
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func FuzzASignatureFitsOneIdentity(f *testing.F) {
	f.Add("corp:1", "ab", "c", "corp:1", "a", "bc")
	f.Add("corp:1", "a,1:b", "", "corp:1", "a", "b,0:")
	f.Add("corp:1", " a ", "", "corp:1", "a", "")
	v := verifier(f)
	f.Fuzz(func(t *testing.T, subject, name, login, otherSubject, otherName, otherLogin string) {
		original := signed(backend.Identity{Subject: subject, Name: name, Login: login}, secret, origin, time.Minute)
		other := backend.Identity{Subject: otherSubject, Name: otherName, Login: otherLogin}.Header()
		other.Set("X-User-Sig", original.Get("X-User-Sig"))
		if _, err := v.Verify(other); (err == nil) != reflect.DeepEqual(original, other) {
			t.Fatalf("%q passed for %q: %v", other, original, err)
		}
	})
}

func ExampleVerifier_Require() {
	verifier, err := backend.NewVerifier(backend.Options{URL: "https://wiki.example.com", Secret: "the app's own secret"})
	if err != nil {
		panic(err)
	}
	app := verifier.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, _ := backend.FromContext(r.Context())
		_, _ = fmt.Fprintln(w, "Hello,", id.Login)
	}))

	// A request that did not come through Foyer.
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set("X-User-Sub", "corp:root")
	app.ServeHTTP(w, r)
	fmt.Println(w.Code, strings.TrimSpace(w.Body.String()))
	// Output: 401 the request carries no signed identity
}
