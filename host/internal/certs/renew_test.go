package certs

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddyserver/certmagic"

	"github.com/foyer-auth/foyer/host/internal/config"
)

// failingCA fails every validation. It can also refuse orders, which Pebble cannot be made to do.
type failingCA struct {
	t       *testing.T
	server  *httptest.Server
	storage *storage
	ahead   *atomic.Int64

	accounts, orders, validations, advice atomic.Int32
	// refusal, if set, answers new orders and requests for advice. onValidation runs as a validation begins.
	refusal      atomic.Pointer[http.HandlerFunc]
	onValidation atomic.Pointer[func()]
}

func newFailingCA(t *testing.T) *failingCA {
	ca := &failingCA{t: t}
	ca.storage, _, ca.ahead = twoNodes(t)
	var isInvalid atomic.Bool
	ca.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Replay-Nonce", "nonce")
		w.Header().Set("Content-Type", "application/json")
		answer := func(status int, body string) {
			w.Header().Set("Location", ca.server.URL+r.URL.Path)
			w.WriteHeader(status)
			_, _ = io.WriteString(w, strings.ReplaceAll(body, "$CA", ca.server.URL))
		}
		switch path := strings.TrimPrefix(r.URL.Path, "/"+t.Name()); {
		case path == "/directory":
			answer(200, `{"newNonce": "$CA/nonce", "newAccount": "$CA/account", "newOrder": "$CA/order", "renewalInfo": "$CA/advice"}`)
		case path == "/account":
			ca.accounts.Add(1)
			answer(201, `{"status": "valid"}`)
		case path == "/order":
			ca.orders.Add(1)
			if refuse := ca.refusal.Load(); refuse != nil {
				(*refuse)(w, r)
				return
			}
			isInvalid.Store(false)
			answer(201, `{"status": "pending", "authorizations": ["$CA/authz"]}`)
		case strings.HasPrefix(path, "/advice/"):
			ca.advice.Add(1)
			if refuse := ca.refusal.Load(); refuse != nil {
				(*refuse)(w, r)
				return
			}
			answer(200, `{"suggestedWindow": {"start": "2020-01-01T00:00:00Z", "end": "2020-01-02T00:00:00Z"}}`)
		case path == "/challenge":
			ca.validations.Add(1)
			isInvalid.Store(true)
			if hook := ca.onValidation.Load(); hook != nil {
				(*hook)()
			}
			answer(200, `{}`)
		case path == "/authz" && isInvalid.Load():
			answer(200, `{"status": "invalid", "challenges": [
				{"error": {"type": "urn:ietf:params:acme:error:dns", "detail": "NXDOMAIN"}}]}`)
		case path == "/authz":
			answer(200, `{"status": "pending", "identifier": {"type": "dns", "value": "a.foyer.test"}, "challenges": [
				{"type": "http-01", "url": "$CA/challenge", "token": "t"}, {"type": "tls-alpn-01", "url": "$CA/challenge", "token": "t"}]}`)
		}
	}))
	t.Cleanup(ca.server.Close)
	return ca
}

func (ca *failingCA) refuse(status int, retryAfter string) {
	ca.refusal.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/problem+json")
		w.Header().Set("Retry-After", retryAfter)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, `{"detail": "not now"}`)
	})))
}

// node is a process that has just started, and has only the database in common with the others.
func (ca *failingCA) node(name, email string) *managedName {
	taken := ca.server.Listener.Addr()
	// The directory is cached by its URL, and a port may be used again.
	settings := config.ACME{Directory: fmt.Sprintf("%s/%s/directory", ca.server.URL, ca.t.Name()), Email: email}
	options := Options{Store: ca.storage.db, Keys: ca.storage.keys, Logger: slog.New(slog.DiscardHandler), HTTPS: taken, HTTP: taken}
	return newManagedName(ca.t.Context(), newACMEClient(settings, options), name)
}

// checkAt has a new node look at the name, some time after the test began.
func (ca *failingCA) checkAt(after time.Duration, isReloaded bool) (failure string) {
	ca.ahead.Store(int64(after))
	n := ca.node("a.foyer.test", "")
	if isReloaded {
		n.reloadedAt = n.client.now()
	}
	n.check()
	return *n.failure.Load()
}

func wantCount(t *testing.T, what string, count *atomic.Int32, want int32) {
	t.Helper()
	if got := count.Load(); got != want {
		t.Fatalf("%s: %d, want %d", what, got, want)
	}
}

func TestFailedValidationsAreCountedAcrossNodesAndReloads(t *testing.T) {
	ca := newFailingCA(t)
	for _, step := range []struct {
		after      time.Duration
		isReloaded bool
		want       int32
	}{
		{0, false, 2},
		{0, false, 2},
		{2 * time.Minute, false, 4},
		{10 * time.Minute, false, 4},
		{10 * time.Minute, true, 5},
		{59 * time.Minute, true, 5},
		{61 * time.Minute, false, 7},
	} {
		failure := ca.checkAt(step.after, step.isReloaded)
		wantCount(t, fmt.Sprintf("validations at %+v", step), &ca.validations, step.want)
		if !strings.Contains(failure, "NXDOMAIN") || !strings.Contains(failure, "the next try is at") {
			t.Errorf("%+v: %q", step, failure)
		}
	}
}

func TestAnOrderCountsThoughItsNodeCannotRecordTheOutcome(t *testing.T) {
	ca := newFailingCA(t)
	var isKilled atomic.Bool
	ca.storage.db.Replace(nil, func(_ context.Context, _ bool, run func() error) error {
		if isKilled.Load() {
			return errors.New("killed")
		}
		return run()
	})
	ca.onValidation.Store(new(func() { isKilled.Store(true) }))
	ca.checkAt(0, false)
	wantCount(t, "validations", &ca.validations, 1)
	isKilled.Store(false)
	if failure := ca.checkAt(2*leaseTime, false); !strings.Contains(failure, "interrupted") {
		t.Errorf("got %q", failure)
	}
	wantCount(t, "validations after the restart", &ca.validations, 1)
}

