package gateway

import (
	"cmp"
	"context"
	"errors"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptrace"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// proxyShared is what all proxied requests share.
type proxyShared struct {
	transports transports
	waiting    *waitingLimit
	buffers    *bufferPool
	errorLog   *log.Logger
	// maxStall is how long a visitor may send nothing of an upload, or take nothing of a reply.
	maxStall time.Duration
}

func newProxyShared(logger *slog.Logger) proxyShared {
	descriptors := descriptorLimit()
	return proxyShared{
		transports: newTransports(descriptors),
		waiting:    newWaitingLimit(descriptors),
		buffers:    &bufferPool{},
		errorLog:   slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
		maxStall:   5 * time.Minute,
	}
}

type buffer = [32 << 10]byte

type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) Get() []byte {
	if b, ok := p.pool.Get().(*buffer); ok {
		return b[:]
	}
	return new(buffer)[:]
}

func (p *bufferPool) Put(b []byte) { p.pool.Put((*buffer)(b)) }

var errNoUpstream = fault.NotFound("There is nothing at this address.")

// Serve judges a request on an app's host, and passes it to the app.
func (g *Gateway) Serve(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot, app *live.App) {
	if !app.IsProxied() {
		g.reply(w, r, app).Refuse(errNoUpstream.Because("the app %s has no upstream, so its own proxy should serve this", app.Name))
		return
	}
	req := access.Request{Method: r.Method, Path: access.RawPath(r.URL), Header: r.Header, Client: snapshot.NetworkAddress(r)}
	decision := g.Authorize(r.Context(), app, req)
	switch route, rest := findRoute(app.App, req.Path); {
	case decision.Err != nil:
		g.Refuse(w, r, app, r.Method, access.RawURI(r.URL), decision)
	case route == nil:
		g.reply(w, r, app).Refuse(errNoUpstream.Because("no route of the app %s has this path", app.Name))
	case route.Upstream == nil:
		g.whoami(w, r, app, decision)
	default:
		p := &proxiedRequest{Gateway: g, snapshot: snapshot, app: app, req: req, decision: decision, route: route, path: req.Path}
		if route.StripPath {
			p.path = cmp.Or(rest, "/")
		}
		p.forward(w, r)
	}
}

// proxiedRequest is one request on its way through the proxy.
type proxiedRequest struct {
	*Gateway
	snapshot *live.Snapshot
	app      *live.App
	req      access.Request
	decision Decision
	route    *config.Route
	// path is the raw path for the upstream.
	path   string
	cancel context.CancelCauseFunc
	// watchTimer starts the watch of a request that is not over quickly.
	watchTimer *time.Timer
	// endless is set for a WebSocket or an event stream, which a shutdown cannot wait for.
	endless atomic.Bool

	transport *http.Transport
	deadlines deadlines
	// waitingCount is the app's count that this request is in, until the reply's headers come.
	waitingCount *atomic.Int64
	connected    atomic.Bool
}

func (p *proxiedRequest) forward(w http.ResponseWriter, r *http.Request) {
	var err error
	if p.waitingCount, err = p.proxy.waiting.acquire(p.app); err != nil {
		p.refuseAndClose(w, r, err)
		return
	}
	defer p.stopWaiting()

	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	p.cancel = func(cause error) {
		cancel(cause)
		p.deadlines.interrupt()
	}
	p.deadlines.start(p, w)
	defer p.deadlines.finish()
	p.watchTimer = time.AfterFunc(watchInterval, func() { p.watch(ctx) })
	defer p.watchTimer.Stop()

	p.transport = p.proxy.transports.get(p.app.App, p.route.Upstream, isWebSocketUpgrade(r.Header))
	proxy := httputil.ReverseProxy{
		Transport: p, BufferPool: p.proxy.buffers, ErrorLog: p.proxy.errorLog,
		Rewrite: p.rewrite, ModifyResponse: p.modifyResponse, ErrorHandler: p.handleError,
	}
	proxy.ServeHTTP(w, r.WithContext(ctx))
}

// RoundTrip adds to the trace that ReverseProxy makes for each request. A second trace would be merged with it by reflection.
func (p *proxiedRequest) RoundTrip(r *http.Request) (*http.Response, error) {
	if trace := httptrace.ContextClientTrace(r.Context()); trace != nil {
		trace.GotConn = func(httptrace.GotConnInfo) { p.connected.Store(true) }
	}
	return p.transport.RoundTrip(r)
}

func (p *proxiedRequest) stopWaiting() {
	if p.waitingCount != nil {
		p.proxy.waiting.release(p.waitingCount)
		p.waitingCount = nil
	}
}

// Headers that an app may believe to come from its proxy. With the last two,
// some frameworks would serve another path than the one that was judged.
var proxyHeaders = []string{
	credential.TokenHeader, "Proxy", "Forwarded", "X-Real-Ip", "X-Original-Method", "X-Original-Url", "X-Rewrite-Url",
}

// X-Auth-Request- is oauth2-proxy's prefix, which an app that has moved here may still trust.
var proxyHeaderPrefixes = []string{"X-Forwarded-", "X-Auth-Request-"}

