package gateway

import (
	"errors"
	"io"
	"maps"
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
	if status >= http.StatusOK {
		w.ResponseWriter.WriteHeader(status)
		return
	}
	if w.http10 {
		return // RFC 9110, section 15.2
	}
	removeOwnCookies(w.interim)
	header := w.ResponseWriter.Header()
	final := maps.Clone(header)
	clear(header)
	maps.Copy(header, w.interim)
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
	b.request.deadlines.setWriting(time.Time{})
	n, b.err = b.ReadCloser.Read(p)
	b.request.deadlines.setWriting(time.Now())
	return n, b.err
}

// Close runs when all that could be read has been written. It ends an upload that is still going.
func (b *replyBody) Close() error {
	p := b.request
	complete := b.err == io.EOF //nolint:errorlint // only io.EOF itself is a clean end
	switch {
	case !complete:
		_ = http.NewResponseController(p.visitor).Flush() // the visitor gets as much as the app sent
	case p.upload != nil && p.upload.outlivesReply(b.resp):
		_ = http.NewResponseController(p.visitor).Flush()
		p.deadlines.setWriting(time.Time{})
		if p.upload.in.ProtoMajor == 1 && b.resp.ContentLength >= 0 {
			p.upload.awaitEnd(pauseAfterReply)
		} else {
			p.upload.awaitEnd(pauseBeforeReplyEnd)
		}
	}
	return b.ReadCloser.Close()
}
