package access

import (
	"strings"

	"github.com/foyer-auth/foyer/host/internal/config"
)

// Hosts finds the app that a host belongs to, among all environments.
type Hosts struct {
	// apps has a wildcard's host with its *.
	apps        map[string]HostedApp
	signInNames map[string]bool
}

// HostedApp is an app and the name of its environment. It is the zero value for a host that is no app's.
type HostedApp struct {
	*config.App
	Env string
}

// NewHosts indexes the environments' apps.
func NewHosts(environments map[string]*config.Environment) Hosts {
	h := Hosts{apps: map[string]HostedApp{}, signInNames: map[string]bool{}}
	for _, env := range environments {
		h.signInNames[HostName(env.URL.Host)] = true
		for _, app := range env.Apps {
			h.apps[HostKey(app.URL.Host)] = HostedApp{app, env.Name}
		}
	}
	return h
}

// Find prefers an exact url to a wildcard. No wildcard matches a sign-in page's host name, which on any
// port would be sent the session cookie.
func (h Hosts) Find(host string) HostedApp {
	host = HostKey(host)
	if app, ok := h.apps[host]; ok && !app.IsWildcard() {
		return app
	}
	wildcard := "*" + host[max(strings.IndexByte(host, '.'), 0):]
	if !config.MatchesWildcard(wildcard, host) || h.signInNames[HostName(host)] {
		return HostedApp{}
	}
	return h.apps[wildcard]
}
