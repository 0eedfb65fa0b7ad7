package host_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/foyer-auth/foyer/host"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

const (
	password = "correct horse battery"
	hash     = "$2y$04$YwaHYiIFE1d..JN5iCFUPek7gbD8zto0Xf4ozp7.LrROFuDgrAK86"
	config   = `
plugins: {dir: .}
trusted_proxies: [192.0.2.1]
environments:
  prod:
    url: http://localhost/auth
    factors: {totp: true}
    providers:
      staff: {plugin: local, config: {users: "carol:` + hash + `\ndave:` + hash + `"}}
    apps:
      app:
        url: http://localhost
        secret: a secret for signatures
        allow: {signed_in: true}
        public: [/open]
        rules: [{path: /api/admin, require: "app-admin:use"}, {path: /pay, second_factor: true}]
`
)

type lockedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lockedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func start(t *testing.T) (*host.Host, *lockedLog) {
	t.Helper()
	dir := t.TempDir()
	build := exec.Command("go", "build", "-ldflags=-s -w", "-o", dir, "../plugins/local/cmd/foyer-provider-local")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	path := filepath.Join(dir, "foyer.yaml")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	log := &lockedLog{}
	foyer, err := host.New(t.Context(), host.Options{ConfigFile: path, Logger: slog.New(slog.NewTextHandler(log, nil))})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = foyer.Close() })
	return foyer, log
}

func signIn(t *testing.T, foyer *host.Host, name string) *http.Cookie {
	t.Helper()
	w := httptest.NewRecorder()
	r := httptest.NewRequest(http.MethodPost, "http://localhost/auth/api/v1/login",
		strings.NewReader(`{"username": "`+name+`", "password": "`+password+`"}`))
	r.Header.Set("Content-Type", "application/json")
	foyer.Handler().ServeHTTP(w, r)
	cookie, err := http.ParseSetCookie(w.Header().Get("Set-Cookie"))
	if err != nil {
		t.Fatalf("%d %s", w.Code, w.Body)
	}
	return cookie
}

func request(url string, cookie *http.Cookie) *http.Request {
	r := httptest.NewRequest(http.MethodGet, url, nil)
	if cookie != nil {
		r.AddCookie(cookie)
	}
	return r
}

func TestNewReturnsAnErrorThatNamesTheCause(t *testing.T) {
	path := filepath.Join(t.TempDir(), "foyer.yaml")
	for text, want := range map[string]string{
		"lisen: x": `"listen"`,
		"data_dir: foyer.yaml\nenvironments: {a: {url: 'http://localhost'}}": "data_dir",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := host.New(t.Context(), host.Options{ConfigFile: path}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestAnEmbeddedHost(t *testing.T) {
	foyer, log := start(t)
	if _, err := foyer.SoleAccount(t.Context(), ""); !errors.Is(err, host.ErrNoAccount) {
		t.Errorf("with no account: %v", err)
	}
	carol := signIn(t, foyer, "carol")

	t.Run("finds the sole account", func(t *testing.T) {
		if id, err := foyer.SoleAccount(t.Context(), "prod"); id.Subject != "staff:carol" {
			t.Errorf("with one: %+v, %v", id, err)
		}
		signIn(t, foyer, "dave")
		if _, err := foyer.SoleAccount(t.Context(), ""); !errors.Is(err, host.ErrSeveralAccounts) {
			t.Errorf("with two: %v", err)
		}
	})

	t.Run("validates as the gateway does", func(t *testing.T) {
		if id, err := foyer.Validate(request("http://localhost/", carol)); id.Subject != "staff:carol" {
			t.Errorf("got %+v, %v", id, err)
		}
		for r, want := range map[*http.Request]error{
			request("http://localhost/", nil):            host.ErrNotSignedIn,
			request("http://localhost/open", nil):        host.ErrNotSignedIn,
			request("http://localhost/api/admin", carol): host.ErrDenied,
			request("http://other.localhost/", carol):    host.ErrDenied,
		} {
			if _, err := foyer.Validate(r); !errors.Is(err, want) {
				t.Errorf("%s: %v, want %v", r.URL, err, want)
			}
		}
	})

	t.Run("judges the whole path below a stripped prefix", func(t *testing.T) {
		handler := http.StripPrefix("/api", foyer.RequireLogin(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
		for r, want := range map[*http.Request]int{
			request("http://localhost/api/other", carol): http.StatusOK,
			request("http://localhost/api/admin", carol): http.StatusForbidden,
			request("http://localhost/api/open", nil):    http.StatusUnauthorized,
		} {
			w := httptest.NewRecorder()
			if handler.ServeHTTP(w, r); w.Code != want {
				t.Errorf("%s: %d, want %d", r.URL, w.Code, want)
			}
		}
	})

	t.Run("steps up", func(t *testing.T) {
		r := request("http://localhost/pay?a=1", carol)
		if _, err := foyer.Validate(r); !errors.Is(err, host.ErrSecondFactorRequired) || !errors.Is(err, host.ErrNotSignedIn) {
			t.Errorf("got %v", err)
		}
		r.Header.Set("Accept", "text/html")
		w := httptest.NewRecorder()
		foyer.RequireLogin(http.NotFoundHandler()).ServeHTTP(w, r)
		if want := "http://localhost/auth/account/second-factor?factor=true&next=" + url.QueryEscape(r.URL.String()); w.Header().
			Get("Location") != want {
			t.Errorf("got %d %v", w.Code, w.Header())
		}
	})

	t.Run("ends a request whose session ends, through stacked middleware", func(t *testing.T) {
		dave := signIn(t, foyer, "dave")
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		w := httptest.NewRecorder()
		foyer.RequireLogin(foyer.RequireCSRF(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			logout := request("http://localhost/_foyer/logout", dave)
			logout.Method = http.MethodPost
			logout.Header.Set("X-CSRF-Token", foyer.CSRFToken(r))
			foyer.Handler().ServeHTTP(httptest.NewRecorder(), logout)
			<-r.Context().Done()
		}))).ServeHTTP(w, request("http://localhost/", dave).WithContext(ctx))
		if w.Code != http.StatusUnauthorized {
			t.Errorf("got %d", w.Code)
		}
	})

	t.Run("allocates nothing for a cached check", func(t *testing.T) {
		r := request("http://localhost/_foyer/check/nginx", carol)
		r.Header.Set("X-Original-URL", "http://localhost/page?a=1")
		r.Header.Set("X-Original-Method", http.MethodGet)
		w := httptest.NewRecorder()
		allocations := testing.AllocsPerRun(2000, func() { foyer.Handler().ServeHTTP(w, r) })
		if w.Header().Get("X-User-Sig") == "" || allocations > 0 {
			t.Errorf("%v allocations, for %v", allocations, w.Header())
		}
	})

	t.Run("leaves no process", func(t *testing.T) {
		if err := foyer.Close(); err != nil {
			t.Fatal(err)
		}
		started := regexp.MustCompile(`plugin started.* pid=(\d+)`).FindStringSubmatch(log.text.String())
		if started == nil {
			t.Fatalf("no plugin started:\n%s", &log.text)
		}
		pid, _ := strconv.Atoi(started[1])
		if process, err := os.FindProcess(pid); err == nil && process.Signal(syscall.Signal(0)) == nil {
			t.Errorf("the plugin, %d, still runs", pid)
		}
	})
}
