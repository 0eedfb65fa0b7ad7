package gateway_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

func TestCacheControlIsAddedOnlyWhereASignInIsNeededAndTheAppIsSilent(t *testing.T) {
	n := withApp(t, func(w http.ResponseWriter, r *http.Request) {
		maps.Copy(w.Header(), r.URL.Query())
	}, "#wiki", `public: [/open/]
        public_networks: [192.0.2.9]
        rules: [{path: /open/own, allow: {signed_in: true}}]
        #wiki`)
	alice := n.SignIn("corp:alice").Token()
	want := func(path, want string) {
		t.Helper()
		if got := fmt.Sprint(alice.Get(nodetest.Wiki + path).Want(200).Header["Cache-Control"]); got != want {
			t.Errorf("%s has %s, want %s", path, got, want)
		}
	}
	want("/", "[private, no-cache]")
	want("/open/own", "[private, no-cache]")
	want("/open/a", "[]")
	want("/?Cache-Control=max-age%3D5", "[max-age=5]")
	want("/?Expires=0", "[]")
	n.Reconfigure("#wiki", "cache_control: no-store")
	want("/", "[no-store]")
	alice.Address = "192.0.2.9"
	want("/", "[]")
	n.Reconfigure("no-store", `""`)
	want("/open/own", "[]")
}

func earlyHints(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusEarlyHints) }

func TestAnHTTP10VisitorGetsNoInterimReply(t *testing.T) {
	n := withApp(t, earlyHints, "#wiki", "public: [/]")
	// rawRequest ends this line with its own version, so that goes in a header.
	for start, want := range map[string]int{"GET /": 103, "GET / HTTP/1.0\r\nX-Version:": 200} {
		if status, _ := readReply(t, rawRequest(t, n, start)); status != want {
			t.Errorf("%q got %d", start, status)
		}
	}
}

func TestAnHTTP10VisitorCanTellACutReplyFromAWholeOne(t *testing.T) {
	n := withApp(t, func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		if r.URL.Path == "/cut" {
			panic(http.ErrAbortHandler)
		}
	}, "#wiki", "public: [/]")
	for _, path := range []string{"/cut", "/whole"} {
		if _, err := io.ReadAll(rawRequest(t, n, "GET "+path+" HTTP/1.0\r\nX-Version:")); (err != nil) != (path == "/cut") {
			t.Errorf("%s ended with %v", path, err)
		}
	}
}

func TestAnEmbeddersHeadersAndTraceOutlastTheProxy(t *testing.T) {
	n := withApp(t, earlyHints, "#wiki", "public: [/]")
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Outer", "kept")
		trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { w.Header().Set("X-Traced", "yes") }}
		r.Host = "wiki.localhost"
		n.ServeHTTP(w, r.WithContext(httptrace.WithClientTrace(r.Context(), trace)))
	}))
	defer front.Close()
	reply, err := front.Client().Get(front.URL)
	nodetest.Must(t, err)
	defer reply.Body.Close()
	if reply.Header.Get("X-Outer") != "kept" || reply.Header.Get("X-Traced") != "yes" {
		t.Errorf("got %v", reply.Header)
	}
}

func TestAWebSocketReachesAnAppThatPrefersHTTP2(t *testing.T) {
	app := httptest.NewUnstartedServer(rawApp(func(conn net.Conn, messages io.Reader) {
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		all, _ := io.ReadAll(messages)
		_, _ = conn.Write(all)
	}))
	app.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	app.StartTLS()
	defer app.Close()
	n := nodetest.New(t, "builtin:whoami", http2TLS.upstreamKeys(app, app.Listener.Addr().String()), "#wiki", "public: [/]")
	conn := rawRequest(t, n, "GET /", "Connection: Upgrade", "Upgrade: websocket")
	replies := bufio.NewReader(conn)
	_, _ = replies.Peek(1)
	_, _ = io.WriteString(conn, "after a half-close")
	nodetest.Must(t, conn.(*net.TCPConn).CloseWrite())
	if got, _ := io.ReadAll(replies); !strings.HasSuffix(string(got), "\r\n\r\nafter a half-close") {
		t.Errorf("got %s", got)
	}
}
