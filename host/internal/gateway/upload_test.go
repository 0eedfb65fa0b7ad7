package gateway_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

// withPublicApp starts a node whose wiki is open to all, and proxied to a handler that speaks a protocol.
func withPublicApp(t *testing.T, p protocol, app http.HandlerFunc) *nodetest.Node {
	server, _ := p.serve(t, app)
	return nodetest.New(t, "builtin:whoami", p.upstreamKeys(server, server.Listener.Addr().String()), "#wiki", "public: [/]")
}

// rawApp hands a function the connection as soon as a request's headers have come.
func rawApp(serve func(conn net.Conn, upload io.Reader)) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		conn, buffered, err := http.NewResponseController(w).Hijack()
		if err != nil {
			panic(err)
		}
		defer conn.Close()
		serve(conn, buffered)
	}
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(20 * time.Second):
		t.Fatal("nothing happened")
		panic("unreachable")
	}
}

func TestAnAppThatHasFinishedItsReplyStillGetsTheWholeUpload(t *testing.T) {
	t.Parallel()
	const size = 8 << 20
	for name, reply := range map[string]string{
		"no body":      "204 No Content\r\n\r\n",
		"with length":  "202 Accepted\r\nContent-Length: 2\r\n\r\nok",
		"then closing": "202 Accepted\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok",
		"chunked":      "202 Accepted\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n",
	} {
		for _, p := range []protocol{http1, http1TLS} {
			t.Run(name+", "+p.name, func(t *testing.T) {
				t.Parallel()
				arrived := make(chan int64, 1)
				conn := rawRequest(t, withPublicApp(t, p, rawApp(func(conn net.Conn, upload io.Reader) {
					_, _ = io.WriteString(conn, "HTTP/1.1 "+reply)
					count, _ := io.CopyN(io.Discard, upload, size)
					arrived <- count
				})), "PUT /", fmt.Sprint("Content-Length: ", size))
				got, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // closing would wait for its end
				nodetest.Must(t, err)
				if got.Close != strings.Contains(reply, "close") {
					t.Error("a client that reads Connection: close may stop sending")
				}
				time.Sleep(200 * time.Millisecond) // the transport gives an upload 50 ms
				_, err = conn.Write(make([]byte, size))
				nodetest.Must(t, err)
				nodetest.Must(t, conn.(*net.TCPConn).CloseWrite())
				if count := receive(t, arrived); count != size {
					t.Errorf("the app got %d bytes", count)
				}
			})
		}
	}
}

func TestAnAppThatAnswersExpectWithItsReplyGetsTheUpload(t *testing.T) {
	t.Parallel()
	conn := rawRequest(t, withPublicApp(t, http1, rawApp(func(conn net.Conn, upload io.Reader) {
		_, _ = io.WriteString(conn, "HTTP/1.0 200 OK\r\n\r\n")
		_, _ = io.CopyN(conn, upload, 4)
	})), "PUT /", "Content-Length: 4", "Expect: 100-continue")
	replies := bufio.NewReader(conn)
	if line, _ := replies.ReadString('\n'); !strings.Contains(line, "100") {
		t.Fatalf("got %q", line)
	}
	_, _ = io.WriteString(conn, "body")
	if rest, _ := io.ReadAll(replies); !bytes.Contains(rest, []byte("body")) {
		t.Errorf("got %q", rest)
	}
}

func TestAVisitorWhoExpectsToContinueHearsARefusalFirst(t *testing.T) {
	t.Parallel()
	n := withPublicApp(t, http1, func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, r.Header.Get("Expect"), http.StatusConflict)
	})
	conn := rawRequest(t, n, "PUT /", "Content-Length: 4", "Expect: 100-continue")
	if status, body := readReply(t, conn); status != 409 || body != "100-continue\n" {
		t.Errorf("got %d %q", status, body)
	}
}

func TestARefusalArrivesThoughTheAppClosesOnTheUpload(t *testing.T) {
	t.Parallel()
	n := withPublicApp(t, http1, rawApp(func(conn net.Conn, upload io.Reader) {
		_, _ = io.CopyN(io.Discard, upload, 100<<10)
		_, _ = io.WriteString(conn, "HTTP/1.1 413 Too Large\r\nContent-Length: 9000\r\n\r\n"+strings.Repeat("x", 9000))
	}))
	for range 50 {
		n.Browser("nobody").Do(http.MethodPut, nodetest.Wiki, strings.Repeat("x", 4<<20)).Want(413, strings.Repeat("x", 9000))
	}
}

