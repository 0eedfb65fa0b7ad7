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

// How long an upload may pause once the app's reply is complete. The limit is short while the
// visitor lacks the reply's end, since they may be waiting for that before they end the upload.
const (
	pauseAfterReply     = 30 * time.Second
	pauseBeforeReplyEnd = 2 * time.Second
)

var (
	errBadUpload     = fault.Invalid("", "The request's body is malformed, or was cut short.")
	errUploadDropped = errors.New("the app still waits for an upload that it has refused")
)

// upload carries a request's body to the app. A pipe lies between the two, because the transport
// expects Close to interrupt a Read, and an HTTP/1 visitor's body does not allow that.
type upload struct {
	request *proxiedRequest
	in      *http.Request
	// trailer is the outgoing request's. It gets its values when the body ends.
	trailer http.Header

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
	reads        atomic.Int64
	conn         atomic.Pointer[http1Conn]
}

func newUpload(ctx context.Context, p *proxiedRequest, in *http.Request) *upload {
	u := &upload{request: p, in: in, copyStopped: make(chan struct{}), stopped: make(chan struct{})}
	u.reader, u.writer = io.Pipe()
	u.unbind = context.AfterFunc(ctx, u.release)
	// Otherwise net/http discards the unread part of the body when the reply begins.
	_ = http.NewResponseController(p.visitor).EnableFullDuplex()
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
	out.Body, u.trailer = u, out.Trailer
}

// Read is for the transport. Nothing is read from the visitor before its first call, so that a
// visitor who expects 100 Continue gets that from the app.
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
			u.release()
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

// replyBegins prepares for a reply that comes before the end of the upload.
func (u *upload) replyBegins(resp *http.Response) {
	u.repliedEarly = !u.sent.Load()
	if u.in.ProtoMajor == 1 && !u.received.Load() {
		// If the upload is never finished, its rest must not be taken for the next request.
		u.request.visitor.Header().Set("Connection", "close")
	}
	// At such a status the HTTP/2 transport stops sending, and does not tell the app.
	if resp.ProtoMajor == 2 && resp.StatusCode >= http.StatusMultipleChoices && u.repliedEarly {
		time.AfterFunc(pauseBeforeReplyEnd, func() {
			if !u.sent.Load() {
				u.request.cancel(errUploadDropped)
			}
		})
	}
}

// outlivesReply reports whether an app that has completed this reply may still want the rest of
// the upload. A gRPC call is over with its reply.
func (u *upload) outlivesReply(resp *http.Response) bool {
	return resp.StatusCode < http.StatusMultipleChoices && !isGRPC(resp.Header) && u.repliedEarly
}

// awaitEnd waits for the rest of the upload to reach the app, for as long as it keeps moving.
func (u *upload) awaitEnd(maxPause time.Duration) {
	u.unbind() // a visitor who has sent it all and has the reply may leave
	ticker := time.NewTicker(maxPause / 4)
	defer ticker.Stop()
	for reads, moved := u.reads.Load(), time.Now(); time.Since(moved) < maxPause; {
		select {
		case <-u.stopped:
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
}

// release stops the upload. Unless it was sent whole, the app gets an error.
func (u *upload) release() {
	_ = u.Close()
	if conn := u.conn.Load(); conn != nil {
		conn.release(u, 0)
	}
}

// finish must be called before the handler returns, after which the visitor's body may not be read.
func (u *upload) finish() {
	u.unbind()
	u.release()
	u.startCopy.Do(func() { close(u.copyStopped) })
	if u.received.Load() {
		return
	}
	visitor := u.request.visitor
	controller := http.NewResponseController(visitor)
	if controller.SetReadDeadline(time.Now()) == nil {
		<-u.copyStopped
	}
	if u.in.ProtoMajor == 1 {
		_ = controller.SetReadDeadline(time.Now().Add(time.Second)) // the server reads some more before it closes
		// Closing a socket with unread data resets it, which can destroy the reply. Only after a
		// body that it believes too large does net/http give the visitor time to read.
		_, _ = io.ReadAll(http.MaxBytesReader(visitor, io.NopCloser(strings.NewReader("too large")), 0))
	}
}
