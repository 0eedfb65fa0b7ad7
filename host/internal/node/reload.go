package node

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/config/document"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	minRetryDelay = 500 * time.Millisecond
	maxRetryDelay = 8 * time.Second
	catchUpEvery  = time.Second
)

// reloads is the state of a server's reloading.
type reloads struct {
	// mu is held while the files are read, so that reloads are in the order of their reading.
	mu     sync.Mutex
	latest *reload
	// supersede cancels the last reload whose files were valid.
	supersede context.CancelFunc

	// applying is held while the configuration in force changes, and guards the rest.
	applying   sync.Mutex
	lastErr    error
	retryDelay time.Duration
}

// reload is one reading of the configuration, and the attempt to put it in force.
type reload struct {
	// cfg may be invalid. Its files are watched all the same, for the edit that mends it.
	cfg *config.Config
	// watching ends when a newer reload begins, or when this one is due to be tried again.
	watching     context.Context
	stopWatching context.CancelFunc

	// done is closed once err and superseded are set.
	done       chan struct{}
	err        error
	superseded bool
}

func (s *Server) newReload(cfg *config.Config) *reload {
	r := &reload{cfg: cfg, done: make(chan struct{})}
	r.watching, r.stopWatching = context.WithCancel(s.tasks.ctx)
	return r
}

func (s *Server) latestReload() *reload {
	s.reloads.mu.Lock()
	defer s.reloads.mu.Unlock()
	return s.reloads.latest
}

// Reload reads the configuration again, and waits for the outcome: that of a newer reload,
// if one supersedes it. After an error the last good configuration stays.
func (s *Server) Reload() error {
	for r := s.beginReload(); ; r = s.latestReload() {
		select {
		case <-r.done:
		case <-s.tasks.ctx.Done():
		}
		if err := s.tasks.ctx.Err(); err != nil {
			return err
		}
		if !r.superseded {
			return r.err
		}
	}
}

// BeginReload is Reload without the wait. The log has the outcome.
func (s *Server) BeginReload() { s.beginReload() }

func (s *Server) beginReload() *reload {
	s.reloads.mu.Lock()
	defer s.reloads.mu.Unlock()
	cfg, err := config.Load(s.source)
	previous, r := s.reloads.latest, s.newReload(cfg)
	s.reloads.latest = r
	previous.stopWatching()

	// An invalid edit supersedes nothing: the one before it may be shutting someone out.
	ctx := s.tasks.ctx
	if err == nil {
		s.reloads.supersede()
		ctx, s.reloads.supersede = context.WithCancel(ctx)
	}
	s.tasks.spawn(func(context.Context) {
		defer close(r.done)
		<-previous.done
		s.reloads.applying.Lock()
		defer s.reloads.applying.Unlock()
		if r.err = err; err == nil {
			r.err = s.apply(ctx, cfg)
		}
		if r.superseded = r.err != nil && ctx.Err() != nil; !r.superseded {
			s.reportReload(r)
		}
	})
	return r
}

// watch begins a reload whenever the files change or a retry is due.
func (s *Server) watch(ctx context.Context) {
	for {
		r := s.latestReload()
		r.cfg.AwaitChange(r.watching)
		if ctx.Err() != nil {
			return
		}
		if s.latestReload() == r {
			s.beginReload()
		}
	}
}

// apply puts a configuration in force. The caller holds applying.
func (s *Server) apply(ctx context.Context, cfg *config.Config) error {
	before := s.Live.Current()
	changed, err := s.Live.Apply(ctx, cfg)
	if err != nil {
		return err
	}
	after := s.Live.Current()
	s.Credentials.Reloaded(after)
	logWarnings(s.logger, cfg)
	if keys := s.started.RestartKeys(cfg); len(keys) > 0 {
		s.logger.Warn("these changes take effect only after a restart", "keys", strings.Join(keys, ", "))
	}
	if outdated, _ := after.Outdated(); len(outdated) > 0 {
		s.logger.Error("these providers keep their last good config until their plugin answers", "providers", strings.Join(outdated, ", "))
	}
	if s.onReload != nil {
		s.onReload(cfg)
	}
	for _, env := range changed {
		s.providersReloaded(before.Envs[env.Name], env)
	}
	s.dropMetrics(before, after)
	if cfg != before.Config {
		s.reloads.lastErr = nil
	}
	s.updateReloadMetric()
	s.recordReload(ctx, changed)
	return nil
}

// reportReload logs a failure, and has it tried again if its cause may pass.
func (s *Server) reportReload(r *reload) {
	if r.err == nil {
		s.reloads.retryDelay = 0
		return
	}
	s.reloads.lastErr = r.err
	s.updateReloadMetric()
	logger, message := s.logger, "the configuration is invalid; the last good one stays"
	if mayPass(r.err) {
		s.reloads.retryDelay = min(max(2*s.reloads.retryDelay, minRetryDelay), maxRetryDelay)
		time.AfterFunc(s.reloads.retryDelay, r.stopWatching)
		logger, message = logger.With("retry_in", s.reloads.retryDelay), "cannot apply the configuration yet; the last good one stays"
	}
	for problem := range strings.Lines(r.err.Error()) {
		logger.Error(message, "problem", strings.TrimSpace(problem))
	}
}

// mayPass reports whether a reload failed for I/O, the database or an outage that a plugin reports.
func mayPass(err error) bool {
	_, isInFiles := errors.AsType[document.Problems](err)
	return !isInFiles || config.IsTransient(err) || errors.Is(err, core.ErrUnavailable)
}

func (s *Server) updateReloadMetric() {
	outdated, _ := s.Live.Current().Outdated()
	s.Metrics.Reload(s.reloads.lastErr == nil && len(outdated) == 0)
}

// CatchUp puts in use the providers' instances that were not ready when their configuration was applied.
func (s *Server) CatchUp(ctx context.Context) {
	s.reloads.applying.Lock()
	defer s.reloads.applying.Unlock()
	current := s.Live.Current()
	if _, canCatchUp := current.Outdated(); canCatchUp {
		// It has been applied before, so it fails only as the server stops.
		_ = s.apply(ctx, current.Config)
	}
}

// dropMetrics deletes the series of providers, plugins and clients that are gone.
func (s *Server) dropMetrics(before, after *live.Snapshot) {
	inUse := map[string]bool{}
	for _, env := range after.Envs {
		for _, provider := range env.Providers {
			inUse[provider.Plugin] = true
		}
	}
	for name, env := range before.Envs {
		for id := range env.Clients {
			if kept := after.Envs[name]; kept == nil || kept.Client(id) == nil {
				s.Metrics.DropClient(name, id)
			}
		}
		for _, provider := range env.Providers {
			if kept := after.Envs[name]; kept == nil || kept.Provider(provider.ID) == nil {
				s.Metrics.DropProvider(name, provider.ID)
			}
			if !inUse[provider.Plugin] {
				s.Metrics.DropPlugin(provider.Plugin)
			}
		}
	}
}

func (s *Server) recordReload(ctx context.Context, changed []*live.Env) {
	names := make([]string, len(changed))
	var err error
	for i, env := range changed {
		names[i] = env.Name
		if err == nil {
			err = s.Store.ExclusiveTx(s.tasks.ctx, env.Name, func(tx *store.ExclusiveTx) error {
				return audit.Append(tx, env, audit.System, audit.Event{Action: audit.ConfigReloaded})
			})
		}
	}
	if err != nil {
		s.logger.Warn("cannot record the reload in the audit log", "error", err)
	}
	s.logger.Info("configuration reloaded", "changed_environments", strings.Join(names, ", "))
	s.reportRemovedEnvs(ctx)
}
