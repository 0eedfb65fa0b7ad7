package gateway_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strconv"
	"sync"
	"time"

	"pgregory.net/rapid"
)

// order is the sequence in which the two ends of an exchange act.
type order string

const (
	readThenReply   order = "the app reads the upload, and then replies"
	headersThenRead order = "the app sends its headers, and then reads the upload"
	bothAtOnce      order = "the app replies while it reads"
	takeTurns       order = "the visitor sends the second half once it has half of the reply"
	refuseUnread    order = "the app refuses without reading"
	visitorAborts   order = "the visitor breaks off half way"
	appAborts       order = "the app breaks off half way"
	serveFile       order = "the app serves a file"
)

// message is a request or a reply.
type message struct {
	Header, Trailer http.Header
	Size            int
	// Streamed leaves Content-Length out.
	Streamed bool
}

// body starts like a page, which invites a guess at its type.
func (m message) body() []byte {
	body := make([]byte, m.Size)
	_, _ = rand.NewChaCha8([32]byte{byte(m.Size)}).Read(body)
	copy(body, "<html>")
	return body
}

// exchange is what both ends are to do.
type exchange struct {
	Method, Target string
	// UserAgent is not sent if it is empty.
	UserAgent      string
	Order          order
	Request, Reply message
	EarlyHints     int
	Status         int
}

func drawHeaders(t *rapid.T, choices map[string][]string) http.Header {
	header := http.Header{}
	for _, name := range slices.Sorted(maps.Keys(choices)) {
		if rapid.IntRange(0, 3).Draw(t, name) == 3 {
			header[name] = rapid.SliceOfN(rapid.SampledFrom(choices[name]), 1, 2).Draw(t, name)
		}
	}
	return header
}

var (
	requestHeaders = map[string][]string{
		"X-Custom": {"", "a", "a, b", "zoë"}, "X_under.dot": {"1"}, "Accept": {"", "*/*"}, "Accept-Encoding": {"", "gzip", "br, identity"},
		"Content-Type": {"", "text/plain", "application/grpc"}, "Content-Encoding": {"gzip"}, "Cache-Control": {"max-age=0"},
		"Range": {"bytes=1-5", "bytes=-7", "bytes=99999999-"}, "If-None-Match": {`"v1"`, `"v0"`}, "Via": {"1.1 other"},
		"Cookie": {"a=1", `b="x y"; c=`}, "Authorization": {"", "Bearer own"}, "Origin": {"null"}, "Referer": {""},
		"Forwarded": {"for=10.0.0.9"}, "X-Forwarded-For": {"10.0.0.9"}, "Proxy-Authorization": {"Basic eA=="}, "X-User-Sub": {"root"},
	}
	replyHeaders = map[string][]string{
		"X-Custom": {"", "a", "a, b", "zoë"}, "Content-Type": {"", "image/png", "text/event-stream"}, "Content-Encoding": {"gzip", "br"},
		"X-Content-Type-Options": {"nosniff"}, "Cache-Control": {"", "max-age=60"}, "Expires": {"0"}, "Vary": {"Accept", "*"},
		"Set-Cookie": {"a=1", "b=; Path=/", "foyer.prod.login=x"}, "Location": {"/a b", "http://inner:3000/"}, "Server": {"app"},
		"Www-Authenticate": {"Basic", "Bearer"}, "Proxy-Authenticate": {"Basic"}, "Alt-Svc": {"clear"},
	}
	trailers = map[string][]string{"Content-Digest": {"sha-256=:eA==:"}, "X-Custom": {"1", "2"}, "X-User-Sub": {"root"}}
	// The sizes lie around those of the buffers on the way, and of what net/http discards.
	sizes = rapid.SampledFrom([]int{0, 2, 513, 4096, 4097, 32 << 10, 65_537, 160 << 10, 256<<10 + 1, 1 << 20, 3<<20 + 7})
)

func drawMessage(t *rapid.T, choices map[string][]string) message {
	m := message{Header: drawHeaders(t, choices), Size: sizes.Draw(t, "size"), Streamed: rapid.Bool().Draw(t, "streamed")}
	if m.Streamed && m.Size > 0 {
		m.Trailer = drawHeaders(t, trailers)
	}
	return m
}