func TestTheRestOfARefusedUploadIsNotTakenForARequest(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusForbidden, http.StatusOK} {
		conn := rawRequest(t, withPublicApp(t, http1, rawApp(func(conn net.Conn, _ io.Reader) {
			_, _ = fmt.Fprintf(conn, "HTTP/1.1 %d Done\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", status)
		})), "PUT /", "Transfer-Encoding: chunked")
		_, _ = io.WriteString(conn, "ff\r\nx")
		if got, _ := readReply(t, conn); got != status {
			t.Fatalf("got %d", got)
		}
		_, _ = io.WriteString(conn, "GET /_foyer/healthz HTTP/1.1\r\nHost: wiki.localhost\r\n\r\n")
		if rest, err := io.ReadAll(conn); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("after %d the connection stayed open: %q, %v", status, rest, err)
		}
	}
}

// pausedUpload sends one byte of an upload and no more, and returns the reply's status and its body or error.
func pausedUpload(t *testing.T, visitor protocol, n *nodetest.Node) string {
	front, client := visitor.serve(t, n)
	rest, never := io.Pipe()
	defer never.Close()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPut, front.URL, io.MultiReader(strings.NewReader("x"), rest))
	nodetest.Must(t, err)
	request.Host = "wiki.localhost"
	result := make(chan string, 1)
	go func() {
		reply, err := client.RoundTrip(request)
		if err != nil {
			result <- err.Error()
			return
		}
		defer reply.Body.Close()
		body, err := io.ReadAll(reply.Body)
		if err != nil {
			body = []byte("broken")
		}
		result <- fmt.Sprintf("%d %.2s", reply.StatusCode, body)
	}()
	return receive(t, result)
}

// abort breaks an exchange off at once. After a mere panic, an HTTP/1 server waits for the upload.
func abort(w http.ResponseWriter) {
	if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
		_ = conn.Close()
	}
	panic(http.ErrAbortHandler)
}

func TestAVisitorWhoHasPausedHearsAtOnceHowTheAppEnded(t *testing.T) {
	t.Parallel()
	for want, end := range map[string]func(w http.ResponseWriter){
		"200 ok": func(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush(); _, _ = io.WriteString(w, "ok") },
		"200 br": func(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush(); abort(w) },
		`502 {"`: abort,
	} {
		for _, visitor := range []protocol{http1, h2c} {
			for _, app := range []protocol{http1, h2c} {
				t.Run(want+", "+visitor.name+" to "+app.name, func(t *testing.T) {
					t.Parallel()
					n := withPublicApp(t, app, func(w http.ResponseWriter, r *http.Request) {
						_ = http.NewResponseController(w).EnableFullDuplex()
						_, _ = r.Body.Read(make([]byte, 1))
						end(w)
					})
					if got := pausedUpload(t, visitor, n); got != want {
						t.Errorf("got %q", got)
					}
				})
			}
		}
	}
}

func TestAnHTTP2AppThatRefusesAndGoesOnReadingGetsAnError(t *testing.T) {
	t.Parallel()
	failure := make(chan error, 1)
	got := pausedUpload(t, http1, withPublicApp(t, h2c, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusConflict)
		_ = http.NewResponseController(w).Flush()
		_, err := io.ReadAll(r.Body)
		failure <- err
	}))
	if err := receive(t, failure); err == nil || got != "409 br" {
		t.Errorf("the app got %v, and the visitor %q", err, got)
	}
}

func TestAnHTTP2AppsSlowRefusalArrivesWhole(t *testing.T) {
	t.Parallel()
	got := pausedUpload(t, http1, withPublicApp(t, h2c, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusConflict)
		for range 6 {
			_, _ = io.WriteString(w, "no")
			_ = http.NewResponseController(w).Flush()
			time.Sleep(time.Second)
		}
	}))
	if got != "409 no" {
		t.Errorf("got %q", got)
	}
}

