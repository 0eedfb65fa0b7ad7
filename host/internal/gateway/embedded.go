package gateway

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// refusalTime is how long a handler whose access has ended has to return, so that the visitor can be told why.
const refusalTime = 2 * time.Second

// ServeEmbedded passes an allowed request to an embedding app's handler. As in the proxy, the
// reply gets the app's cache_control, and ends when its access does.
func (g *Gateway) ServeEmbedded(
	w http.ResponseWriter, r *http.Request, next http.Handler, app *live.App, req access.Request, decision Decision,
) {
	req.Header = req.Header.Clone() // the watch reads it, and the handler may change it
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	// The watch has its own context, because a hijacked connection may outlive the handler.
	watching, stopWatching := context.WithCancel(context.Background())
	e := &embeddedReply{ResponseWriter: w, stopWatching: stopWatching}
	e.open = openRequest{Gateway: g, app: app, req: req, decision: decision, mustEnd: e.isOver, cancel: func(cause error) {
		e.end(cause)
		cancel(cause)
	}}
	e.open.startWatch(watching)
	defer e.finish()

	outerHeader := maps.Clone(w.Header())
	next.ServeHTTP(e, r.WithContext(ctx))

	e.finish()
	switch {
	case e.ended == nil && !e.begun:
		e.open.addCacheControl(w.Header())
	case !e.begun:
		clear(w.Header())
		maps.Copy(w.Header(), outerHeader)
		g.refuseAndClose(w, r, app, e.ended)
	case e.mustAbort && r.Context().Value(http.ServerContextKey) != nil:
		panic(http.ErrAbortHandler) // or the part that was sent would look like a whole reply
	}
}

// embeddedReply is the writer of an embedding app's handler. It has the optional methods of the
// writers of net/http, since handlers ask for those by type assertion.
type embeddedReply struct {
	http.ResponseWriter
	open         openRequest
	stopWatching context.CancelFunc

	mu              sync.Mutex
	begun, finished bool
	hijacked        net.Conn
	// ended says why the reply was ended from outside.
	ended error
	// mustAbort is set if the writer has no deadlines by which to break the reply off.
	mustAbort bool
}

var errShuttingDown = fault.ErrUnavailable.Because("Foyer is shutting down")

func (e *embeddedReply) end(cause error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.hijacked != nil {
		_ = e.hijacked.Close()
	}
	if e.hijacked != nil || e.finished {
		return
	}
	e.ended = cmp.Or[error](cause, errShuttingDown)
	controller := http.NewResponseController(e.ResponseWriter)
	_ = controller.SetReadDeadline(time.Now())
	if e.begun {
		e.breakOff()
	} else {
		_ = controller.SetWriteDeadline(time.Now().Add(refusalTime))
	}
}

// finish must be called before the handler returns, after which its writer may not be used.
func (e *embeddedReply) finish() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ended != nil && e.begun {
		e.breakOff() // the handler may have set a later deadline
	}
	e.finished = true
	if !e.isOpen() {
		e.open.watchTimer.Stop()
		e.stopWatching()
	}
}

func (e *embeddedReply) breakOff() {
	e.mustAbort = errors.Is(http.NewResponseController(e.ResponseWriter).SetWriteDeadline(time.Now()), http.ErrNotSupported)
}

func (e *embeddedReply) isOver() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.finished && !e.isOpen()
}

// begin comes before anything is sent, and fails once the reply has been ended.
func (e *embeddedReply) begin() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ended == nil && !e.begun {
		e.begun = true
		e.open.addCacheControl(e.Header())
		if isEventStream(e.Header()) {
			e.open.markEndless()
		}
	}
	return e.ended
}

func (e *embeddedReply) Unwrap() http.ResponseWriter { return e.ResponseWriter }

func (e *embeddedReply) WriteHeader(status int) {
	if status < http.StatusOK || e.begin() == nil {
		e.ResponseWriter.WriteHeader(status)
	}
}

func (e *embeddedReply) Write(p []byte) (int, error) {
	if err := e.begin(); err != nil {
		return 0, err
	}
	return e.ResponseWriter.Write(p)
}

func (e *embeddedReply) WriteString(s string) (int, error) { return e.Write([]byte(s)) }

// ReadFrom goes through Write, so that a download stops even where there are no deadlines.
func (e *embeddedReply) ReadFrom(source io.Reader) (int64, error) {
	buffer := e.open.proxy.buffers.Get()
	defer e.open.proxy.buffers.Put(buffer)
	return io.CopyBuffer(struct{ io.Writer }{e}, source, buffer)
}

func (e *embeddedReply) Flush() { _ = e.FlushError() }

func (e *embeddedReply) FlushError() error {
	if err := e.begin(); err != nil {
		return err
	}
	return http.NewResponseController(e.ResponseWriter).Flush()
}

func (e *embeddedReply) Push(target string, options *http.PushOptions) error {
	if pusher, ok := e.ResponseWriter.(http.Pusher); ok {
		return pusher.Push(target, options)
	}
	return http.ErrNotSupported
}

func (e *embeddedReply) CloseNotify() <-chan bool {
	if notifier, ok := e.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	return nil
}

func (e *embeddedReply) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ended != nil {
		return nil, nil, e.ended
	}
	conn, buffered, err := http.NewResponseController(e.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	if _, canBeAsked := socketOf(conn).(syscall.Conn); !canBeAsked {
		conn = &watchedConn{Conn: conn}
	}
	e.begun, e.hijacked = true, conn
	e.open.markEndless()
	return conn, buffered, nil
}

// watchedConn notes its closing. It is only for a connection that a listener has wrapped, as it hides the type from the app.
type watchedConn struct {
	net.Conn
	closed atomic.Bool
}

func (c *watchedConn) Close() error {
	c.closed.Store(true)
	return c.Conn.Close()
}

// isOpen reports whether the connection was hijacked, and is still open.
func (e *embeddedReply) isOpen() bool {
	if watched, ok := e.hijacked.(*watchedConn); ok {
		return !watched.closed.Load()
	}
	socket, ok := socketOf(e.hijacked).(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	return err == nil && raw.Control(func(uintptr) {}) == nil
}
