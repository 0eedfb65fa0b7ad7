package providertest

import (
	"net/http"
	"strings"
	"sync"
)

// network lies between a provider and its IdP, so that a check can break the IdP.
type network struct {
	next http.RoundTripper

	mu    sync.Mutex
	fault func(*http.Request) (*http.Response, error)
}

// intercept has fault answer each request. With nil, the IdP answers again.
func (n *network) intercept(fault func(*http.Request) (*http.Response, error)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.fault = fault
}

func (n *network) RoundTrip(req *http.Request) (*http.Response, error) {
	n.mu.Lock()
	fault := n.fault
	n.mu.Unlock()
	if fault != nil {
		return fault(req)
	}
	return n.next.RoundTrip(req)
}

// transcript gathers text from several goroutines.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
