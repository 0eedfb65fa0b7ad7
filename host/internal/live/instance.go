package live

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/storage"
	"github.com/foyer-auth/foyer/registry"
)

// launchAllowance is added to plugins.timeout, since a plugin may have to start before it is configured.
const launchAllowance = 2 * time.Second

// instance is a provider that has been opened. Snapshots share it, and the last one closes it.
type instance struct {
	Remote
	key instanceKey
	// deadline is when a reload stops waiting for it to be configured.
	deadline time.Time
	holders  atomic.Int32
}

// instanceKey is all that an instance is made from.
type instanceKey struct {
	env, id, revision, base string
	insecureHTTP            bool
}

func keyOf(env *Env, p *Provider) instanceKey {
	return instanceKey{env.Name, p.ID, p.Revision, env.Base, env.InsecureHTTP}
}

// works reports, without waiting, whether the instance is configured.
func (i *instance) works() bool {
	expired, cancel := context.WithCancel(context.Background())
	cancel()
	return i.Configured(expired) == nil
}

// await returns the outcome of configuring, and false if the plugin has hung or crashed over it.
func (i *instance) await(ctx context.Context) (answered bool, err error) {
	ctx, cancel := context.WithDeadline(ctx, i.deadline)
	defer cancel()
	err = i.Configured(ctx)
	return err == nil || !registry.IsFault(err) && !errors.Is(err, ctx.Err()), err
}

// instanceSet is the instances that one snapshot holds.
type instanceSet map[instanceKey]*instance

func (set instanceSet) hold(i *instance) {
	if set[i.key] == nil {
		set[i.key] = i
		i.holders.Add(1)
	}
}

// release closes the instances that no other snapshot holds. None waits for another's calls.
func (set instanceSet) release() {
	var closing sync.WaitGroup
	for _, i := range set {
		if i.holders.Add(-1) == 0 {
			closing.Go(i.Close)
		}
	}
	closing.Wait()
}

func (s *Snapshots) open(env *Env, p *Provider) *instance {
	settings := env.Instance(p.Provider)
	settings.Storage = storage.New(s.store, env.Name, env.Keys, p.ID, s.logger)
	spec := registry.Spec{Plugin: p.Plugin, Instance: settings, Config: p.JSON, OnConfigured: s.watchAuthority(env.Name)}
	return &instance{Remote: s.plugins.Open(spec), key: keyOf(env, p), deadline: time.Now().Add(s.pluginTimeout + launchAllowance)}
}

// OnAuthority has notify called when a provider of an environment reports a new authority.
func (s *Snapshots) OnAuthority(notify func(env string)) { s.onAuthority.Store(&notify) }

func (s *Snapshots) watchAuthority(env string) func(string) {
	last := ""
	return func(authority string) {
		if notify := s.onAuthority.Load(); notify != nil && authority != last {
			(*notify)(env)
		}
		last = authority
	}
}
