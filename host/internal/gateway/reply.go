package gateway

import (
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/cookie"
)

// flushDelay is how long a part of a reply with a known length may wait for the next part.
const flushDelay = 10 * time.Millisecond

var errEarlyUpgrade = errors.New("it switched protocols before the request's body had ended")

// modifyResponse runs when the headers of the app's final reply have come.
func (p *proxiedRequest) modifyResponse(resp *http.Response) error {
	p.stopWaiting()
	upgraded := resp.StatusCode == http.StatusSwitchingProtocols
	if p.upload != nil {
		if upgraded && !p.upload.received.Load() {
			return errEarlyUpgrade
		}
		p.upload.replyBegins(resp)
	}
	p.deadlines.markAnswered()
	removeOwnCookies(resp.Header)
	if upgraded || isEventStream(resp.Header) {
		p.markEndless()
	}
	if upgraded {
		return nil
	}
	p.addCacheControl(resp.Header)
	if resp.Header["Content-Type"] == nil {
		p.visitor.Header()["Content-Type"] = nil // or net/http would guess one from the body
	}
	if resp.ContentLength > 0 {
		p.reverse.FlushInterval = flushDelay
	}
	p.replyBody = replyBody{ReadCloser: resp.Body, request: p, resp: resp}
	resp.Body = &p.replyBody
	return nil
}

func removeOwnCookies(header http.Header) {
	if cookies := header["Set-Cookie"]; cookies != nil {
		header["Set-Cookie"] = slices.DeleteFunc(cookies, cookie.IsOwn)
	}
}

func isEventStream(header http.Header) bool {
	return strings.HasPrefix(header.Get("Content-Type"), "text/event-stream")
}

// addCacheControl keeps a browser from reusing a protected reply without asking, as it otherwise
// may even after a sign-out.
func (o *openRequest) addCacheControl(header http.Header) {
	appDecides := header["Cache-Control"] != nil || header["Expires"] != nil
	if o.app.CacheControl != "" && !appDecides && access.IsProtected(o.app.App, o.req) {
		header["Cache-Control"] = []string{o.app.CacheControl}
	}
}

// interimWriter is the visitor's writer as ReverseProxy sees it, which passes on 1xx replies
// unchecked and then clears every header.
type interimWriter struct {
	http.ResponseWriter
	request *proxiedRequest
	http10  bool
	// interim stands in for the visitor's headers until the final reply comes.
	interim http.Header
}

func (w *interimWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *interimWriter) Header() http.Header {
	if w.request.deadlines.isAnswered() {
		return w.ResponseWriter.Header()
	}
	if w.interim == nil {
		w.interim = http.Header{}
	}
	return w.interim
}

func (w *interimWriter) WriteHeader(status int) {
	upload := w.request.upload
	if status < http.StatusOK {
		w.writeInterim(status)
	} else {
		if upload.awaitsContinue() && status < http.StatusMultipleChoices {
			w.writeInterim(http.StatusContinue)
		}
		w.ResponseWriter.WriteHeader(status)
		for name := range w.request.replyBody.resp.Trailer {
			delete(w.Header(), name) // or a header of the same name would be repeated as a trailer
		}
	}
	if upload.awaitsContinue() && (status == http.StatusContinue || status >= http.StatusOK) {
		upload.letContinue()
	}
}

func (w *interimWriter) writeInterim(status int) {
	if w.http10 {
		return // RFC 9110, section 15.2
	}
	header := w.ResponseWriter.Header()
	final := maps.Clone(header)
	clear(header)
	maps.Copy(header, w.interim)
	removeOwnCookies(header)
	for _, name := range []string{"Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Connection"} {
		delete(header, name)
	}
	// This is never sent. It makes the HTTP/2 server copy the map, which it may still be reading when WriteHeader returns.
	header["Content-Length"] = nil
	w.ResponseWriter.WriteHeader(status)
	clear(header)
	maps.Copy(header, final)
}

// replyBody is the body of the app's reply. The time between its reads is spent writing to the visitor.
type replyBody struct {
	io.ReadCloser
	request *proxiedRequest
	resp    *http.Response
	err     error
}

func (b *replyBody) Read(p []byte) (n int, err error) {
	if upload := b.request.upload; upload.isDropped(b.resp) {
		defer time.AfterFunc(maxDeadlock, func() {
			if upload.isDropped(b.resp) {
				b.request.cancel(errUploadDropped)
			}
		}).Stop()
	}
	b.request.deadlines.setWriting(time.Time{})
	n, b.err = b.ReadCloser.Read(p)
	b.request.deadlines.setWriting(time.Now())
	return n, b.err
}

// Close runs when all that could be read has been written. It ends an upload that is still going.
func (b *replyBody) Close() error {
	p := b.request
	switch {
	case b.isCut():
		_ = http.NewResponseController(p.visitor).Flush() // the visitor gets as much as the app sent
	case p.upload != nil && p.upload.outlivesReply(b.resp):
		_ = http.NewResponseController(p.visitor).Flush()
		p.deadlines.setWriting(time.Time{})
		p.upload.awaitEnd(b.resp)
	}
	removeOwnCookies(b.resp.Trailer)
	return b.ReadCloser.Close()
}

func (b *replyBody) isCut() bool {
	return b.resp != nil && b.err != io.EOF //nolint:errorlint // only io.EOF itself is a clean end
}

// resetIfCut resets the connection of an HTTP/1.0 visitor, who would take a plain close for the reply's end.
func (p *proxiedRequest) resetIfCut() {
	if !p.replyBody.isCut() {
		return
	}
	if conn, _, err := http.NewResponseController(p.visitor).Hijack(); err == nil {
		if tcp, ok := socketOf(conn).(*net.TCPConn); ok {
			_ = tcp.SetLinger(0)
		}
		_ = socketOf(conn).Close()
	}
}

func socketOf(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}
