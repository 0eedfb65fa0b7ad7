package live

import (
	"slices"
	"strings"
	"sync"

	"github.com/maypok86/otter/v2"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
)

// maxWildcardSites bounds the hosts below wildcards that are remembered, since visitors choose them.
const maxWildcardSites = 10_000

// Snapshot is one configuration, ready to serve. It is not changed once it is in force.
type Snapshot struct {
	Config *config.Config
	Envs   map[string]*Env
	// URLs lists the addresses that a person can open, each once.
	URLs  []string
	Hosts access.Hosts

	instances instanceSet
	sites     map[string]*Site
	// wildcardSites is nil if there are no wildcards.
	wildcardSites *otter.Cache[string, *Site]
	// visitorNames holds the host names of sign-in pages and apps, without a port. A wildcard's lacks its *.
	visitorNames map[string]bool
	// inUse is read-locked by whoever may call a provider. Retiring the snapshot write-locks
	// it permanently.
	inUse sync.RWMutex
}

// Site is what lives at one host and port.
type Site struct {
	// Envs has the longest path first.
	Envs []*Env
	App  *App
}

// Site returns what a Host header names, or nil.
func (s *Snapshot) Site(host string) *Site {
	if site := s.sites[host]; site != nil {
		return site
	}
	key := access.HostKey(host)
	if key != host && s.sites[key] != nil {
		return s.sites[key]
	}
	if s.wildcardSites == nil {
		return nil
	}
	if site, cached := s.wildcardSites.GetIfPresent(key); cached {
		return site
	}
	hosted := s.Hosts.Find(key)
	if hosted.App == nil {
		return nil
	}
	app := s.Envs[hosted.Env].apps[hosted.Name]
	label, _, _ := strings.Cut(key, ".")
	site := &Site{App: app.at(label + app.URL.Host[len("*"):])}
	s.wildcardSites.Set(strings.Clone(key), site)
	return site
}

// parentOf returns a host from its first dot on.
func parentOf(host string) string { return host[max(strings.IndexByte(host, '.'), 0):] }

// App returns the app that a Host header names, or nil.
func (s *Snapshot) App(host string) *App {
	if site := s.Site(host); site != nil {
		return site.App
	}
	return nil
}

// AppOf returns a configured app at one of its hosts, or nil if that host is not the app's.
// Only a wildcard needs the host.
func (s *Snapshot) AppOf(configured *App, host string) *App {
	if configured == nil || host == "" && !configured.IsWildcard() {
		return configured
	}
	if app := s.App(host); app != nil && app.Env == configured.Env && app.Name == configured.Name {
		return app
	}
	return nil
}

// VisitorsUse reports whether a Host header has, on any port, the name of a sign-in page or an app.
func (s *Snapshot) VisitorsUse(host string) bool {
	name := access.HostName(host)
	return s.visitorNames[name] || s.wildcardSites != nil && s.visitorNames[parentOf(name)]
}

// Release undoes [Snapshots.Acquire].
func (s *Snapshot) Release() { s.inUse.RUnlock() }

func (s *Snapshot) indexSites() {
	s.Hosts, s.sites, s.visitorNames = access.NewHosts(s.Config.Environments), map[string]*Site{}, map[string]bool{}
	hasWildcard := false
	site := func(host string) *Site {
		key := access.HostKey(host)
		if s.sites[key] == nil {
			s.sites[key] = &Site{}
		}
		return s.sites[key]
	}
	for _, env := range s.Envs {
		own := site(env.URL.Host)
		own.Envs = append(own.Envs, env)
		s.visitorNames[access.HostName(env.URL.Host)] = true
		for _, app := range env.apps {
			s.visitorNames[strings.TrimPrefix(access.HostName(app.URL.Host), "*")] = true
			if app.IsWildcard() {
				hasWildcard = true
			} else {
				site(app.URL.Host).App = app
			}
		}
	}
	listed := map[string]bool{}
	for _, u := range s.Config.URLs() {
		if address := u.String(); !listed[address] && u.Host[0] != '*' {
			s.URLs, listed[address] = append(s.URLs, address), true
		}
	}
	for _, site := range s.sites {
		slices.SortFunc(site.Envs, func(a, b *Env) int { return len(b.URL.Path) - len(a.URL.Path) })
	}
	if hasWildcard {
		s.wildcardSites = otter.Must(&otter.Options[string, *Site]{MaximumSize: maxWildcardSites})
	}
}