func TestAConnectionOutlastsAnUploadThatTheAppDidNotWant(t *testing.T) {
	t.Parallel()
	conn := rawRequest(t, withPublicApp(t, h2c, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok") }),
		"POST /", "Content-Length: 200000")
	readReply(t, conn)
	_, _ = io.WriteString(conn, strings.Repeat("x", 200_000)+"GET / HTTP/1.1\r\nHost: wiki.localhost\r\n\r\n")
	if status, body := readReply(t, conn); status != http.StatusOK {
		t.Errorf("got %d %q", status, body)
	}
}

// serveLateReader is an HTTP/2 app that completes its reply at once, which Go's server cannot, and takes
// more than the first window of an upload only after resume is closed. It returns how much it got.
func serveLateReader(conn net.Conn, resume <-chan struct{}) (got int) {
	const data, headers, reset, settings, windowUpdate, endStream, firstWindow = 0, 1, 3, 4, 8, 1, 65_535
	send := func(kind, flags, stream byte, payload ...byte) {
		_, _ = conn.Write(append([]byte{0, 0, byte(len(payload)), kind, flags, 0, 0, 0, stream}, payload...))
	}
	_, err := io.CopyN(io.Discard, conn, int64(len("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")))
	send(settings, 0, 0)
	for frame := make([]byte, 9); err == nil; {
		if _, err = io.ReadFull(conn, frame); err != nil || frame[3] == reset {
			break
		}
		size := int(frame[1])<<8 | int(frame[2])
		_, err = io.CopyN(io.Discard, conn, int64(size))
		switch frame[3] {
		case headers:
			send(headers, 4|endStream, 1, 0x88, 0x0f, 0x0d, 1, '0') // the whole reply: 200, with content-length: 0
		case data:
			if got += size; frame[4]&endStream != 0 {
				return got
			} else if got == firstWindow {
				<-resume
				send(windowUpdate, 0, 0, 0, 0xff, 0, 0)
				send(windowUpdate, 0, 1, 0, 0xff, 0, 0)
			}
		}
	}
	return got
}

func TestAnHTTP2AppGetsTheRestOfAnUploadAfterTheVisitorHasLeft(t *testing.T) {
	t.Parallel()
	const size = 70_000
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	nodetest.Must(t, err)
	defer listener.Close()
	resume, got := make(chan struct{}), make(chan int, 1)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			got <- serveLateReader(conn, resume)
		}
	}()
	n := nodetest.New(t, "builtin:whoami", "h2c://"+listener.Addr().String(), "#wiki", "public: [/]")
	conn := rawRequest(t, n, "PUT /", fmt.Sprint("Content-Length: ", size))
	_, _ = conn.Write(make([]byte, size))
	readReply(t, conn)
	_ = conn.Close()
	time.AfterFunc(200*time.Millisecond, func() { close(resume) }) // nothing shows when the proxy has noticed
	if received := receive(t, got); received != size {
		t.Errorf("the app got %d bytes", received)
	}
}

func TestAMalformedUploadIsAnErrorForTheAppAndTheVisitorsFault(t *testing.T) {
	t.Parallel()
	for _, early := range []bool{false, true} {
		began, failure := make(chan struct{}), make(chan error, 1)
		conn := rawRequest(t, withPublicApp(t, http1, func(w http.ResponseWriter, r *http.Request) {
			if controller := http.NewResponseController(w); early {
				_, _ = controller.EnableFullDuplex(), controller.Flush()
			}
			close(began)
			_, err := io.ReadAll(r.Body)
			failure <- err
		}), "PUT /", "Transfer-Encoding: chunked")
		receive(t, began)
		replies := bufio.NewReader(conn)
		if early {
			_, _ = replies.Peek(1)
		}
		_, _ = io.WriteString(conn, "1\r\nx\r\nzz\r\n")
		if err := receive(t, failure); err == nil {
			t.Error("the app saw a clean end")
		}
		if reply, _ := io.ReadAll(replies); !early && !bytes.HasPrefix(reply, []byte("HTTP/1.1 400")) {
			t.Errorf("got %s", reply)
		}
	}
}

func TestTrailersCannotSayWhatHeadersMayNot(t *testing.T) {
	t.Parallel()
	names := []string{"X-Sum", "X-User-Sub", "X_User_Sub", "X-Forwarded-For", "Cookie", "Authorization", "Host", "X-Http-Method-Override"}
	conn := rawRequest(t, withPublicApp(t, http1, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.ReadAll(r.Body)
		_, _ = fmt.Fprint(w, r.Trailer)
	}), "PUT /", "Transfer-Encoding: chunked", "Trailer: "+strings.Join(names, ", "))
	_, _ = io.WriteString(conn, "1\r\nx\r\n0\r\n"+strings.Join(names, ": a\r\n")+": a\r\nX-User-Email: a\r\n\r\n")
	if _, got := readReply(t, conn); got != "map[X-Sum:[a]]" {
		t.Errorf("the app got %s", got)
	}
}

func TestAnUpgradeDuringAnUploadIsRefused(t *testing.T) {
	t.Parallel()
	conn := rawRequest(t, withPublicApp(t, http1, rawApp(func(conn net.Conn, upload io.Reader) {
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(io.Discard, upload)
	})), "GET /", "Connection: Upgrade", "Upgrade: websocket", "Content-Length: 10")
	if status, _ := readReply(t, conn); status != 502 {
		t.Errorf("got %d", status)
	}
}
