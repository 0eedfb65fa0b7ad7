package node

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/gateway"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/metrics"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// Server is a node that answers requests and follows its configuration.
type Server struct {
	*Node
	Gateway *gateway.Gateway
	Metrics *metrics.Metrics

	sessions *session.Sessions
	web      *web.Web
	logger   *slog.Logger
	source   config.Source
	// started is the configuration whose restart-only keys are in force.
	started *config.Config
	// onReload hears of each configuration that is put in force after the first.
	onReload  func(*config.Config)
	reloading sync.Mutex
	// tried is set once each provider of the first configuration has been tried.
	tried atomic.Bool

	life  context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup
	close func() error
}

// Start runs a server on cfg, which was loaded from source. onReload may be nil.
func Start(
	ctx context.Context, source config.Source, cfg *config.Config, logger *slog.Logger, onReload func(*config.Config),
) (*Server, error) {
	warn(logger, cfg)
	figures := metrics.New()
	plugins := cfg.RegistryOptions()
	plugins.Logger, plugins.OnCall, plugins.OnRestart = logger, figures.PluginCall, figures.PluginRestart
	n, err := Open(ctx, cfg, &plugins)
	if err != nil {
		return nil, err
	}
	sessions, err := session.New(ctx, n.Store, cfg.DatabaseGrace, logger)
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	logins := login.New(n.Store, n.Live, figures, logger)
	s := &Server{
		Node:     n,
		Gateway:  gateway.New(n.Live, sessions, figures, logger),
		Metrics:  figures,
		sessions: sessions,
		web:      &web.Web{Store: n.Store, Sessions: sessions, Login: logins, Plugins: n.plugins, Logger: logger},
		logger:   logger,
		source:   source,
		started:  cfg,
		onReload: onReload,
	}
	figures.Reload(nil)

	s.life, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.close = sync.OnceValue(s.shutDown)
	s.tasks.Go(func() { sessions.Run(s.life) })
	s.tasks.Go(func() { logins.Refresh(s.life, sessions.Due()) })
	s.tasks.Go(func() { config.Watch(s.life, cfg, s.reloadWatched) })
	s.tasks.Go(s.keepHouse)
	s.tasks.Go(s.awaitProviders)
	return s, nil
}

func (s *Server) awaitProviders() {
	for _, env := range s.Live.Current().Envs {
		for _, provider := range env.Providers {
			_ = env.Provider(provider.ID).Remote.Tried(s.life) // the registry logs failures
		}
	}
	s.tried.Store(true)
}

// Close ends all background work and plugins. Drain requests first.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.Gateway.Close()
	s.stop()
	s.tasks.Wait()
	s.reloading.Lock()
	defer s.reloading.Unlock()
	return s.Node.Close()
}
