package config

import (
	"maps"
	"net/url"
	"slices"
	"strings"
)

// AllApps lists the environment's apps and clients, in order of name.
func (e *Environment) AllApps() []*App {
	byName := maps.Clone(e.Apps)
	maps.Copy(byName, e.Clients)
	return slices.SortedFunc(maps.Values(byName), func(a, b *App) int { return strings.Compare(a.Name, b.Name) })
}

// Home is where to open an app, or "" if that is not known, as for a wildcard or a command-line client.
func (app *App) Home() string {
	if app.URL != nil && !app.IsWildcard() {
		return app.URL.String() + "/"
	}
	for i := 0; app.URL == nil && i < len(app.OIDC.RedirectURIs); i++ {
		u, err := url.Parse(app.OIDC.RedirectURIs[i])
		if err == nil && (u.Scheme == "https" || u.Scheme == "http" && !app.OIDC.IsPublic()) {
			return (&url.URL{Scheme: u.Scheme, Host: u.Host}).String() + "/"
		}
	}
	return ""
}
