package registry

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// Spec names a plugin and one instance for it to serve.
type Spec struct {
	Plugin string
	// Instance.Storage is what the plugin is lent. Logger and HTTP are not used.
	Instance core.Instance
	// Config returns the config block. It is called for each process, perhaps
	// concurrently, as the schema may change with the binary. If it is nil,
	// Instance.Config is sent.
	Config func(schema json.RawMessage) (json.RawMessage, error)
	// OnConfigured, if set, is given the authority that the plugin reports, or "".
	// It is called each time a process is about to serve the provider, so also
	// after a restart or an upgrade, and never concurrently for one provider.
	// Configured and calls wait for it. It must not call the plugin or Close.
	OnConfigured func(authority string)
}

// Status is a provider's health.
type Status struct {
	// Tried is set once the first attempt to configure and probe has ended.
	Tried     bool
	Available bool
	// Err says why the provider is not available now.
	Err error
	// LastErr is the latest fault of any kind, even if it has passed.
	LastErr   error
	LastErrAt time.Time
}

// Provider is one instance of a plugin, whichever process serves it now. It
// implements [core.Provider] and every ability, with a deadline on each call and
// every result checked. An ability that the plugin lacks gives
// errors.ErrUnsupported, and a fault in the plugin [core.ErrUnavailable].
type Provider struct {
	registry   *Registry
	supervisor *supervisor
	spec       Spec

	configured chan struct{}
	tried      chan struct{}
	// drained is closed when the provider is closing and has no call under way.
	drained   chan struct{}
	closeOnce sync.Once
	// installing keeps the calls of Spec.OnConfigured in order.
	installing sync.Mutex
	// configuring is held by the one goroutine that configures, and guards isolation.
	configuring sync.Mutex
	isolation   isolation

	mu sync.Mutex
	// changed is closed when bound or err changes, if a call waits for that.
	changed     chan struct{}
	bound       *binding
	err         error // why bound is nil; nil while a process is starting
	description core.Description
	authority   string
	// ctx ends when the provider leaves its present process.
	ctx       context.Context
	cancel    context.CancelFunc
	calls     int
	probeErr  error
	lastErr   error
	lastErrAt time.Time
	closing   bool // takes no new calls
	closed    bool // takes no new process
	// cancelProbing is set while the provider is being probed.
	cancelProbing context.CancelFunc
}

func newProvider(r *Registry, spec Spec) *Provider {
	return &Provider{registry: r, spec: spec, configured: make(chan struct{}), tried: make(chan struct{}), drained: make(chan struct{})}
}

// Configured waits for the first attempt to configure, then returns the present
// outcome: Spec.Config's error, [core.Problems], or why the plugin does not run.
func (p *Provider) Configured(ctx context.Context) error {
	if err := await(ctx, p.configured); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.err
}

// Tried is like Configured, but also waits for the first probe.
func (p *Provider) Tried(ctx context.Context) error {
	if err := await(ctx, p.tried); err != nil {
		return err
	}
	return p.Status().Err
}

// Status reports on the provider without calling the plugin.
func (p *Provider) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	status := Status{Tried: isClosed(p.tried), Err: p.err, LastErr: p.lastErr, LastErrAt: p.lastErrAt}
	if status.Err == nil {
		status.Err = p.probeErr
	}
	status.Available = status.Tried && status.Err == nil
	return status
}

// Can reports whether the plugin had an ability when it last ran.
func (p *Provider) Can(ability core.Ability) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.description.Can(ability)
}

// Info returns what the plugin said about itself when it last ran.
func (p *Provider) Info() core.Info {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.description.Info
}

// Authority returns what the plugin last reported as the provider's authority, or "".
func (p *Provider) Authority() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.authority
}

// Close lets calls under way finish or time out, then releases the instance.
// Closing a plugin's last provider stops its process.
func (p *Provider) Close() {
	p.closeOnce.Do(func() {
		p.mu.Lock()
		p.closing = true
		if p.calls == 0 {
			close(p.drained)
		}
		p.mu.Unlock()
		select {
		case <-p.drained:
		case <-time.After(p.registry.options.Timeout + exitTimeout): // Under a debugger, calls have no deadline.
		}

		p.mu.Lock()
		p.closed = true
		bound := p.bound
		p.detach()
		p.setConfigured(nil, errClosed)
		p.mu.Unlock()

		if bound != nil {
			bound.release(p.registry.ctx)
		}
		p.registry.removeProvider(p)
	})
}

// fail records that no process will serve the provider for now.
func (p *Provider) fail(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.detach()
		p.setConfigured(nil, cause)
	}
}

// detach ends background work on the present process. The caller holds mu.
func (p *Provider) detach() {
	if p.cancel != nil {
		p.cancel()
	}
	p.bound = nil
	p.stopProbing()
}

// setConfigured records the outcome of an attempt to configure. The caller holds mu.
func (p *Provider) setConfigured(bound *binding, err error) {
	p.bound, p.err = bound, err
	closeOnce(p.configured)
	if err != nil {
		p.lastErr, p.lastErrAt = err, time.Now()
		closeOnce(p.tried)
	}
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

func await(ctx context.Context, event <-chan struct{}) error {
	if isClosed(event) {
		return nil
	}
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func isClosed(event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	default:
		return false
	}
}

func closeOnce(event chan struct{}) {
	if !isClosed(event) {
		close(event)
	}
}
