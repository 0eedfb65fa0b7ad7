package gateway_test

import (
	"context"
	"encoding/pem"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

func init() {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "60", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

// protocol is how one side of Foyer speaks.
type protocol struct {
	name       string
	http2, tls bool
}

var (
	http1    = protocol{name: "HTTP/1.1"}
	http1TLS = protocol{name: "HTTP/1.1 over TLS", tls: true}
	http2TLS = protocol{name: "HTTP/2", http2: true, tls: true}
	h2c      = protocol{name: "h2c", http2: true}
)

func (p protocol) only() *http.Protocols {
	var protocols http.Protocols
	protocols.SetHTTP1(!p.http2)
	protocols.SetHTTP2(p.http2 && p.tls)
	protocols.SetUnencryptedHTTP2(p == h2c)
	return &protocols
}

// serve starts a server, and returns it with a client.
func (p protocol) serve(t *testing.T, handler http.Handler) (*httptest.Server, *http.Transport) {
	server := httptest.NewUnstartedServer(handler)
	server.EnableHTTP2, server.Config.Protocols, server.Config.ErrorLog = p == http2TLS, p.only(), log.New(io.Discard, "", 0)
	client := &http.Transport{Protocols: p.only(), DisableCompression: true, ExpectContinueTimeout: time.Minute}
	if p.tls {
		server.StartTLS()
		client.TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	} else {
		server.Start()
	}
	t.Cleanup(server.Close)
	t.Cleanup(client.CloseIdleConnections)
	return server, client
}

// upstreamKeys replaces builtin:whoami with a server, at an address that may be a relay's.
func (p protocol) upstreamKeys(server *httptest.Server, address string) string {
	switch {
	case p.tls:
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
		return fmt.Sprintf("https://%s\n        upstream_ca: %q", address, certificate)
	case p.http2:
		return "h2c://" + address
	}
	return "http://" + address
}

func TestBothEndsSeeWhatTheyWouldWithoutFoyer(t *testing.T) {
	listed := listedDifferences(t)
	for _, visitor := range []protocol{http1, http2TLS} {
		for _, app := range []protocol{http1, http1TLS, http2TLS, h2c} {
			t.Run(visitor.name+" to "+app.name, func(t *testing.T) {
				t.Parallel()
				var current atomic.Pointer[run]
				server, direct := app.serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					current.Load().ServeHTTP(w, r)
				}))
				n := nodetest.New(t, "builtin:whoami", app.upstreamKeys(server, server.Listener.Addr().String()))
				front, throughFoyer := visitor.serve(t, n)
				token := strings.TrimPrefix(n.SignIn("corp:alice").Token().Header.Get("Authorization"), "Bearer ")

				rapid.Check(t, func(t *rapid.T) {
					e := drawExchange(t)
					play := func(client *http.Transport, origin string) (atApp, atVisitor seen) {
						ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
						defer cancel()
						current.Store(newRun(ctx, e))
						atVisitor, err := current.Load().visit(client, origin, http.Header{credential.TokenHeader: {token}})
						if err != nil {
							t.Fatalf("%+v at %s: %v", e, origin, err)
						}
						select {
						case atApp = <-current.Load().app:
						case <-ctx.Done():
						}
						if ctx.Err() != nil {
							t.Fatalf("%+v at %s did not end", e, origin)
						}
						return atApp, atVisitor
					}
					wantAtApp, wantAtVisitor := play(direct, server.URL)
					atApp, atVisitor := play(throughFoyer, front.URL)
					listed.applyToRequest(t, &wantAtApp, &atApp)
					listed.applyToReply(t, &wantAtVisitor, &atVisitor)
					if got, want := fmt.Sprintf("%q", atApp), fmt.Sprintf("%q", wantAtApp); got != want {
						t.Errorf("%+v\nthe app saw\n%s, and directly\n%s", e, got, want)
					}
					if got, want := fmt.Sprintf("%q", atVisitor), fmt.Sprintf("%q", wantAtVisitor); got != want {
						t.Errorf("%+v\nthe visitor saw\n%s, and directly\n%s", e, got, want)
					}
				})
			})
		}
	}
}

// differences is the part of the manual that says what the proxy changes.
type differences string

func listedDifferences(t *testing.T) differences {
	manual, err := os.ReadFile("../../../docs/protecting-apps.md")
	nodetest.Must(t, err)
	_, section, _ := strings.Cut(string(manual), "### What the proxy changes")
	section, _, _ = strings.Cut(section, "\n#")
	return differences(strings.ToLower(section))
}

// set changes a header of what was seen directly, provided that the manual names it. No values remove it.
func (d differences) set(t *rapid.T, header http.Header, name string, values ...string) {
	if !strings.Contains(string(d), "`"+strings.ToLower(name)+"`") {
		t.Fatalf("the manual does not say that the proxy changes %s", name)
	}
	delete(header, name)
	if len(values) > 0 && header != nil {
		header[name] = values
	}
}

func (d differences) applyToRequest(t *rapid.T, want, got *seen) {
	for _, name := range []string{credential.TokenHeader, "Forwarded", "Proxy-Authorization"} {
		d.set(t, want.Header, name)
	}
	d.set(t, want.Header, "X-Forwarded-For", "127.0.0.1")
	d.set(t, want.Header, "X-Forwarded-Host", "wiki.localhost")
	d.set(t, want.Header, "X-Forwarded-Proto", "http")
	d.set(t, want.Header, "Expect", got.Header["Expect"]...)
	if cookies := want.Header["Cookie"]; cookies != nil {
		d.set(t, want.Header, "Cookie", strings.Join(cookies, "; "))
	}
	d.set(t, want.Trailer, backend.HeaderSubject)
	d.set(t, want.Header, backend.HeaderSubject, "corp:alice")
	for _, name := range backend.HeaderNames() {
		if name != backend.HeaderSubject {
			delete(got.Header, name) // other tests check their values
		}
	}
}

func (d differences) applyToReply(t *rapid.T, want, got *seen) {
	if want.Header == nil {
		return
	}
	for _, header := range append(want.Hints, want.Header) {
		own := func(cookie string) bool { return strings.HasPrefix(cookie, "foyer.") }
		d.set(t, header, "Set-Cookie", slices.DeleteFunc(header["Set-Cookie"], own)...)
	}
	if want.Header["Cache-Control"] == nil && want.Header["Expires"] == nil {
		d.set(t, want.Header, "Cache-Control", "private, no-cache")
	}
	d.set(t, want.Header, "Proxy-Authenticate")
	d.set(t, want.Header, "Date", got.Header["Date"]...) // the two were sent at different times
	if want.Start == "204" || want.Start == "304" {
		for _, name := range []string{"Content-Length", "Content-Type"} {
			if got.Header[name] == nil {
				d.set(t, want.Header, name)
			}
		}
	}
	if want.Header["Content-Length"] == nil {
		d.set(t, want.Header, "Content-Length", got.Header["Content-Length"]...) // a wrong one would show in the body
	}
}
