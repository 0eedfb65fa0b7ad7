package browser

import (
	"crypto/rand"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
)

func TestAppsInABrowser(t *testing.T) {
	t.Parallel()
	for _, f := range []front{plainFoyer, nginx, caddy, haproxy, apache} {
		t.Run(f.name, func(t *testing.T) {
			s := newSite(t, f)
			s.serve(passwordProvider + twoApps)
			s.AddUser("alice")
			s.app.Mux.HandleFunc("/form", func(w http.ResponseWriter, _ *http.Request) {
				_, _ = io.WriteString(w, `<!doctype html><form method="post" action="/save?id=4" enctype="multipart/form-data">
					<input name="text"><input name="large" type="hidden" value="`+strings.Repeat("x", 3<<20)+`"></form>`)
			})
			s.app.Mux.HandleFunc("/save", func(w http.ResponseWriter, r *http.Request) {
				_, _ = fmt.Fprintf(w, "%s %s: %s, %d from %s",
					r.Method, r.RequestURI, r.FormValue("text"), len(r.FormValue("large")), r.Header.Get("Origin"))
			})
			t.Run("a long link survives a bookmark of its sign-in page", s.bookmark)
			t.Run("a form posted after the session ended can be sent again", s.unsentForm)
			t.Run("another site's form is not offered again", s.foreignForm)
			t.Run("another app's page makes a preflight and reads a 401", s.crossOrigin)
		})
	}
}

// serveOldFile answers as a file server does, with the query as further headers.
func serveOldFile(w http.ResponseWriter, r *http.Request) {
	maps.Copy(w.Header(), r.URL.Query())
	http.ServeContent(w, r, r.URL.Path, time.Now().AddDate(-1, 0, 0), strings.NewReader("<!doctype html>Salaries"))
}

// This runs without TLS, because Chromium caches nothing from a server whose certificate it does not trust.
func TestAFileDoesNotOpenFromTheCacheAfterASignOut(t *testing.T) {
	s := newSite(t, plainFoyer)
	s.serve(passwordProvider + twoApps)
	s.AddUser("alice")
	s.app.Mux.HandleFunc("/salaries.html", serveOldFile)
	protected, cacheable := s.wiki("/salaries.html"), s.wiki("/salaries.html?Cache-Control=max-age%3D600")
	tab := withPassword(chrome.New(t).Open(protected), "alice").Want(http.StatusOK, "Salaries")
	tab.Open(cacheable).Want(http.StatusOK, "Salaries")
	tab.Open(s.login("/logout")).Click("Sign out")
	tab.Open(protected).Want(http.StatusOK, "Sign in").WantNo("Salaries")
	tab.Open(cacheable).Want(http.StatusOK, "Salaries")
}

func (s *site) bookmark(t *testing.T) {
	link := s.wiki("/dashboard?state=")
	for len(link) < 8000 {
		link += rand.Text() + "%22&"
	}
	signInPage := chrome.New(t).Open(link).Want(http.StatusOK, "Sign in").URL
	withPassword(chrome.New(t).Open(signInPage), "alice").WantURL(link).WantSubject("staff:alice")
}

func (s *site) unsentForm(t *testing.T) {
	tab := withPassword(chrome.NewWindow(t).Open(s.wiki("/form")), "alice")
	other := tab.NewTab().Open(s.login("/logout")).Click("Sign out")
	tab.Submit("text", "an hour's work").Want(http.StatusUnauthorized, "The form was not sent")
	if s.start == nil {
		tab.Inspect("unsent-form")
	}
	const again = "2. Send the form again"
	tab.Click(again).Want(http.StatusUnauthorized, again)

	other.Open(chrome.Eval[string](tab, `document.querySelector("a[target=_blank]").href`))
	withPassword(other, "alice").Want(http.StatusOK, "You are signed in")
	tab.Click(again).Want(http.StatusOK, fmt.Sprintf("POST /save?id=4: an hour's work, %d from %s", 3<<20, s.wiki("")))
	if s.start == nil {
		tab.Open(other.URL).Inspect("signed-in")
	}
}

func (s *site) foreignForm(t *testing.T) {
	tab := withPassword(chrome.New(t).Open(s.wiki("/")), "alice")
	tab.Open(s.elsewhere()).Post(s.wiki("/save"), url.Values{"text": {"forged"}}).
		Want(http.StatusUnauthorized, "another site").WantNo("Send the form again")
}

func (s *site) crossOrigin(t *testing.T) {
	s.app.Mux.HandleFunc("/api", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
		w.Header().Set("Access-Control-Allow-Methods", "PUT")
		w.Header().Set("Access-Control-Allow-Headers", "Authorization")
		_, _ = io.WriteString(w, r.Header.Get("X-User-Sub"))
	})
	call := func(tab *chrome.Tab, token string) string {
		return chrome.Eval[string](tab, fmt.Sprintf(`fetch(%q, {method: "PUT", headers: {Authorization: "Bearer %s"}})
			.then(async reply => reply.status + " " + await reply.text(), () => "blocked")`, s.wiki("/api"), token))
	}
	token := s.Run("token", "create", "--subject", "staff:alice", "--name", "page", "--scope", "app:wiki")
	tab := chrome.New(t).Open(s.mail("/open/"))
	if got := call(tab, token); got != "200 staff:alice" {
		t.Errorf("with a token: %s", got)
	}
	if got := call(tab, "none"); !strings.HasPrefix(got, "401 ") || !strings.Contains(got, "not_signed_in") {
		t.Errorf("with no token: %s", got)
	}
	if got := call(tab.Open(s.elsewhere()), token); got != "blocked" {
		t.Errorf("from an origin that is not listed: %s", got)
	}
}
