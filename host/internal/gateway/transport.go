package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/foyer-auth/foyer/host/internal/config"
)

const (
	// connectTimeout bounds a dial, and then a TLS handshake.
	connectTimeout = 10 * time.Second
	// maxTransports bounds the pools that are left over from earlier configurations.
	maxTransports = 10_000
)

// transportKey is all that decides how a connection to an upstream is made.
type transportKey struct {
	scheme, address string
	ca, serverName  string
}

// transports has a pool of connections for each upstream. A reload keeps them.
type transports struct {
	pools   *otter.Cache[transportKey, *http.Transport]
	maxIdle int
}

func newTransports(descriptors int) transports {
	return transports{
		pools:   otter.Must(&otter.Options[transportKey, *http.Transport]{MaximumSize: maxTransports}),
		maxIdle: min(256, descriptors/16),
	}
}

func (t transports) get(app *config.App, upstream *url.URL, upgrade bool) *http.Transport {
	key := transportKey{scheme: upstream.Scheme, address: upstream.Host}
	switch {
	case key.scheme == "unix":
		key.address = upstream.Path
	case key.scheme == "https":
		key.ca, key.serverName = app.UpstreamCA, (&url.URL{Host: cmp.Or(app.UpstreamHost, upstream.Host)}).Hostname()
	case upgrade: // a WebSocket needs HTTP/1.1
		key.scheme = "http"
	}
	transport, found := t.pools.GetIfPresent(key)
	if !found {
		transport, _ = t.pools.SetIfAbsent(key, t.newTransport(key))
	}
	return transport
}

func (t transports) newTransport(key transportKey) *http.Transport {
	dialer := &net.Dialer{Timeout: connectTimeout}
	transport := &http.Transport{
		DialContext:           dialer.DialContext,
		TLSHandshakeTimeout:   connectTimeout,
		ForceAttemptHTTP2:     true,
		MaxIdleConnsPerHost:   t.maxIdle,
		IdleConnTimeout:       90 * time.Second,
		ExpectContinueTimeout: time.Second,
		DisableCompression:    true,
	}
	switch key.scheme {
	case "unix":
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dialer.DialContext(ctx, "unix", key.address)
		}
	case "h2c":
		transport.Protocols = new(http.Protocols)
		transport.Protocols.SetUnencryptedHTTP2(true)
	case "https":
		transport.TLSClientConfig = tlsConfig(key.ca, key.serverName)
	}
	return transport
}

// tlsConfig trusts the system's CAs if ca is empty. Otherwise it accepts a server that
// presents one of ca's certificates itself, or one that they have signed for serverName.
func tlsConfig(ca, serverName string) *tls.Config {
	if ca == "" {
		return &tls.Config{ServerName: serverName}
	}
	roots, pinned := x509.NewCertPool(), map[string]bool{}
	roots.AppendCertsFromPEM([]byte(ca))
	for block, rest := pem.Decode([]byte(ca)); block != nil; block, rest = pem.Decode(rest) {
		pinned[string(block.Bytes)] = true
	}
	verify := func(state tls.ConnectionState) error {
		leaf, intermediates := state.PeerCertificates[0], x509.NewCertPool()
		if pinned[string(leaf.Raw)] {
			return nil
		}
		for _, certificate := range state.PeerCertificates[1:] {
			intermediates.AddCert(certificate)
		}
		if _, err := leaf.Verify(x509.VerifyOptions{DNSName: serverName, Roots: roots, Intermediates: intermediates}); err != nil {
			return fmt.Errorf("the server's certificate is not trusted by upstream_ca: %w", err)
		}
		return nil
	}
	//nolint:gosec // verify replaces the usual check
	return &tls.Config{ServerName: serverName, VerifyConnection: verify, InsecureSkipVerify: true}
}

func (t transports) closeIdle() {
	for transport := range t.pools.Values() {
		transport.CloseIdleConnections()
	}
}
