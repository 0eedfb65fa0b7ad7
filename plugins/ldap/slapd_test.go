package ldap

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core/providertest"
)

const (
	slapdPath = "/usr/sbin/slapd"
	suffix    = "dc=example,dc=com"
	aliceDN   = "cn=Alice (Ops),ou=people," + suffix
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// slapd is OpenLDAP on loopback, serving testdata/directory.ldif.
type slapd struct {
	url, secureURL string
	ca             string
	secret         string
}

// startSlapd takes pairs of old and new text for slapd.conf.
func startSlapd(t *testing.T, edits ...string) slapd {
	t.Helper()
	if _, err := os.Stat(slapdPath); err != nil {
		cannotRun(t, "slapd is not installed; run make test-deps")
	}
	dir := t.TempDir()
	certificate, key := selfSigned()
	s := slapd{ca: certificate, secret: rand.Text()}
	expand := strings.NewReplacer(append(edits, "$DIR", dir, "$SECRET", s.secret)...).Replace
	for name, content := range map[string]string{
		"certificate.pem": certificate,
		"key.pem":         key,
		"slapd.conf":      expand(string(must(os.ReadFile("testdata/slapd.conf")))),
		"directory.ldif":  expand(string(must(os.ReadFile("testdata/directory.ldif")))),
	} {
		must(0, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	conf := filepath.Join(dir, "slapd.conf")
	load := exec.Command(slapdPath, "-T", "add", "-q", "-f", conf, "-l", filepath.Join(dir, "directory.ldif"))
	if output, err := load.CombinedOutput(); err != nil {
		t.Fatalf("slapadd: %v\n%s", err, output)
	}

	plain, secure := freeAddresses()
	s.url, s.secureURL = "ldap://"+plain, "ldaps://"+secure
	// With -d it stays in the foreground, and so ends with the test's context.
	server := exec.CommandContext(t.Context(), slapdPath, "-d", "none", "-f", conf, "-h", s.url+" "+s.secureURL)
	serve(t, server, plain, secure)
	return s
}

func cannotRun(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// serve starts a server that has the test's context, and waits until it listens.
func serve(t *testing.T, server *exec.Cmd, addresses ...string) {
	t.Helper()
	var log bytes.Buffer
	server.Stdout, server.Stderr = &log, &log
	must(0, server.Start())
	exited := make(chan struct{})
	go func() { _ = server.Wait(); close(exited) }()
	t.Cleanup(func() { <-exited })

	for slices.ContainsFunc(addresses, func(address string) bool { return !accepts(address) }) {
		select {
		case <-exited:
			t.Fatalf("%s exited:\n%s", server.Path, &log)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func accepts(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

func freeAddresses() (string, string) {
	first, second := must(net.Listen("tcp", "127.0.0.1:0")), must(net.Listen("tcp", "127.0.0.1:0"))
	defer first.Close()
	defer second.Close()
	return first.Addr().String(), second.Addr().String()
}

func selfSigned() (certificatePEM, keyPEM string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "slapd"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().Add(time.Hour),
	}
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))),
		encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

type options map[string]any

func (s slapd) password(name string) string { return name + "-" + s.secret }

func (s slapd) config(changes options) string {
	all := options{"url": s.url, "base_dn": suffix, "bind_dn": "cn=reader," + suffix, "bind_password": s.password("reader")}
	maps.Copy(all, changes)
	return string(must(json.Marshal(all)))
}

func (s slapd) build(t *testing.T, changes options) *provider {
	t.Helper()
	return providertest.Build[*provider](t, Plugin, providertest.NewInstance(s.config(changes)))
}

// admin returns a connection that can change the directory.
func (s slapd) admin(t *testing.T) *ldap.Conn {
	conn := must(ldap.DialURL(s.url))
	t.Cleanup(func() { _ = conn.Close() })
	must(0, conn.Bind("cn=admin,"+suffix, s.password("admin")))
	return conn
}

func (s slapd) replace(t *testing.T, dn, attribute string, values ...string) {
	change := ldap.NewModifyRequest(dn, nil)
	change.Replace(attribute, values)
	must(0, s.admin(t).Modify(change))
}
