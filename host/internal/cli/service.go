package cli

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/foyer-auth/foyer/host/internal/certs"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/daemon"
	"github.com/foyer-auth/foyer/host/internal/node"
)

const (
	// drainTimeout is within the 30 s that Kubernetes allows by default.
	drainTimeout   = 25 * time.Second
	giveWayTimeout = 10 * time.Minute

	metricsKey   = "metrics_listen"
	plainHTTPKey = "http_listen"
)

// service is a node with its sockets.
type service struct {
	process *daemon.Process
	node    *node.Server
	level   slog.LevelVar
	logger  *slog.Logger
	servers []*daemon.HTTPServer

	// certs is nil without TLS. certsMu orders its first configuration with those of reloads.
	certs   *certs.Manager
	certsMu sync.Mutex

	hangups, upgrades chan os.Signal
	failed            chan error
}

func serve(ctx context.Context, source config.Source, process *daemon.Process, logs io.Writer) (err error) {
	s := &service{process: process, hangups: make(chan os.Signal, 1), upgrades: make(chan os.Signal, 1), failed: make(chan error, 1)}
	signal.Notify(s.hangups, syscall.SIGHUP)
	defer signal.Stop(s.hangups)
	daemon.NotifyUpgrade(s.upgrades)
	defer signal.Stop(s.upgrades)
	defer tuneGC()()

	cfg, err := config.Load(source)
	if err != nil {
		return err
	}
	s.level.Set(cfg.Log.Level)
	s.logger = newLogger(logs, cfg.Log.Format, &s.level)
	if s.node, err = node.Start(ctx, source, cfg, s.logger, s.reloaded); err == nil {
		defer func() { err = errors.Join(err, s.node.Close()) }()
		err = s.listen(ctx, cfg)
	}
	if err != nil && ctx.Err() != nil {
		return nil // told to stop while starting
	}
	if err != nil {
		return err
	}
	return s.run(ctx)
}

// reloaded applies the keys that the node does not.
func (s *service) reloaded(cfg *config.Config) {
	s.level.Set(cfg.Log.Level)
	s.certsMu.Lock()
	defer s.certsMu.Unlock()
	if s.certs != nil {
		s.certs.Apply(cfg)
	}
}

func (s *service) startTLS(cfg *config.Config, listeners map[string][]net.Listener) {
	options := certs.Options{
		Store: s.node.Store, Keys: s.node.Live.SharedKeys(), Logger: s.logger, HTTPS: listeners[daemon.MainKey][0].Addr(),
	}
	if plain := listeners[plainHTTPKey]; plain != nil {
		options.HTTP = plain[0].Addr()
	}
	s.certsMu.Lock()
	defer s.certsMu.Unlock()
	s.certs = certs.New(cfg.TLS.ACME, options)
	s.certs.Apply(s.node.Live.Current().Config)
	s.node.ShowCertificates(s.certs.Certificates)
}

// stopOrdering leaves the certificates to the other nodes, or to the next process.
func (s *service) stopOrdering() {
	if s.certs != nil {
		s.certs.Stop()
	}
}

func (s *service) listen(ctx context.Context, cfg *config.Config) error {
	addresses := map[string]string{daemon.MainKey: cfg.Listen}
	if cfg.MetricsListen != "" {
		addresses[metricsKey] = cfg.MetricsListen
	}
	if acme := cfg.TLS.ACME; acme != nil && acme.HTTPListen != "" {
		addresses[plainHTTPKey] = acme.HTTPListen
	}
	listeners, err := s.process.Listen(addresses)
	if err != nil {
		return err
	}
	if s.process.IsSuccessor() {
		// The running process goes on accepting until this one can do all that it does.
		if err := s.node.CheckTakeover(ctx, s.process.Providers); err != nil {
			return err
		}
	}

	serveOn := func(key string, handler http.Handler, tlsConfig *tls.Config) {
		s.servers = append(s.servers, daemon.Serve(listeners[key], handler, tlsConfig, s.logger, s.failed))
	}
	if cfg.TLS.IsOn() {
		s.startTLS(cfg, listeners)
		serveOn(daemon.MainKey, s.node, s.certs.TLSConfig())
		serveOn(plainHTTPKey, s.certs.PlainHTTP(s.node), nil)
	} else {
		serveOn(daemon.MainKey, s.node, nil)
	}
	serveOn(metricsKey, s.node.Metrics.Handler(), nil)
	logListening(s.logger, s.node, listeners[daemon.MainKey][0].Addr())
	return nil
}

// run answers signals until the service is stopped or replaced, and then drains it.
func (s *service) run(ctx context.Context) error {
	ready := s.node.ProvidersTried()
	// An upgrade waits until the process that this one replaces, or systemd, has heard that it is ready.
	var upgrades <-chan os.Signal
	for {
		select {
		case <-ready:
			ready, upgrades = nil, s.upgrades
			s.warnOf(s.process.Ready())
		case <-s.hangups:
			s.node.BeginReload()
		case <-upgrades:
			if s.upgrade(ctx) {
				s.giveWay(ctx)
				return nil
			}
		case err := <-s.failed:
			s.drain()
			return err
		case <-ctx.Done():
			s.logger.Info("stopping; requests under way may finish")
			s.warnOf(s.process.Stopping())
			s.drain()
			return nil
		}
	}
}

func (s *service) warnOf(err error) {
	if err != nil {
		s.logger.Warn("cannot report the server's state", "error", err)
	}
}

// upgrade reports whether a new process has taken over.
func (s *service) upgrade(ctx context.Context) bool {
	s.logger.Info("upgrading")
	pid, err := s.process.Upgrade(ctx, s.node.Live.Current().Working())
	if err != nil {
		s.logger.Error("the upgrade failed; this process keeps serving", "error", err)
		return false
	}
	s.logger.Info("upgraded; this process exits when its remaining requests finish", "new_pid", pid)
	return true
}

// giveWay can wait much longer than a stop, since nobody is refused meanwhile.
func (s *service) giveWay(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, giveWayTimeout)
	defer cancel()
	var waiting sync.WaitGroup
	waiting.Go(s.stopOrdering)
	for _, server := range s.servers {
		server.StopAccepting()
		waiting.Go(func() { server.AwaitIdle(ctx) })
	}
	s.node.Gateway.Close()
	waiting.Wait()
	s.drain()
}

func (s *service) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	s.stopOrdering()
	var draining errgroup.Group
	for _, server := range s.servers {
		server.StopAccepting()
		draining.Go(func() error { return server.Shutdown(ctx) })
	}
	s.node.Gateway.Close()
	if draining.Wait() != nil {
		s.logger.Warn("cutting off requests that did not finish", "after", drainTimeout)
	}
}

func logListening(logger *slog.Logger, server *node.Server, address net.Addr) {
	envs := server.Live.Current().Envs
	attrs := []slog.Attr{slog.String("address", address.String()), slog.Int("environments", len(envs))}
	if len(envs) == 1 {
		for _, env := range envs {
			attrs = append(attrs, slog.String("open", env.Home()))
		}
	}
	logger.LogAttrs(context.Background(), slog.LevelInfo, "listening", attrs...)
}
