package gateway

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/token"
)

// proxyParts is what all proxied requests share.
type proxyParts struct {
	transport *http.Transport
	buffers   *bufferPool
	errorLog  *log.Logger
}

func newProxyParts(logger *slog.Logger) proxyParts {
	return proxyParts{
		transport: &http.Transport{
			DialContext:           (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSHandshakeTimeout:   10 * time.Second,
			ForceAttemptHTTP2:     true,
			MaxIdleConns:          2048,
			MaxIdleConnsPerHost:   256,
			IdleConnTimeout:       90 * time.Second,
			ExpectContinueTimeout: time.Second,
			DisableCompression:    true,
		},
		buffers:  &bufferPool{},
		errorLog: slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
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

// Serve judges a request on an app's host, and passes it to the app.
func (g *Gateway) Serve(w http.ResponseWriter, r *http.Request, snapshot *live.Snapshot, app *live.App) {
	if app.Upstream == nil && !app.Whoami {
		g.reply(w, r, app).Refuse(fault.NotFound("There is nothing at this address.").
			Because("the app %s has no upstream, so its own proxy should serve this", app.Name))
		return
	}
	// EscapedPath is what the app will get, so that is what is judged.
	req := access.Request{Method: r.Method, Path: r.URL.EscapedPath(), Header: r.Header}
	verdict := g.Judge(r.Context(), app, req)
	switch {
	case verdict.Err != nil:
		g.Refuse(w, r, app, r.URL.RequestURI(), verdict)
	case app.Whoami:
		g.whoami(w, r, app, verdict)
	default:
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		p := &passage{Gateway: g, snapshot: snapshot, app: app, req: req, verdict: verdict, cancel: cancel}
		proxy := httputil.ReverseProxy{
			Transport: g.proxy.transport, BufferPool: g.proxy.buffers, ErrorLog: g.proxy.errorLog,
			Rewrite: p.rewrite, ModifyResponse: p.inspect, ErrorHandler: p.fail,
		}
		proxy.ServeHTTP(w, r.WithContext(ctx))
	}
}

// passage is one request on its way through the proxy.
type passage struct {
	*Gateway
	snapshot *live.Snapshot
	app      *live.App
	req      access.Request
	verdict  Verdict
	cancel   context.CancelFunc
}

// Headers that an app may believe to come from its proxy. With the last two,
// some frameworks would serve another path than the one that was judged.
var proxyHeaders = []string{
	token.Header, "Proxy", "Forwarded", "X-Real-Ip", "X-Original-Method", "X-Original-Url", "X-Rewrite-Url",
}

// The second family is oauth2-proxy's, which an app that has moved here may still trust.
var proxyFamilies = []string{"X-Forwarded-", "X-Auth-Request-"}

func isProxyHeader(name string) bool {
	inFamily := func(family string) bool {
		return len(name) > len(family) && backend.LooksLike(name[:len(family)], family)
	}
	return slices.ContainsFunc(proxyFamilies, inFamily) ||
		slices.ContainsFunc(proxyHeaders, func(own string) bool { return backend.LooksLike(name, own) })
}

// rewrite runs after ReverseProxy has dropped the headers that Connection names.
func (p *passage) rewrite(pr *httputil.ProxyRequest) {
	pr.SetURL(p.app.Upstream)
	out := pr.Out
	out.Host, out.URL.RawQuery, out.Trailer = p.app.URL.Host, pr.In.URL.RawQuery, nil

	header := out.Header
	for name := range header {
		if isProxyHeader(name) {
			delete(header, name)
		}
	}
	// After any other upgrade, such as h2c, further requests would pass unjudged.
	if upgrade := header["Upgrade"]; upgrade != nil && !strings.EqualFold(upgrade[0], "websocket") {
		delete(header, "Upgrade")
		delete(header, "Connection")
	}
	present(header, p.app, p.verdict)

	forwarded := []string{p.snapshot.ClientAddress(pr.In).String(), p.app.URL.Host, p.app.URL.Scheme}
	header["X-Forwarded-For"] = forwarded[0:1:1]
	header["X-Forwarded-Host"] = forwarded[1:2:2]
	header["X-Forwarded-Proto"] = forwarded[2:3:3]
}

// present makes a request's headers what the app should see: the identity that
// Foyer vouches for, and none of Foyer's credentials.
func present(header http.Header, app *live.App, verdict Verdict) {
	for name := range header {
		if app.IsIdentityHeader(name) {
			delete(header, name)
		}
	}
	delete(header, token.Header)
	if cookies := cookie.Others(header); cookies != "" {
		header["Cookie"] = []string{cookies}
	} else {
		delete(header, "Cookie")
	}
	if values := authorization(header, verdict.stamp); len(values) > 0 {
		header["Authorization"] = values
	} else {
		delete(header, "Authorization")
	}
	setStamp(header, app, verdict.stamp)
}

func setStamp(header http.Header, app *live.App, stamp *session.Stamp) {
	if stamp == nil {
		return
	}
	for i, name := range app.IdentityHeaders {
		if stamp.Values[i] != "" {
			header[name] = stamp.Values[i : i+1 : i+1]
		}
	}
}

func (p *passage) inspect(resp *http.Response) error {
	if cookies := resp.Header["Set-Cookie"]; cookies != nil {
		resp.Header["Set-Cookie"] = slices.DeleteFunc(cookies, cookie.IsOwn)
	}
	if resp.StatusCode == http.StatusSwitchingProtocols || strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		go p.watch(resp.Request.Context())
	}
	return nil
}

var errUpstream = fault.New(http.StatusBadGateway, "app_unavailable", "The app is not answering. Try again shortly.")

func (p *passage) fail(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() != nil {
		w.WriteHeader(http.StatusBadGateway) // to a visitor who has left
		return
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // its URL may hold a secret
	}
	p.reply(w, r, p.app).Refuse(errUpstream.Because("app %s: %w", p.app.Name, err))
}