func drawExchange(t *rapid.T) exchange {
	e := exchange{
		Method: rapid.SampledFrom([]string{"POST", "PUT", "GET", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "HEAD"}).Draw(t, "method"),
		Target: rapid.SampledFrom([]string{"/", "/a%2Fb/", "/a?", "/a?b=%zz;c&&d"}).Draw(t, "target"),
		Order: rapid.SampledFrom([]order{
			headersThenRead, bothAtOnce, takeTurns, readThenReply, refuseUnread, visitorAborts, appAborts, serveFile,
		}).Draw(t, "order"),
		UserAgent: rapid.SampledFrom([]string{"", "test/1"}).Draw(t, "agent"),
		Request:   drawMessage(t, requestHeaders), Reply: drawMessage(t, replyHeaders),
		EarlyHints: rapid.IntRange(0, 2).Draw(t, "hints"), Status: http.StatusOK,
	}
	switch e.Order {
	case readThenReply:
		e.Status = rapid.SampledFrom([]int{200, 201, 204, 302, 304, 401, 404, 503, 599}).Draw(t, "status")
		if e.Request.Size > 0 && rapid.Bool().Draw(t, "expect") {
			e.Request.Header.Set("Expect", "100-continue")
			e.EarlyHints = 0 // after those, Go's HTTP/2 server never sends 100
		}
	case refuseUnread:
		// An HTTP/1 client that is still sending may lose a long refusal even with no proxy.
		e.Status, e.Reply.Size = http.StatusRequestEntityTooLarge, min(e.Reply.Size, 513)
	case serveFile:
		e.Request.Size, e.Request.Trailer, e.Reply.Trailer = 0, nil, nil
		delete(e.Reply.Header, "Content-Encoding")
		e.Request.Header["Range"] = e.Request.Header["Range"][:min(len(e.Request.Header["Range"]), 1)]
	default:
		e.Request.Size, e.Reply.Size = max(e.Request.Size, 2), max(e.Reply.Size, 2)
	}
	if e.Method == http.MethodHead && e.Order != readThenReply && e.Order != serveFile {
		e.Method = http.MethodPost
	}
	if e.Method == http.MethodHead || e.Status == http.StatusNoContent || e.Status == http.StatusNotModified {
		e.Reply.Trailer = nil
	}
	return e
}

// seen is what one end got from the other.
type seen struct {
	// Start is the method and target, or the status.
	Start           string
	Hints           []http.Header
	Header, Trailer http.Header
	Body            string
}

// read describes a body, and calls halfWay once half of its size has come.
func read(body io.Reader, size int, halfWay func()) string {
	sum := sha256.New()
	first, err := io.CopyN(sum, body, int64(size/2))
	halfWay()
	var rest int64
	if err == nil {
		rest, err = io.Copy(sum, body)
	}
	if err != nil && err != io.EOF { //nolint:errorlint // only io.EOF itself is a clean end
		return fmt.Sprintf("%d bytes and an error", first+rest)
	}
	return fmt.Sprintf("%d bytes, %x", first+rest, sum.Sum(nil)[:8])
}

// run is one playing of an exchange.
type run struct {
	exchange
	ctx                        context.Context
	appHasHalf, visitorHasHalf chan struct{}
	app                        chan seen
}

func newRun(ctx context.Context, e exchange) *run {
	return &run{exchange: e, ctx: ctx, appHasHalf: make(chan struct{}), visitorHasHalf: make(chan struct{}), app: make(chan seen, 1)}
}

func (r *run) await(event chan struct{}) {
	select {
	case <-event:
	case <-r.ctx.Done():
	}
}

