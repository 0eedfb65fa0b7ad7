package registry

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/remote"
)

const (
	firstRetry   = 500 * time.Millisecond
	slowestRetry = 10 * time.Second
)

// errLost means that the process ended, and its supervisor will bring another.
var errLost = errors.New("the plugin's process ended")

// binding is a provider's instance in one process.
type binding struct {
	remote.Provider
	proc  *process
	lease remote.Lease
}

func (b *binding) release(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, exitGrace)
	defer cancel()
	// A process that cannot answer is replaced, and its instances go with it.
	_ = b.Release(ctx)
	b.proc.storage.Revoke(b.lease)
}

// working reports whether the provider is configured, as opposed to broken or new.
func (p *Provider) working() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return isClosed(p.configured) && p.err == nil && !p.closing
}

// assign moves the provider to proc. ready is its instance there, if it has one.
func (p *Provider) assign(proc *process, ready *binding) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.supervisor
	if p.closed {
		if ready != nil {
			s.tasks.Go(func() { ready.release(s.ctx) })
		}
		return
	}
	p.leave()
	ctx, cancel := context.WithCancel(s.ctx)
	p.ctx, p.cancel, p.description = ctx, cancel, proc.description
	if ready != nil {
		p.install(ready)
		return
	}
	s.tasks.Go(func() { p.configure(ctx, proc) })
}

// configure tries until the instance is built or its configuration is refused.
func (p *Provider) configure(ctx context.Context, proc *process) {
	for failures := 1; ; failures++ {
		// Were the call cancelled, the plugin might keep an instance that
		// nobody releases. So only the supervisor's end cuts it short.
		bound, err := p.bind(p.supervisor.ctx, proc)
		if errors.Is(err, errLost) {
			return
		}
		p.mu.Lock()
		wanted := ctx.Err() == nil
		if wanted && err == nil {
			p.install(bound)
		} else if wanted {
			p.settle(nil, err)
		}
		p.mu.Unlock()

		if !wanted && err == nil {
			bound.release(p.supervisor.ctx)
		}
		if !wanted || err == nil {
			return
		}
		if failures == 1 {
			p.logger().Error("provider cannot be configured", "error", err)
		}
		if !errors.Is(err, core.ErrUnavailable) || !pause(ctx, backoff(failures, firstRetry, slowestRetry)) {
			return
		}
	}
}

// bind builds the provider's instance in proc.
func (p *Provider) bind(ctx context.Context, proc *process) (*binding, error) {
	bound := &binding{proc: proc}
	err := p.supervisor.configuring.do(ctx, func() (err error) {
		inst := p.spec.Instance
		if p.spec.Config != nil {
			if inst.Config, err = p.spec.Config(proc.description.Schema); err != nil {
				return err
			}
		}
		if len(inst.Config) == 0 {
			inst.Config = []byte("{}")
		}
		limited, cancel := p.registry.withDeadline(ctx, p.spec.Plugin)
		defer cancel()

		var d delivery
		bound.lease = proc.lend(inst.Storage)
		if bound.Provider, err = proc.rpc.Configure(d.trace(limited), rand.Text(), inst, bound.lease); err == nil {
			return nil
		}
		proc.storage.Revoke(bound.lease)
		if d.code == codes.Unavailable && proc.lost(ctx) {
			return errLost
		}
		return tame(err)
	})
	if err != nil {
		return nil, err
	}
	return bound, nil
}

// install puts an instance into use. The caller holds mu.
func (p *Provider) install(bound *binding) {
	p.settle(bound, nil)
	if !p.startProbing(0) {
		p.probeErr = nil
		closeOnce(p.tried)
	}
}

// startProbing reports whether a probe is under way. The caller holds mu.
func (p *Provider) startProbing(delay time.Duration) bool {
	if p.bound == nil || p.registry.options.NoProbe || !p.description.Can(core.CanProbe) {
		return false
	}
	if !p.probing {
		p.probing = true
		ctx, bound := p.ctx, p.bound
		p.supervisor.tasks.Go(func() { p.probe(ctx, bound, delay) })
	}
	return true
}

// probe tries until the IdP answers. A healthy provider costs nothing after that.
func (p *Provider) probe(ctx context.Context, bound *binding, delay time.Duration) {
	for failures := 1; pause(ctx, delay); failures++ {
		err := p.supervisor.probing.do(ctx, func() error { return p.probeOnce(ctx, bound) })
		if errors.Is(err, errLost) || !p.recordProbe(ctx, err) || err == nil {
			return
		}
		delay = backoff(failures, firstRetry, slowestRetry)
	}
}

func (p *Provider) probeOnce(ctx context.Context, bound *binding) error {
	limited, cancel := p.registry.withDeadline(ctx, p.spec.Plugin)
	defer cancel()
	var d delivery
	switch err := bound.Probe(d.trace(limited)); {
	case errors.Is(err, errors.ErrUnsupported):
		return nil
	case d.code == codes.Unavailable && bound.proc.lost(ctx):
		return errLost
	default:
		return tame(err)
	}
}

// recordProbe reports whether the outcome still matters.
func (p *Provider) recordProbe(ctx context.Context, err error) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if ctx.Err() != nil {
		return false
	}
	switch {
	case err != nil && p.probeErr == nil:
		p.logger().Warn("identity provider is unavailable; retrying", "error", err)
	case err == nil && p.probeErr != nil:
		p.logger().Info("identity provider is available")
	}
	if err != nil {
		p.lastErr, p.lastErrAt = err, time.Now()
	}
	p.probeErr, p.probing = err, err != nil
	closeOnce(p.tried)
	return true
}

func (p *Provider) logger() *slog.Logger {
	return p.registry.options.Logger.With(
		"plugin", p.spec.Plugin, "env", p.spec.Instance.Environment, "provider", p.spec.Instance.ID)
}
