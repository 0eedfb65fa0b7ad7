package ops

import (
	"net/url"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// Health describes an environment's providers and plugins.
type Health struct {
	Providers []providerHealth `json:"providers"`
	Plugins   []pluginHealth   `json:"plugins"`
	// Certificates are those of the environment's own host names.
	Certificates []live.Certificate `json:"certificates,omitempty"`
}

type providerHealth struct {
	ID          string    `json:"id"`
	Label       string    `json:"label"`
	Plugin      string    `json:"plugin"`
	Available   bool      `json:"available"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
	CallbackURL string    `json:"callback_url"`
	MetadataURL string    `json:"metadata_url,omitempty"`
	LogoutURL   string    `json:"logout_url,omitempty"`
	// IsForm means that there is no IdP to register the callback at.
	IsForm bool `json:"-"`
}

type pluginHealth struct {
	Name     string `json:"name"`
	Version  string `json:"version"`
	SHA256   string `json:"sha256"`
	Sandbox  string `json:"sandbox"`
	Running  bool   `json:"running"`
	Restarts int    `json:"restarts"`
	Error    string `json:"error,omitempty"`
	LastExit string `json:"last_exit,omitempty"`
}

// Health is as this node sees it.
func (s *Services) Health(env *live.Env) Health {
	shown := Health{Providers: []providerHealth{}, Plugins: []pluginHealth{}}
	for _, configured := range env.Providers {
		remote, urls := env.Provider(configured.ID).Remote, env.Instance(configured)
		status := remote.Status()
		provider := providerHealth{
			ID: configured.ID, Label: configured.Label, Plugin: configured.Plugin, Available: status.Available,
			LastError: errorText(status.LastErr), LastErrorAt: status.LastErrAt, CallbackURL: urls.CallbackURL,
		}
		provider.IsForm = env.Provider(configured.ID).StartsWithForm()
		if remote.Can(core.CanServeMetadata) {
			provider.MetadataURL = urls.MetadataURL
		}
		if remote.Can(core.CanStartLogout) || remote.Can(core.CanReceiveLogout) {
			provider.LogoutURL = urls.LogoutURL
		}
		shown.Providers = append(shown.Providers, provider)
	}
	for _, plugin := range s.Plugins.Plugins() {
		// Plugins that only other environments use are not shown.
		if slices.ContainsFunc(env.Providers, func(p *config.Provider) bool { return p.Plugin == plugin.Name }) {
			shown.Plugins = append(shown.Plugins, pluginHealth{
				Name: plugin.Name, Version: plugin.Version, SHA256: plugin.SHA256, Sandbox: plugin.Sandbox,
				Running: plugin.Running, Restarts: plugin.Restarts, Error: errorText(plugin.Err), LastExit: errorText(plugin.LastExit),
			})
		}
	}
	if s.Certificates != nil {
		urls := env.HTTPSURLs()
		shown.Certificates = slices.DeleteFunc(s.Certificates(), func(c live.Certificate) bool {
			return !slices.ContainsFunc(urls, func(u *url.URL) bool { return u.Hostname() == c.Host })
		})
	}
	return shown
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
