package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
)

const (
	// continueTimeout is how long a visitor who expects 100 Continue waits for the app's.
	continueTimeout = time.Second
	// maxUploadPause is how long an upload may stand still once the app's reply is complete.
	maxUploadPause = 30 * time.Second
	// maxDeadlock is how long an exchange may stand still when each end may be waiting for the other.
	maxDeadlock = 5 * time.Second
)

var (
	errBadUpload     = fault.Invalid("", "The request's body is malformed, or was cut short.")
	errUploadDropped = errors.New("the app may still wait for an upload that has been stopped")
)

// upload carries a request's body to the app. A pipe lies between the two, because the transport
// expects Close to interrupt a Read, and an HTTP/1 visitor's body does not allow that.
//
// A goroutine copies from the visitor into the pipe until the body is received or broken. The
// transport reads from the pipe until the body is sent, or the upload is aborted.
type upload struct {
	request *proxiedRequest
	in      *http.Request
	// trailer is the outgoing request's. It gets its values when the body ends.
	trailer http.Header

	// mayContinue is nil unless the visitor expects 100 Continue, and is closed when the app has answered.
	mayContinue chan struct{}
	continued   bool
	fullDuplex  bool

	reader      *io.PipeReader
	writer      *io.PipeWriter
	startCopy   sync.Once
	copyStopped chan struct{}
	// stopped is closed when the transport has written all of the body that it will.
	stopped  chan struct{}
	stopOnce sync.Once
	// unbind detaches the upload from the request's context.
	unbind func() bool

	// received and sent say that the whole body has come from the visitor, and gone to the app.
	received, sent atomic.Bool
	// broken says that reading from the visitor has failed.
	broken atomic.Bool
	// repliedEarly says that the reply began before the whole body was sent.
	repliedEarly bool
	// unwanted says that the app has completed a successful reply, and has then taken no more.
	unwanted bool
	reads    atomic.Int64
	conn     atomic.Pointer[http1Conn]
}

// newUpload calls leave when the visitor does, unless the app may then still want the rest.
func newUpload(p *proxiedRequest, in *http.Request, leave context.CancelCauseFunc) *upload {
	u := &upload{request: p, in: in, copyStopped: make(chan struct{}), stopped: make(chan struct{})}
	u.reader, u.writer = io.Pipe()
	u.unbind = context.AfterFunc(in.Context(), func() {
		leave(context.Cause(in.Context()))
		u.abort()
	})
	// Otherwise net/http discards the unread part of the body when the reply begins.
	u.fullDuplex = http.NewResponseController(p.visitor).EnableFullDuplex() == nil
	return u
}

// attach makes the upload the body of the request to the app.
func (u *upload) attach(out *http.Request) {
	for name := range out.Trailer {
		if !mayBeTrailer(u.request.app, name) {
			delete(out.Trailer, name)
		}
	}
	if len(out.Trailer) > 0 && out.ContentLength < 0 {
		out.TransferEncoding = []string{"chunked"} // or the transport might start reading while it lists the trailers
	}
	if expect := out.Header["Expect"]; expect != nil {
		// The transport does not see this spelling. If it did, it would not send the body after an early reply that closes.
		delete(out.Header, "Expect")
		out.Header["expect"], u.mayContinue = expect, make(chan struct{})
	}
	out.Body, u.trailer = u, out.Trailer
}

// Read is for the transport.
func (u *upload) Read(p []byte) (int, error) {
	u.startCopy.Do(func() { go u.copyFromVisitor() })
	n, err := u.reader.Read(p)
	u.reads.Add(1)
	if errors.Is(err, io.EOF) {
		for name := range u.trailer {
			u.trailer[name] = u.in.Trailer[name]
		}
	}
	return n, err
}

// Close is for the transport.
func (u *upload) Close() error { return u.reader.Close() }

func (u *upload) copyFromVisitor() {
	defer close(u.copyStopped)
	buffers, deadlines := u.request.proxy.buffers, &u.request.deadlines
	// The first read has the server send 100 Continue, unless it has sent the app's answer.
	if u.mayContinue != nil {
		select {
		case <-u.mayContinue:
		case <-u.stopped:
			return
		case <-time.After(continueTimeout):
		}
	}
	buffer := buffers.Get()
	defer buffers.Put(buffer)
	for {
		deadlines.setReading(time.Now())
		n, err := u.in.Body.Read(buffer)
		deadlines.setReading(time.Time{})
		u.received.Store(err == io.EOF)
		u.broken.Store(err != nil && !u.received.Load())
		if n > 0 {
			if _, err := u.writer.Write(buffer[:n]); err != nil {
				return
			}
		}
		switch {
		case u.received.Load():
			_ = u.writer.Close()
			return
		case u.broken.Load():
			u.abort()
			return
		}
	}
}

