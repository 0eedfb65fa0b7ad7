package gateway

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/foyer-auth/foyer/host/internal/config"
)

const (
	// maxTransports bounds the pools that are left over from earlier configurations.
	maxTransports = 10_000
	// grpcPingInterval is above the 5 minutes that gRPC servers demand by default. They close a
	// connection that pings more often, with all its calls.
	grpcPingInterval = 6 * time.Minute
)

// transportKey is all that decides how a connection to an upstream is made.
type transportKey struct {
	scheme, address string
	ca, serverName  string
	webSocket, grpc bool
}

// transports has a pool of connections for each upstream. A reload keeps them.
type transports struct {
	pools   *otter.Cache[transportKey, *pool]
	maxIdle int
	// maxSilence is how long an HTTP/2 connection may send nothing, even when pinged, and stay in use.
	maxSilence time.Duration
}

func newTransports(descriptors int) transports {
	return transports{
		pools:      otter.Must(&otter.Options[transportKey, *pool]{MaximumSize: maxTransports}),
		maxIdle:    min(256, descriptors/16),
		maxSilence: 25 * time.Second,
	}
}

// pool holds the connections to one upstream.
type pool struct {
	*http.Transport
	grpc bool
	// unansweredSince is when the first gRPC call since the latest reply began, or nil.
	unansweredSince atomic.Pointer[time.Time]
}

func (p *pool) RoundTrip(r *http.Request) (*http.Response, error) {
	if !p.grpc {
		return p.Transport.RoundTrip(r)
	}
	p.unansweredSince.CompareAndSwap(nil, new(time.Now()))
	resp, err := p.Transport.RoundTrip(r)
	if err == nil {
		p.unansweredSince.Store(nil)
	}
	return resp, err
}

// get returns the pool for a request with these headers.
func (t transports) get(app *config.App, upstream *url.URL, header http.Header) *pool {
	key := transportKey{scheme: upstream.Scheme, address: upstream.Host}
	switch key.scheme {
	case "unix":
		key.address = upstream.Path
	case "https":
		key.ca, key.serverName = app.UpstreamCA, (&url.URL{Host: cmp.Or(app.UpstreamHost, upstream.Host)}).Hostname()
		fallthrough
	case "h2c":
		key.webSocket, key.grpc = isWebSocketUpgrade(header), isGRPC(header)
	}
	found, ok := t.pools.GetIfPresent(key)
	if !ok {
		found, _ = t.pools.SetIfAbsent(key, t.newPool(key))
	}
	// A gRPC server cannot be pinged in time. So when its calls go unanswered, new calls get new
	// connections, and those under way keep theirs.
	if since := found.unansweredSince.Load(); since != nil && time.Since(*since) > t.maxSilence {
		fresh := t.newPool(key)
		if found.unansweredSince.CompareAndSwap(since, nil) {
			t.pools.Set(key, fresh)
			return fresh
		}
	}
	return found
}

func isGRPC(header http.Header) bool {
	return strings.HasPrefix(header.Get("Content-Type"), "application/grpc")
}

func (t transports) newPool(key transportKey) *pool {
	pingAfter := t.maxSilence * 2 / 5
	transport := &http.Transport{
		DialContext:         key.dial,
		DialTLSContext:      key.tlsDialer(),
		Protocols:           new(http.Protocols),
		HTTP2:               &http.HTTP2Config{SendPingTimeout: pingAfter, PingTimeout: t.maxSilence - pingAfter},
		MaxIdleConnsPerHost: t.maxIdle,
		IdleConnTimeout:     90 * time.Second,
		DisableCompression:  true,
	}
	if key.grpc {
		transport.HTTP2.SendPingTimeout = grpcPingInterval
	}
	transport.Protocols.SetHTTP1(!key.isH2C())
	transport.Protocols.SetHTTP2(key.scheme == "https")
	transport.Protocols.SetUnencryptedHTTP2(key.isH2C())
	return &pool{Transport: transport, grpc: key.grpc}
}

func (t transports) closeIdle() {
	for pool := range t.pools.Values() {
		pool.CloseIdleConnections()
	}
}
