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
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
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
		p := &proxiedRequest{
			openRequest: openRequest{Gateway: g, app: app, req: req, decision: decision},
			snapshot:    snapshot, route: route, path: req.Path, visitor: w,
		}
		if route.StripPath {
			p.path = cmp.Or(rest, "/")
		}
		p.forward(r)
	}
}

// proxiedRequest is one request on its way through the proxy.
type proxiedRequest struct {
	openRequest
	snapshot *live.Snapshot
	route    *config.Route
	// path is the raw path for the upstream.
	path    string
	visitor http.ResponseWriter

	reverse   httputil.ReverseProxy
	pool      *pool
	deadlines deadlines
	// upload is nil if the request has no body.
	upload    *upload
	replyBody replyBody
	// waitingCount is the app's count that this request is in, until the reply's headers come.
	waitingCount *atomic.Int64
	connected    atomic.Bool
}

func (p *proxiedRequest) forward(r *http.Request) {
	var err error
	if p.waitingCount, err = p.proxy.waiting.acquire(p.app); err != nil {
		p.refuseAndClose(p.visitor, r, p.app, err)
		return
	}
	defer p.stopWaiting()

	ctx, hasBody := r.Context(), r.ContentLength != 0 && r.Body != nil
	if hasBody {
		ctx = context.WithoutCancel(ctx)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	http10 := !r.ProtoAtLeast(1, 1)
	if http10 {
		defer p.resetIfCut()
	}
	trace := &httptrace.ClientTrace{GotConn: p.gotConn}
	if hasBody {
		p.upload = newUpload(p, r, cancel)
		trace.WroteRequest = p.upload.wroteRequest
		defer p.upload.finish()
	}
	p.cancel = func(cause error) {
		cancel(cause)
		p.deadlines.interrupt()
		if p.upload != nil {
			p.upload.abort()
		}
	}
	p.deadlines.start(p)
	defer p.deadlines.finish()
	p.mustEnd = p.deadlines.stalled
	p.startWatch(ctx)
	defer p.watchTimer.Stop()

	p.pool = p.proxy.transports.get(p.app.App, p.route.Upstream, r.Header)
	p.reverse = httputil.ReverseProxy{
		Transport: p.pool, BufferPool: p.proxy.buffers, ErrorLog: p.proxy.errorLog,
		Rewrite: p.rewrite, ModifyResponse: p.modifyResponse, ErrorHandler: p.handleError,
	}
	w := &interimWriter{ResponseWriter: p.visitor, request: p, http10: http10}
	p.reverse.ServeHTTP(w, r.WithContext(httptrace.WithClientTrace(ctx, trace)))
}

func (p *proxiedRequest) gotConn(info httptrace.GotConnInfo) {
	p.connected.Store(true)
	if conn, ok := info.Conn.(*http1Conn); ok {
		conn.use(p.upload)
	}
}

func (p *proxiedRequest) stopWaiting() {
	if p.waitingCount != nil {
		p.proxy.waiting.release(p.waitingCount)
		p.waitingCount = nil
	}
}

var errUpstream = fault.New(http.StatusBadGateway, "app_unavailable", "The app is not answering. Try again shortly.")

func (p *proxiedRequest) handleError(_ http.ResponseWriter, r *http.Request, err error) {
	p.deadlines.finish()
	if r.Context().Err() != nil && !p.connected.Load() {
		// A dial outlives its request, and would hold a descriptor that nothing counts. This ends it.
		p.pool.CloseIdleConnections()
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // its URL may hold a secret
	}
	refusal, refused := errors.AsType[*fault.Error](context.Cause(r.Context()))
	switch {
	case refused:
	case r.Context().Err() != nil:
		if r.ProtoMajor == 1 {
			p.visitor.Header().Set("Connection", "close")
		}
		p.visitor.WriteHeader(http.StatusBadGateway) // the visitor has disconnected, so there is nobody to explain it to
		return
	case p.upload != nil && p.upload.broken.Load():
		refusal = errBadUpload
	case errors.Is(err, syscall.EMFILE):
		// A burst of visitors has taken our descriptors, and the app was not asked.
		refusal = errTooManyWaiting.Because("app %s: %w", p.app.Name, err)
	default:
		refusal = errUpstream.Because("app %s: %w", p.app.Name, err)
	}
	p.refuseAndClose(p.visitor, r, p.app, refusal)
}

// refuseAndClose also frees the visitor's descriptor, which an idle connection would hold for minutes.
func (g *Gateway) refuseAndClose(w http.ResponseWriter, r *http.Request, app *live.App, err error) {
	out := g.reply(w, r, app)
	if r.ProtoMajor == 1 {
		w.Header().Set("Connection", "close")
		// The server reads some of an unsent body before it closes.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second))
	}
	out.Refuse(err)
}