func (u *upload) wroteRequest(info httptrace.WroteRequestInfo) {
	u.stopOnce.Do(func() {
		u.sent.Store(info.Err == nil)
		close(u.stopped)
	})
}

// awaitsContinue reports whether the visitor expects 100 Continue, and the app has not answered.
func (u *upload) awaitsContinue() bool { return u != nil && u.mayContinue != nil && !u.continued }

func (u *upload) letContinue() {
	u.continued = true
	close(u.mayContinue)
}

// replyBegins prepares for a reply that comes before the end of the upload.
func (u *upload) replyBegins(resp *http.Response) {
	u.repliedEarly = !u.sent.Load()
	// Some clients stop sending when they read this, so it is left out if the app may want the rest.
	if u.in.ProtoMajor == 1 && !u.received.Load() && (resp.Close || !u.fullDuplex || !u.outlivesReply(resp)) {
		u.request.visitor.Header().Set("Connection", "close")
	}
}

// isDropped reports whether the HTTP/2 transport has stopped sending, as it does at a status of
// 300 or more, without telling the app.
func (u *upload) isDropped(resp *http.Response) bool {
	return u != nil && resp.ProtoMajor == 2 && resp.StatusCode >= http.StatusMultipleChoices && !u.sent.Load()
}

// outlivesReply reports whether an app that has completed this reply may still want the rest of
// the upload. A gRPC call is over with its reply.
func (u *upload) outlivesReply(resp *http.Response) bool {
	return resp.StatusCode < http.StatusMultipleChoices && !isGRPC(resp.Header) && u.repliedEarly
}

// awaitEnd waits, after a complete reply, for the rest of the upload to reach the app.
func (u *upload) awaitEnd(resp *http.Response) {
	maxPause := maxUploadPause
	// A visitor who streams may be waiting for the reply's end, which is sent only when the handler
	// returns. An HTTP/2 app that wants no more says so, but an HTTP/1 app cannot.
	if resp.ProtoMajor == 1 && u.in.ContentLength < 0 && (u.in.ProtoMajor > 1 || resp.ContentLength < 0) {
		maxPause = maxDeadlock
	}
	u.unbind() // a visitor who has sent it all and has the reply may leave
	ticker := time.NewTicker(maxPause / 4)
	defer ticker.Stop()
	for reads, moved := u.reads.Load(), time.Now(); time.Since(moved) < maxPause; {
		select {
		case <-u.stopped:
			u.unwanted = !u.sent.Load() && !resp.Close
			if conn := u.conn.Load(); conn != nil && u.sent.Load() {
				conn.release(u, maxPause) // the last bytes may still be in the transport's buffer
			}
			return
		case <-ticker.C:
		}
		if now := u.reads.Load(); now != reads {
			reads, moved = now, time.Now()
		}
	}
	// An HTTP/2 app may take the reset that follows for a clean end, so the visitor must not see success.
	if resp.ProtoMajor == 2 {
		u.request.cancel(errUploadDropped)
	}
}

// abort stops the upload. Unless it was sent whole, the app gets an error.
func (u *upload) abort() {
	_ = u.Close()
	if conn := u.conn.Load(); conn != nil {
		conn.release(u, 0)
	}
}

// finish must be called before the handler returns, after which the visitor's body may not be read.
func (u *upload) finish() {
	u.unbind()
	u.abort()
	u.startCopy.Do(func() { close(u.copyStopped) })
	if u.received.Load() {
		return
	}
	visitor := u.request.visitor
	controller := http.NewResponseController(visitor)
	if u.unwanted && u.in.ProtoMajor == 1 && u.discardRest(controller) {
		return
	}
	if controller.SetReadDeadline(time.Now()) == nil {
		<-u.copyStopped
	}
	if u.in.ProtoMajor == 1 {
		_ = controller.SetReadDeadline(time.Now().Add(time.Second)) // the server reads some more before it closes
		closeAfterReply(visitor)
	}
}

// discardRest reports whether the body has been read to its end. The visitor was not told that the connection
// would close, and may send another request on it.
func (u *upload) discardRest(controller *http.ResponseController) bool {
	if controller.SetReadDeadline(time.Now().Add(maxDeadlock)) != nil {
		return false
	}
	<-u.copyStopped
	_, err := io.Copy(io.Discard, u.in.Body)
	return err == nil && !u.broken.Load() && controller.SetReadDeadline(time.Time{}) == nil
}

// closeAfterReply keeps the rest of an upload from being taken for the next request. It reports a body as too large,
// the one way to have net/http close a connection whose reply has begun, and give the visitor time to read first.
func closeAfterReply(w http.ResponseWriter) {
	for {
		wrapper, wraps := w.(interface{ Unwrap() http.ResponseWriter })
		if !wraps {
			break
		}
		w = wrapper.Unwrap()
	}
	_, _ = io.ReadAll(http.MaxBytesReader(w, io.NopCloser(strings.NewReader("too large")), 0))
}
