package node

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/gateway"
	"github.com/foyer-auth/foyer/host/internal/issuer"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/metrics"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/recheck"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/accountpages"
	"github.com/foyer-auth/foyer/host/internal/web/adminpages"
	"github.com/foyer-auth/foyer/host/internal/web/api"
	"github.com/foyer-auth/foyer/host/internal/web/forms"
	"github.com/foyer-auth/foyer/host/internal/web/signinpages"
)

// Server is a node that answers requests and follows its configuration.
type Server struct {
	*Node
	Gateway     *gateway.Gateway
	Metrics     *metrics.Metrics
	Credentials *credential.Cache
	Issuer      *issuer.Service

	web      *web.Web
	rechecks *recheck.Service
	logger   *slog.Logger
	source   config.Source
	// started is the first configuration. Keys that need a restart keep its values.
	started *config.Config
	// onReload is called with each later configuration that is put in force.
	onReload func(*config.Config)
	reloads  reloads
	// providersTried is closed once each provider of the first configuration has been tried.
	providersTried chan struct{}
	// auditHeads holds the number of the last audit event that was logged, by environment.
	auditHeads map[string]int64
	// clockDistrusted is set while deletion goes by an earlier time than the clock's.
	clockDistrusted bool

	tasks *tasks
	spawn func(work func(context.Context))
	close func() error
}

// Seams are the parts of a node that a test may replace. A nil field keeps the real part.
type Seams struct {
	Now      func() time.Time
	Database store.Interceptor
	Plugins  live.Plugins
	// Spawn is given the background work that a request or a reload causes.
	Spawn func(work func(context.Context))
}

// Start runs a server on cfg, which was loaded from source. onReload may be nil.
func Start(
	ctx context.Context, source config.Source, cfg *config.Config, logger *slog.Logger, onReload func(*config.Config),
) (*Server, error) {
	s, err := New(ctx, source, cfg, logger, Seams{})
	if err != nil {
		return nil, err
	}
	s.onReload = onReload
	s.tasks.spawn(s.Credentials.Run)
	s.tasks.spawn(s.watch)
	s.tasks.repeat(catchUpEvery, s.CatchUp)
	s.tasks.repeat(time.Second, s.Issuer.DeliverLogouts)
	s.startMaintenance()
	return s, nil
}

// New is Start without the periodic work. A test calls Reload, CatchUp, Maintain and
// Credentials.Poll itself, at the moments that it chooses.
func New(ctx context.Context, source config.Source, cfg *config.Config, logger *slog.Logger, seams Seams) (*Server, error) {
	logWarnings(logger, cfg)
	s := &Server{
		Metrics: metrics.New(), logger: logger, source: source, started: cfg,
		auditHeads: map[string]int64{}, tasks: newTasks(ctx), providersTried: make(chan struct{}),
	}
	if s.spawn = seams.Spawn; s.spawn == nil {
		s.spawn = s.tasks.spawn
	}
	plugins := cfg.RegistryOptions()
	plugins.Logger, plugins.OnCall, plugins.OnRestart = logger, s.Metrics.PluginCall, s.Metrics.PluginRestart
	var err error
	if s.Node, err = open(ctx, cfg, store.Create, &plugins, seams); err != nil {
		return nil, err
	}
	s.rechecks = recheck.New(s.Store, s.Live, logger, s.spawn)
	if s.Credentials, err = credential.NewCache(ctx, s.Store, cfg.DatabaseGrace, logger, s.rechecks.Enqueue); err != nil {
		return nil, errors.Join(err, s.Node.Close())
	}
	if err := s.Credentials.FollowKeys(ctx, s.Live.RefreshKeys); err != nil {
		s.Credentials.Close()
		return nil, errors.Join(err, s.Node.Close())
	}
	s.Gateway = gateway.New(s.Store, s.Live, s.Credentials, s.Metrics, logger)
	signIn := signin.New(s.Store, s.Live, s.rechecks, s.Metrics, logger)
	s.Issuer = issuer.New(issuer.Services{
		Store: s.Store, Live: s.Live, Credentials: s.Credentials, Rechecks: s.rechecks, SignIn: signIn,
		Metrics: s.Metrics, Logger: logger, Spawn: s.spawn,
	})
	s.web = web.New(
		&ops.Services{Store: s.Store, Credentials: s.Credentials, SignIn: signIn, Rechecks: s.rechecks, Plugins: s.plugins, Logger: logger},
		slices.Concat(accountpages.Routes(), adminpages.Routes(), signinpages.Routes(), forms.Routes(), api.Routes(), s.Issuer.Routes()))
	s.reloads.latest, s.reloads.supersede = s.newReload(cfg), func() {}
	close(s.reloads.latest.done)
	s.Metrics.Reload(true)
	s.trustedTime(ctx) // so that a restart with a wrong clock has an earlier reading to compare with
	s.reportRemovedEnvs(ctx)
	s.close = sync.OnceValue(s.shutDown)
	s.Live.OnAuthority(s.authorityReported)
	s.spawn(s.awaitProviders)
	return s, nil
}

// Close ends all background work and plugins. Drain requests first.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.Gateway.Close()
	s.tasks.stop()
	s.Credentials.Close()
	return s.Node.Close()
}