// ServeHTTP plays the app.
func (r *run) ServeHTTP(w http.ResponseWriter, in *http.Request) {
	got := seen{Start: in.Method + " " + in.RequestURI, Header: in.Header.Clone()}
	defer func() { r.app <- got }()
	readUpload := func() {
		got.Body = read(in.Body, r.Request.Size, func() { close(r.appHasHalf) })
		got.Trailer = in.Trailer.Clone()
	}
	controller, body := http.NewResponseController(w), r.Reply.body()
	_ = controller.EnableFullDuplex()
	for range r.EarlyHints {
		w.Header()["Link"], w.Header()["Set-Cookie"] = []string{"</a.css>", "</b.js>"}, []string{"foyer.prod.login=x", "early=1"}
		w.WriteHeader(http.StatusEarlyHints)
		clear(w.Header())
	}
	if r.Order == readThenReply || r.Order == visitorAborts || r.Order == appAborts {
		readUpload()
	}
	r.setReplyHeaders(w.Header(), in)
	if r.Order == serveFile {
		w.Header().Set("Etag", `"v1"`)
		http.ServeContent(w, in, "", time.Unix(1e9, 0), bytes.NewReader(body))
		return
	}
	w.WriteHeader(r.Status)
	write := func(part []byte) {
		_, _ = w.Write(part)
		_ = controller.Flush()
	}
	switch half := len(body) / 2; r.Order {
	case headersThenRead:
		write(nil)
		readUpload()
		write(body)
	case bothAtOnce, takeTurns:
		var reading sync.WaitGroup
		reading.Go(readUpload)
		write(body[:half])
		reading.Wait()
		write(body[half:])
	case appAborts:
		write(body[:half])
		r.await(r.visitorHasHalf)
		panic(http.ErrAbortHandler)
	default:
		write(body)
	}
	maps.Copy(w.Header(), r.Reply.Trailer.Clone())
}

func (r *run) setReplyHeaders(header http.Header, in *http.Request) {
	header["Content-Type"] = nil
	maps.Copy(header, r.Reply.Header.Clone())
	for name := range r.Reply.Trailer {
		header.Add("Trailer", name)
	}
	if !r.Reply.Streamed && r.Order != serveFile {
		header.Set("Content-Length", strconv.Itoa(r.Reply.Size))
	}
	if r.Order == refuseUnread && in.ProtoMajor == 1 {
		header.Set("Connection", "close")
	}
}

// upload is the visitor's body.
func (r *run) upload() io.Reader {
	if r.Request.Size == 0 {
		return nil
	}
	body := r.Request.body()
	halfWay := readerFunc(func([]byte) (int, error) {
		switch r.Order {
		case takeTurns:
			r.await(r.visitorHasHalf)
		case visitorAborts:
			r.await(r.appHasHalf)
			return 0, errors.New("the visitor gave up")
		}
		return 0, io.EOF
	})
	return io.MultiReader(bytes.NewReader(body[:len(body)/2]), halfWay, bytes.NewReader(body[len(body)/2:]))
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// visit plays the visitor.
func (r *run) visit(transport http.RoundTripper, origin string, credential http.Header) (got seen, err error) {
	ctx := httptrace.WithClientTrace(r.ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
		if status != http.StatusContinue {
			got.Hints = append(got.Hints, http.Header(header).Clone())
		}
		return nil
	}})
	out, err := http.NewRequestWithContext(ctx, r.Method, origin+r.Target, r.upload())
	if err != nil {
		return got, err
	}
	out.Host, out.Header, out.ContentLength = "wiki.localhost", r.Request.Header.Clone(), int64(r.Request.Size)
	maps.Copy(out.Header, credential)
	out.Header.Set("User-Agent", r.UserAgent)
	if r.Request.Streamed && r.Request.Size > 0 {
		out.ContentLength, out.TransferEncoding, out.Trailer = -1, []string{"chunked"}, r.Request.Trailer.Clone()
	}
	reply, err := transport.RoundTrip(out)
	if r.Order == visitorAborts && err != nil {
		return seen{}, nil
	}
	if err != nil {
		return got, err
	}
	defer reply.Body.Close()
	got.Start, got.Header = strconv.Itoa(reply.StatusCode), reply.Header
	got.Body = read(reply.Body, r.Reply.Size, func() { close(r.visitorHasHalf) })
	got.Trailer = reply.Trailer
	return got, nil
}