func TestRetryAfterHoldsAcrossNodesAndReloadsForItsNameAlone(t *testing.T) {
	for _, status := range []int{http.StatusTooManyRequests, http.StatusServiceUnavailable} {
		for form, value := range map[string]string{"seconds": "86400", "date": time.Now().Add(day).UTC().Format(http.TimeFormat)} {
			t.Run(fmt.Sprint(status, form), func(t *testing.T) {
				ca := newFailingCA(t)
				ca.refuse(status, value)
				if failure := ca.checkAt(0, false); !strings.Contains(failure, "not now") && !strings.Contains(failure, "503") {
					t.Errorf("got %q", failure)
				}
				ca.checkAt(23*time.Hour, true)
				wantCount(t, "orders within the day", &ca.orders, 1)
				ca.node("b.foyer.test", "").check()
				wantCount(t, "orders with another name's", &ca.orders, 2)
				ca.checkAt(day+time.Minute, false)
				wantCount(t, "orders after the day", &ca.orders, 3)
			})
		}
	}
}

func TestAShortRetryAfterIsWaitedOutWithinTheOrder(t *testing.T) {
	ca := newFailingCA(t)
	var refusedAt, validatedAt atomic.Int64
	ca.refusal.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		ca.refusal.Store(nil)
		refusedAt.Store(time.Now().UnixNano())
		w.Header().Set("Retry-After", "1")
		w.WriteHeader(http.StatusServiceUnavailable)
	})))
	ca.onValidation.Store(new(func() { validatedAt.CompareAndSwap(0, time.Now().UnixNano()) }))
	ca.checkAt(0, false)
	wantCount(t, "validations", &ca.validations, 2)
	if waited := time.Duration(validatedAt.Load() - refusedAt.Load()); waited < time.Second {
		t.Errorf("it went on after %v", waited)
	}
}

// storeCertificate stores one that is not due, and whose advice is out of date.
func (ca *failingCA) storeCertificate(name string) {
	t := ca.t
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	leaf := &x509.Certificate{DNSNames: []string{name}, NotBefore: time.Now().Add(-day), NotAfter: time.Now().Add(90 * day)}
	der, err := x509.CreateCertificate(rand.Reader, leaf, leaf, key.Public(), key)
	must(t, err)
	keyPEM, err := certmagic.PEMEncodePrivateKey(key)
	must(t, err)
	issuer, files := ca.node(name, "").client.issuer.IssuerKey(), certmagic.StorageKeys
	must(t, ca.storage.Store(t.Context(), files.SitePrivateKey(issuer, name), keyPEM))
	must(t, ca.storage.Store(t.Context(), files.SiteCert(issuer, name), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	must(t, ca.storage.Store(t.Context(), files.SiteMeta(issuer, name), []byte(`{"issuer_data": {"renewal_info":
		{"suggestedWindow": {"start": "2200-01-01T00:00:00Z", "end": "2200-01-02T00:00:00Z"}, "_selectedTime": "2200-01-01T00:00:00Z"}}}`)))
}

func TestAdviceHonoursRetryAfterAndLeadsToACountedOrder(t *testing.T) {
	ca := newFailingCA(t)
	ca.storeCertificate("a.foyer.test")
	ca.refuse(http.StatusTooManyRequests, "86400")
	ca.checkAt(0, false)
	ca.checkAt(23*time.Hour, false)
	wantCount(t, "requests for advice within the day", &ca.advice, 1)

	ca.refusal.Store(nil)
	for range 3 {
		ca.checkAt(day+time.Minute, false)
	}
	wantCount(t, "requests for advice", &ca.advice, 2)
	wantCount(t, "validations", &ca.validations, 2)
}

func TestAnExpiredCertificateIsRetriedOften(t *testing.T) {
	ca := newFailingCA(t)
	b := backoff{FirstFailure: time.Now().Add(60 * day), LastFailure: time.Now().Add(91 * day)}
	ca.storeCertificate("a.foyer.test")
	n := ca.node("a.foyer.test", "")
	_, err := n.load(t.Context())
	must(t, err)
	if wait := n.nextOrder(b).Sub(b.LastFailure); wait != urgentDelay {
		t.Errorf("it waits %v", wait)
	}
}

func TestAnOutageUsesUpNothing(t *testing.T) {
	ca := newFailingCA(t)
	ca.refuse(http.StatusServiceUnavailable, "")
	ca.checkAt(0, false)
	ca.refusal.Store(nil)
	ca.checkAt(0, false)
	wantCount(t, "validations", &ca.validations, 2)
}

func TestAFailureDatedFarAheadStopsNothing(t *testing.T) {
	ca := newFailingCA(t)
	ca.refuse(http.StatusTooManyRequests, "")
	ca.checkAt(365*day, false)
	ca.checkAt(365*day+time.Second, false)
	wantCount(t, "orders", &ca.orders, 1)
	ca.checkAt(0, false)
	wantCount(t, "orders once the clock is right", &ca.orders, 2)
}

func TestTheStoredAccountIsKeptWhenNoEmailIsSet(t *testing.T) {
	for _, email := range []string{"", "ops+ca@example.com"} {
		ca := newFailingCA(t)
		ca.refuse(http.StatusTooManyRequests, "")
		ca.node("a.foyer.test", email).check()
		ca.node("b.foyer.test", "").check()
		wantCount(t, "orders", &ca.orders, 2)
		wantCount(t, "accounts", &ca.accounts, 1)
	}
}
