package gateway_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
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
func embed(t *testing.T, p protocol, path string, app http.HandlerFunc) (disable func(), send func() (int, http.Header, io.Reader)) {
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
	return disable, func() (int, http.Header, io.Reader) {
		reply, err := client.RoundTrip(request)
		nodetest.Must(t, err)
		t.Cleanup(func() { _ = reply.Body.Close() })
		return reply.StatusCode, reply.Header, reply.Body
	}
}

func TestAnEmbeddedReplyIsBrokenOffWhenItsAccessEnds(t *testing.T) {
	t.Parallel()
	for name, rest := range map[string]http.HandlerFunc{
		"waits for its context": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"renews its deadline": func(w http.ResponseWriter, r *http.Request) {
			<-r.Context().Done()
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Minute))
		},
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
					_, _, reply := send()
					disable()
					receive(t, returned)
					if _, err := io.ReadAll(reply); err == nil {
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
	_, header, reply := send()
	if body, err := io.ReadAll(reply); string(body) != "late" || header.Get("Cache-Control") != "private, no-cache" {
		t.Errorf("got %q, %v, %v", body, err, header)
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
	status, _, reply := send()
	if body, err := io.ReadAll(reply); status != http.StatusUnauthorized || !json.Valid(body) {
		t.Errorf("got %d %q, %v", status, body, err)
	}
}

func TestAHijackedConnectionClosesWhenItsAccessEndsEvenAfterTheHandler(t *testing.T) {
	t.Parallel()
	hijacked := make(chan net.Conn, 1)
	disable, send := embed(t, http1, "/", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := w.(http.Hijacker).Hijack()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
		hijacked <- conn.(*net.TCPConn)
	})
	_, _, reply := send()
	_, _ = io.WriteString(receive(t, hijacked), "open\n")
	body := bufio.NewReader(reply)
	_, err := body.ReadString('\n')
	nodetest.Must(t, err)
	disable()
	_, err = io.ReadAll(body)
	nodetest.Must(t, err)
}

// wrappingListener hides its sockets, as one that limits connections does.
type wrappingListener struct{ net.Listener }

func (l wrappingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return struct{ net.Conn }{conn}, err
}

func TestAHijackedConnectionOfAWrappingListenerClosesToo(t *testing.T) {
	t.Parallel()
	n, returned := nodetest.New(t), make(chan net.Conn, 1)
	front := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var conn net.Conn
		app := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { conn, _, _ = w.(http.Hijacker).Hijack() })
		wiki, req := n.Env().App("wiki"), access.Request{Method: r.Method, Path: "/", Header: r.Header}
		n.Gateway.ServeEmbedded(w, r, app, wiki, req, n.Gateway.Authorize(r.Context(), wiki, req))
		returned <- conn
	}))
	front.Listener = wrappingListener{front.Listener}
	front.Start()
	defer front.Close()
	conn, err := net.Dial("tcp", front.Listener.Addr().String())
	nodetest.Must(t, err)
	defer conn.Close()
	request := httptest.NewRequest(http.MethodGet, "/", nil)
	request.Header = n.SignIn("corp:alice").Token().Header
	nodetest.Must(t, request.Write(conn))
	defer receive(t, returned).Close()
	nodetest.Must(t, errors.Join(n.Operator().Disable(t.Context(), "corp:alice"), conn.SetReadDeadline(time.Now().Add(20*time.Second))))
	_, err = io.ReadAll(conn)
	nodetest.Must(t, err)
}
