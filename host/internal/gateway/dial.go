package gateway

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"time"
)

// connectTimeout bounds a dial, and then a TLS handshake.
const connectTimeout = 10 * time.Second

// isH2C is false for a WebSocket, which needs HTTP/1.1.
func (key transportKey) isH2C() bool { return key.scheme == "h2c" && !key.webSocket }

var dialer = net.Dialer{Timeout: connectTimeout}

func (key transportKey) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if key.scheme == "unix" {
		network, address = "unix", key.address
	}
	conn, err := dialer.DialContext(ctx, network, address)
	if err != nil || key.isH2C() {
		return conn, err
	}
	return newHTTP1Conn(conn), nil
}

// tlsDialer makes the handshake itself, so that an http1Conn can lie above TLS.
func (key transportKey) tlsDialer() func(ctx context.Context, network, address string) (net.Conn, error) {
	settings := tlsConfig(key.ca, key.serverName)
	if !key.webSocket {
		settings.NextProtos = []string{"h2", "http/1.1"}
	}
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		plain, err := dialer.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		conn := tls.Client(plain, settings)
		if err := conn.HandshakeContext(ctx); err != nil {
			_ = plain.Close()
			return nil, fmt.Errorf("TLS handshake: %w", err)
		}
		if conn.ConnectionState().NegotiatedProtocol == "h2" {
			return conn, nil
		}
		return newHTTP1Conn(conn), nil
	}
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
