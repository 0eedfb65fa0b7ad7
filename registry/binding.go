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
	minRetryDelay = 500 * time.Millisecond
	maxRetryDelay = 10 * time.Second
	slowRelease   = 100 * time.Millisecond
)

// retrySchedule spaces out the repeats of a failed Configure or Probe.
type retrySchedule struct{ outages, refusals int }

// next waits longer after a refusal: the call may have sent a password, and repeats would lock its account.
func (s *retrySchedule) next(err error) time.Duration {
	if errors.Is(err, core.ErrMisconfigured) {
		s.refusals++
		return core.RefusalDelay(s.refusals)
	}
	s.outages++
	return backoff(s.outages, minRetryDelay, maxRetryDelay)
}

// errProcessEnded means that the process ended, and its supervisor will bring another.
var errProcessEnded = errors.New("the plugin's process ended")

// binding is a provider's instance in one process.
type binding struct {
	remote.Provider
	proc  *process
	lease remote.Lease
}

// release frees the instance. Once a process has been slow to do that, release no
// longer waits for it, so that closing many providers takes no longer than closing one.
func (b *binding) release(ctx context.Context) {
	release := func() {
		ctx, cancel := context.WithTimeout(ctx, exitTimeout)
		defer cancel()
		// An error needs no handling: an unresponsive process is replaced, which frees its instances.
		_ = b.Release(ctx)
		b.proc.storage.Revoke(b.lease)
	}
	if b.proc.health.releasesSlowly.Load() {
		go release()
		return
	}
	defer time.AfterFunc(slowRelease, func() { b.proc.health.releasesSlowly.Store(true) }).Stop()
	release()
}

// isConfigured reports whether the provider is configured, as opposed to broken or new.
func (p *Provider) isConfigured() bool {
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
	p.detach()
	ctx, cancel := context.WithCancel(s.ctx)
	p.ctx, p.cancel, p.description = ctx, cancel, proc.description
	if ready != nil {
		s.tasks.Go(func() { p.install(ctx, ready) })
		return
	}
	s.tasks.Go(func() { p.configure(ctx, proc) })
}

// configure tries until the instance is built or its configuration is refused.
func (p *Provider) configure(ctx context.Context, proc *process) {
	p.configuring.Lock()
	defer p.configuring.Unlock()
	var retries retrySchedule
	for failures := 1; ctx.Err() == nil && p.awaitIsolatedSuccess(ctx, proc); failures++ {
		// Use the supervisor's context: after a cancelled call, the plugin might keep an instance that is never released.
		bound, err := p.bind(p.supervisor.ctx, proc)
		if unanswered, ok := errors.AsType[*unansweredError](err); ok {
			p.isolate(unanswered)
			if proc.child.hasExited() {
				return
			}
			// The call may still hold a thread or a lock, which only a new process frees.
			proc.health.stuck.Store(true)
			continue
		}
		if errors.Is(err, errProcessEnded) {
			return
		}
		p.endIsolation()
		if err == nil {
			p.install(ctx, bound)
			return
		}
		if !p.update(ctx, func() { p.setConfigured(nil, err) }) {
			return
		}
		if failures == 1 {
			p.logger().Error("provider cannot be configured", "error", err)
		}
		if !errors.Is(err, core.ErrUnavailable) || !sleep(ctx, retries.next(err)) {
			return
		}
	}
}

// bind builds the provider's instance in proc.
func (p *Provider) bind(ctx context.Context, proc *process) (*binding, error) {
	done, err := proc.configuring.acquire(ctx, proc)
	if err != nil {
		return nil, err
	}
	defer done()
	inst := p.spec.Instance
	if p.spec.Config != nil {
		if inst.Config, err = p.spec.Config(proc.description.Schema); err != nil {
			return nil, err
		}
	}
	if len(inst.Config) == 0 {
		inst.Config = []byte("{}")
	}
	limited, cancel := p.registry.withDeadline(ctx, p.spec.Plugin)
	defer cancel()

	var d delivery
	bound, sent := &binding{proc: proc, lease: proc.leaseStorage(inst.Storage)}, time.Now()
	if bound.Provider, err = proc.rpc.Configure(d.trace(limited), rand.Text(), inst, bound.lease); err == nil {
		return bound, nil
	}
	proc.storage.Revoke(bound.lease)
	switch {
	case d.code == codes.Unavailable && proc.killIfUnresponsive(ctx):
		if !d.sent || await(ctx, proc.child.exited) != nil {
			return nil, errProcessEnded
		}
		err = faultf("the plugin's process ended during Configure (%s)%s", proc.child.exitStatus(), proc.child.output.lastLines())
	case d.code != codes.OK && timedOut(limited, ctx):
		err = faultf("plugin %q gave no answer to Configure within %s", p.spec.Plugin, p.registry.options.Timeout)
	default:
		return nil, sanitizeError(err)
	}
	return nil, &unansweredError{err, sent}
}

