package gateway_test

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

// plainWriter is the writer of a middleware that hides deadlines.
type plainWriter struct {
	http.ResponseWriter
	http.Flusher
}

// embed serves a handler as the middleware does, and starts alice's request to it.
func embed(t *testing.T, p protocol, path string, app http.HandlerFunc) (disable func(), send func() (*http.Response, error)) {
	n := nodetest.New(t)
	front, client := p.serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		wiki, req := n.Live.Current().App("wiki.localhost"), access.Request{Method: r.Method, Path: "/", Header: r.Header}
		if r.URL.Path == "/plain" {
			w = plainWriter{w, w.(http.Flusher)}
		}
		n.Gateway.ServeEmbedded(w, r, app, wiki, req, n.Gateway.Authorize(r.Context(), wiki, req))
	}))
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, front.URL+path, nil)
	nodetest.Must(t, err)
	request.Header = n.SignIn("corp:alice").Token().Header
	disable = func() {
		if err := n.Operator().Disable(ctx, "corp:alice"); err != nil {
			t.Error(err)
		}
	}
	return disable, func() (*http.Response, error) { return client.RoundTrip(request) }
}

func TestAnEmbeddedReplyIsBrokenOffWhenItsAccessEnds(t *testing.T) {
	t.Parallel()
	for name, rest := range map[string]http.HandlerFunc{
		"waits for its context": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"only writes": func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.Copy(w, readerFunc(func([]byte) (int, error) {
				time.Sleep(time.Millisecond)
				return 1, nil
			}))
		},
	} {
		for _, path := range []string{"/", "/plain"} {
			for _, p := range []protocol{http1, h2c} {
				t.Run(name+", "+p.name+path, func(t *testing.T) {
					t.Parallel()
					returned := make(chan struct{})
					disable, send := embed(t, p, path, func(w http.ResponseWriter, r *http.Request) {
						defer close(returned)
						clear(r.Header)
						w.(http.Flusher).Flush()
						rest(w, r)
					})
					reply, err := send()
					nodetest.Must(t, err)
					defer reply.Body.Close()
					disable()
					receive(t, returned)
					if _, err := io.ReadAll(reply.Body); err == nil {
						t.Error("the reply looks whole")
					}
				})
			}
		}
	}
}

func TestAnEmbeddedReplyGoesOnWhileItsAccessHolds(t *testing.T) {
	t.Parallel()
	_, send := embed(t, http1, "/", func(w http.ResponseWriter, r *http.Request) {
		clear(r.Header)
		time.Sleep(1500 * time.Millisecond) // until it is watched
		_, _ = io.WriteString(w, "late")
	})
	reply, err := send()
	nodetest.Must(t, err)
	defer reply.Body.Close()
	if body, err := io.ReadAll(reply.Body); string(body) != "late" || reply.Header.Get("Cache-Control") != "private, no-cache" {
		t.Errorf("got %q, %v, %v", body, err, reply.Header)
	}
}

func TestAnEmbeddedLongPollIsRefusedWhenItsAccessEnds(t *testing.T) {
	t.Parallel()
	var disable func()
	disable, send := embed(t, http1, "/", func(w http.ResponseWriter, r *http.Request) {
		disable()
		<-r.Context().Done()
		w.Header().Set("Content-Length", "6")
		_, _ = io.WriteString(w, "secret")
	})
	reply, err := send()
	nodetest.Must(t, err)
	defer reply.Body.Close()
	if body, err := io.ReadAll(reply.Body); reply.StatusCode != http.StatusUnauthorized || !json.Valid(body) {
		t.Errorf("got %d %q, %v", reply.StatusCode, body, err)
	}
}

func TestAHijackedConnectionClosesWhenItsAccessEndsEvenAfterTheHandler(t *testing.T) {
	t.Parallel()
	hijacked := make(chan net.Conn, 1)
	disable, send := embed(t, http1, "/", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := w.(http.Hijacker).Hijack()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
		hijacked <- conn
	})
	reply, err := send()
	nodetest.Must(t, err)
	defer reply.Body.Close()
	_, _ = io.WriteString(receive(t, hijacked), "open\n")
	body := bufio.NewReader(reply.Body)
	_, err = body.ReadString('\n')
	nodetest.Must(t, err)
	disable()
	_, err = io.ReadAll(body)
	nodetest.Must(t, err)
}
