package rig

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"
)

// Seen is a request as an App received it.
type Seen struct {
	Method string
	Host   string
	URI    string
	Header http.Header
}

// App is an upstream that answers with the request that it saw, as JSON. Tests
// add other routes to Mux.
type App struct {
	URL string
	Mux *http.ServeMux
}

// NewApp starts an app.
func NewApp(t testing.TB) *App {
	app := &App{Mux: http.NewServeMux()}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The mux would redirect the odd paths that tests want to see.
		if handler, pattern := app.Mux.Handler(r); pattern != "" {
			handler.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_ = json.NewEncoder(w).Encode(Seen{Method: r.Method, Host: r.Host, URI: r.RequestURI, Header: r.Header})
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	app.URL = server.URL
	return app
}

// Seen decodes an App's reply.
func (r Reply) Seen() Seen {
	r.t.Helper()
	return JSON[Seen](r)
}

// WantSubject fails the test unless an App saw the request as someone's.
func (r Reply) WantSubject(subject string) Seen {
	r.t.Helper()
	seen := r.Seen()
	if got := seen.Header.Get("X-User-Sub"); got != subject {
		r.t.Fatalf("the app saw %q, want %q", got, subject)
	}
	return seen
}
