package peer

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// Pebble is a test CA that validates its challenges. Its only DNS server is the test's, where every name is 127.0.0.1.
type Pebble struct {
	// Process is nil until Start.
	*rig.Process
	// TLSPort and HTTPPort are where it connects to validate.
	TLSPort, HTTPPort int
	// Lifetime is that of its certificates.
	Lifetime time.Duration
	// Unresolved is a name that has no DNS record, or nil.
	Unresolved atomic.Pointer[string]

	t                    testing.TB
	program              string
	port, managementPort int
	certFile, keyFile    string
	roots                *x509.CertPool
}

// NewPebble picks the ports, and starts nothing.
func NewPebble(t testing.TB) *Pebble {
	t.Helper()
	p := &Pebble{
		TLSPort: rig.FreePort(t), HTTPPort: rig.FreePort(t), Lifetime: 90 * 24 * time.Hour,
		t: t, program: filepath.Join(rig.Root, "e2e", "peers", "bin", "pebble"), port: rig.FreePort(t), managementPort: rig.FreePort(t),
	}
	if _, err := os.Stat(p.program); err != nil {
		rig.Missing(t, "pebble")
	}
	p.certFile, p.keyFile = Certificate(t)
	return p
}

// Keys returns the keys of tls.acme that lead to this CA.
func (p *Pebble) Keys() string {
	return fmt.Sprintf(`directory: "https://127.0.0.1:%d/dir", ca: %q`, p.port, p.certFile)
}

// Start runs the CA until the test ends.
func (p *Pebble) Start() {
	p.t.Helper()
	config := filepath.Join(p.t.TempDir(), "pebble.json")
	rig.Must(p.t, os.WriteFile(config, fmt.Appendf(nil, `{"pebble": {
		"listenAddress": "127.0.0.1:%d", "managementListenAddress": "127.0.0.1:%d", "certificate": %q, "privateKey": %q,
		"httpPort": %d, "tlsPort": %d, "keyAlgorithm": "ecdsa", "profiles": {"default": {"validityPeriod": %d}}
	}}`, p.port, p.managementPort, p.certFile, p.keyFile, p.HTTPPort, p.TLSPort, int(p.Lifetime.Seconds())), 0o600))
	cmd := exec.Command(p.program, "-config", config, "-dnsserver", p.serveDNS())
	cmd.Env = []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0"}
	p.Process = rig.Spawn(p.t, cmd)
	p.AwaitPort(p.t, p.managementPort)
	p.AwaitPort(p.t, p.port)

	own, err := os.ReadFile(p.certFile)
	rig.Must(p.t, err)
	p.roots = x509.NewCertPool()
	p.roots.AppendCertsFromPEM(own)
	client := http.Client{Transport: p.Transport(p.managementPort), Timeout: rig.Timeout}
	response, err := client.Get("https://127.0.0.1/roots/0")
	rig.Must(p.t, err)
	defer response.Body.Close()
	root, err := io.ReadAll(response.Body)
	rig.Must(p.t, err)
	p.roots = x509.NewCertPool()
	p.roots.AppendCertsFromPEM(root)
}

// Transport trusts this CA alone, and sends every request to a port of loopback.
func (p *Pebble) Transport(port int) *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return rig.Dial(ctx, network, fmt.Sprint("127.0.0.1:", port))
		},
		TLSClientConfig: &tls.Config{RootCAs: p.roots}, DisableKeepAlives: true, ForceAttemptHTTP2: true,
	}
}

// Served returns the certificate from this CA that a port presents for a name, or nil.
func (p *Pebble) Served(port int, name string) *x509.Certificate {
	dialer := &net.Dialer{Timeout: rig.Timeout}
	conn, err := tls.DialWithDialer(dialer, "tcp", fmt.Sprint("127.0.0.1:", port), &tls.Config{RootCAs: p.roots, ServerName: name})
	if err != nil {
		return nil
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0]
}

// Issued counts the certificates that it has issued.
func (p *Pebble) Issued() int { return strings.Count(p.Output(), "Issued certificate serial") }

// FailedValidations counts what Let's Encrypt limits.
func (p *Pebble) FailedValidations() int {
	return strings.Count(p.Output(), "set INVALID by completed challenge")
}

func (p *Pebble) serveDNS() (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(p.t, err)
	server := &dns.Server{Listener: listener, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		question, unresolved := query.Question[0], p.Unresolved.Load()
		if unresolved != nil && question.Name == dns.Fqdn(*unresolved) {
			reply.Rcode = dns.RcodeNameError
		} else if question.Qtype == dns.TypeA {
			header := dns.RR_Header{Name: question.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}
			reply.Answer = []dns.RR{&dns.A{Hdr: header, A: net.IPv4(127, 0, 0, 1)}}
		}
		_ = w.WriteMsg(reply)
	})}
	go func() { _ = server.ActivateAndServe() }()
	p.t.Cleanup(func() { _ = listener.Close() })
	return listener.Addr().String()
}