func isProxyHeader(name string) bool {
	hasPrefix := func(prefix string) bool {
		return len(name) > len(prefix) && backend.LooksLike(name[:len(prefix)], prefix)
	}
	return slices.ContainsFunc(proxyHeaderPrefixes, hasPrefix) ||
		slices.ContainsFunc(proxyHeaders, func(own string) bool { return backend.LooksLike(name, own) })
}

// rewrite runs after ReverseProxy has dropped the headers that Connection names.
func (p *proxiedRequest) rewrite(pr *httputil.ProxyRequest) {
	out := pr.Out
	out.URL, out.Host, out.Trailer = upstreamURL(p.route.Upstream, p.path), cmp.Or(p.app.UpstreamHost, p.app.URL.Host), nil
	out.URL.RawQuery, out.URL.ForceQuery = strings.ReplaceAll(pr.In.URL.RawQuery, " ", "%20"), pr.In.URL.ForceQuery

	if out.Body != nil {
		out.Body = &timedRequestBody{ReadCloser: out.Body, deadlines: &p.deadlines}
	}

	header := out.Header
	for name := range header {
		if isProxyHeader(name) {
			delete(header, name)
		}
	}
	// After any other upgrade, such as h2c, further requests would pass unjudged.
	if header["Upgrade"] != nil && !isWebSocketUpgrade(header) {
		delete(header, "Upgrade")
		delete(header, "Connection")
	}
	setAppHeaders(header, p.app, p.decision)

	forwarded := []string{p.snapshot.ClientAddress(pr.In).String(), p.app.URL.Host, p.app.URL.Scheme}
	header["X-Forwarded-For"] = forwarded[0:1:1]
	header["X-Forwarded-Host"] = forwarded[1:2:2]
	header["X-Forwarded-Proto"] = forwarded[2:3:3]
	if p.route.StripPath && p.route.Path != "" {
		header.Set("X-Forwarded-Prefix", (&url.URL{Path: p.route.Path}).EscapedPath())
	}
}

func isWebSocketUpgrade(header http.Header) bool {
	return strings.EqualFold(header.Get("Upgrade"), "websocket")
}

// setAppHeaders gives a request the verified identity headers, and removes Foyer's
// credentials.
func setAppHeaders(header http.Header, app *live.App, decision Decision) {
	for name := range header {
		if app.IsIdentityHeader(name) {
			delete(header, name)
		}
	}
	delete(header, credential.TokenHeader)
	if cookies := cookie.Others(header); cookies != "" {
		header["Cookie"] = []string{cookies}
	} else {
		delete(header, "Cookie")
	}
	if values := authorization(header, decision.headers); len(values) > 0 {
		header["Authorization"] = values
	} else {
		delete(header, "Authorization")
	}
	addSignedHeaders(header, app, decision.headers)
}

func addSignedHeaders(header http.Header, app *live.App, signed *credential.SignedHeaders) {
	if signed == nil {
		return
	}
	for i, name := range app.IdentityHeaders {
		if signed.Values[i] != "" {
			header[name] = signed.Values[i : i+1 : i+1]
		}
	}
}

func (p *proxiedRequest) modifyResponse(resp *http.Response) error {
	p.stopWaiting()
	p.deadlines.markAnswered()
	if resp.StatusCode != http.StatusSwitchingProtocols {
		resp.Body = timedReplyBody{resp.Body, &p.deadlines}
	}
	if cookies := resp.Header["Set-Cookie"]; cookies != nil {
		resp.Header["Set-Cookie"] = slices.DeleteFunc(cookies, cookie.IsOwn)
	}
	if resp.StatusCode == http.StatusSwitchingProtocols || strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		p.endless.Store(true)
		if p.watchTimer.Stop() {
			p.watchTimer.Reset(0)
		}
	}
	return nil
}

var errUpstream = fault.New(http.StatusBadGateway, "app_unavailable", "The app is not answering. Try again shortly.")

func (p *proxiedRequest) handleError(w http.ResponseWriter, r *http.Request, err error) {
	p.deadlines.finish()
	if r.Context().Err() != nil && !p.connected.Load() {
		// A dial outlives its request, and would hold a descriptor that nothing counts. This ends it.
		p.transport.CloseIdleConnections()
	}
	if refusal, refused := errors.AsType[*fault.Error](context.Cause(r.Context())); refused {
		p.refuseAndClose(w, r, refusal)
		return
	}
	if r.Context().Err() != nil {
		w.WriteHeader(http.StatusBadGateway) // the visitor has disconnected, so there is nobody to explain it to
		return
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // its URL may hold a secret
	}
	refusal := errUpstream
	if errors.Is(err, syscall.EMFILE) {
		refusal = errTooManyWaiting // a burst of visitors has taken our descriptors, and the app was not asked
	}
	p.refuseAndClose(w, r, refusal.Because("app %s: %w", p.app.Name, err))
}

// refuseAndClose also frees the visitor's descriptor, which an idle connection would hold for minutes.
func (p *proxiedRequest) refuseAndClose(w http.ResponseWriter, r *http.Request, err error) {
	out := p.reply(w, r, p.app)
	if r.ProtoMajor == 1 {
		w.Header().Set("Connection", "close")
		// The server reads some of an unsent body before it closes.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second))
	}
	out.Refuse(err)
}