// update runs change under mu, unless the provider has left the process that ctx belongs to.
func (p *Provider) update(ctx context.Context, change func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if ctx.Err() != nil {
		return false
	}
	change()
	return true
}

// install reports an instance's authority, then puts the instance into use.
func (p *Provider) install(ctx context.Context, bound *binding) {
	authority := bound.Authority()
	if err := checkText("the authority", authority, maxText); err != nil {
		p.logger().Warn("ignoring the authority that the plugin reports", "error", err)
		authority = ""
	}
	p.installing.Lock()
	defer p.installing.Unlock()
	if p.update(ctx, func() { p.authority = authority }) && p.spec.OnConfigured != nil {
		p.spec.OnConfigured(authority)
	}
	installed := p.update(ctx, func() {
		p.setConfigured(bound, nil)
		if !p.startProbing(0) {
			p.probeErr = nil
			closeOnce(p.tried)
		}
	})
	if !installed {
		p.supervisor.tasks.Go(func() { bound.release(p.supervisor.ctx) })
	}
}

// startProbing reports whether a probe is under way. The caller holds mu.
func (p *Provider) startProbing(delay time.Duration) bool {
	if p.bound == nil || p.registry.options.NoProbe || !p.description.Can(core.CanProbe) {
		return false
	}
	if p.cancelProbing == nil {
		ctx, cancel := context.WithCancel(p.ctx)
		bound := p.bound
		p.cancelProbing = cancel
		p.supervisor.tasks.Go(func() { p.probe(ctx, bound, delay) })
	}
	return true
}

// stopProbing needs the caller to hold mu.
func (p *Provider) stopProbing() {
	if p.cancelProbing != nil {
		p.cancelProbing()
		p.cancelProbing = nil
	}
}

// recordSignIn ends the long wait after a refused probe, since the settings work. No other call shows
// that: a plugin may answer those without its IdP.
func (p *Provider) recordSignIn() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if errors.Is(p.probeErr, core.ErrMisconfigured) {
		p.logger().Info("identity provider is available")
		p.probeErr = nil
		p.stopProbing()
	}
}

// probe tries until the IdP answers. A healthy provider is not probed again.
func (p *Provider) probe(ctx context.Context, bound *binding, delay time.Duration) {
	var retries retrySchedule
	for sleep(ctx, delay) {
		err := p.probeOnce(ctx, bound)
		if errors.Is(err, errProcessEnded) || !p.recordProbe(ctx, err) || err == nil {
			return
		}
		delay = retries.next(err)
	}
}

func (p *Provider) probeOnce(ctx context.Context, bound *binding) error {
	done, err := bound.proc.probing.acquire(ctx, bound.proc)
	if err != nil {
		return err
	}
	defer done()
	limited, cancel := p.registry.withDeadline(ctx, p.spec.Plugin)
	defer cancel()
	var d delivery
	switch err := bound.Probe(d.trace(limited)); {
	case errors.Is(err, errors.ErrUnsupported):
		return nil
	case d.code == codes.Unavailable && bound.proc.killIfUnresponsive(ctx):
		return errProcessEnded
	default:
		return sanitizeError(err)
	}
}

// recordProbe stores a probe's result. It returns false if probing has been stopped.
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
	} else {
		p.stopProbing()
	}
	p.probeErr = err
	closeOnce(p.tried)
	return true
}

func (p *Provider) logger() *slog.Logger {
	return p.registry.options.Logger.With(
		"plugin", p.spec.Plugin, "env", p.spec.Instance.Environment, "provider", p.spec.Instance.ID)
}
