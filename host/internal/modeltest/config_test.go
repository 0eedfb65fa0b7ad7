package modeltest

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

// settings is the part of an environment's configuration that the steps edit.
type settings struct {
	providers                     map[string]providerSettings
	lifetime, idle, confirmWithin time.Duration
	// wikiPort is part of the app's origin, which its cookies and JWTs are bound to.
	wikiPort int
	// wikiAllow and editors are keys of rules: the wiki's allow, and the members of the role editor.
	wikiAllow, editors                string
	wikiNeedsFactor, adminNeedsFactor bool

	clientMissing, clientForMembers bool
}

type providerSettings struct {
	missing, noLinking, membersOnly, needsFactor bool
	// silent means that the plugin does not report its authority.
	silent    bool
	authority string
	edits     int
}

// The limit on wrong codes is out of reach, as the model does not count them.
func (h *history) yaml() string {
	text := "limits: {logins_per_minute: 0, password_failures: 1000}\nenvironments:"
	for _, w := range h.worlds {
		text += w.environmentYAML()
	}
	return text
}

// pathsYAML is the same in both apps. The model has it as pathRules and isPublic.
const pathsYAML = `public: [/healthz, /assets/], public_networks: [10.9.0.0/16], rules: [
          {path: /edit/, methods: [POST], require: "wiki:write"}, {path: /assets/drafts, methods: [GET], require: "wiki:read"},
          {path: /ops, allow: {roles: [editor, admin], networks: [192.0.2.0/24]}}, {path: /pay/, second_factor: 10m}]`

// The app "near" is on Foyer's host name, so the session cookie itself opens it.
// The client "other" keeps the OpenID endpoints there while "near" is no client.
func (w *world) environmentYAML() string {
	return fmt.Sprintf(`
  %s:
    url: http://%s
    session: {lifetime: %s, idle: %s}
    tokens: {confirm_within: %s}
    factors: {passkey: true, totp: true, admin: %t}
    roles:
      admin: {permissions: ["*"]}
      editor: {permissions: ["wiki:*"], members: %s}
      reader: {permissions: ["*:read"], members: %s}
    apps:
      wiki: {url: "%s", upstream: "builtin:whoami", allow: %s, second_factor: %t, %s}
      near: {url: "%s", upstream: "builtin:whoami", share_host: true, allow: %s, %s%s}
      other: {allow: {signed_in: true}, oidc: {device: true}}
    providers:
      unused: {plugin: minimal, config: {authority: one}}
%s`, w.name, w.host(), w.lifetime, w.idle, w.confirmWithin, w.adminNeedsFactor, rules[w.editors].yaml, rules["members"].yaml,
		w.appURL(wiki), rules[w.wikiAllow].yaml, w.wikiNeedsFactor, pathsYAML,
		w.appURL(near), rules[w.allowOf(near)].yaml, pathsYAML, w.clientYAML(), w.providersYAML())
}

func (s settings) clientYAML() string {
	if s.clientMissing {
		return ""
	}
	return fmt.Sprintf(", oidc: {client_secret: %s, redirect_uris: [%s], device: true, signing: ES256}", clientSecret, callback)
}

func (s settings) providersYAML() string {
	var text strings.Builder
	for _, id := range providerIDs {
		p, plugin, allow := s.providers[id], "redirect", "{signed_in: true}"
		if id == "staff" {
			plugin = "password"
		} else if p.silent {
			plugin = "silent"
		}
		if p.membersOnly {
			allow = "{groups: [" + id + ":members]}"
		}
		if p.needsFactor {
			allow += ", second_factor: required"
		}
		if !p.missing {
			fmt.Fprintf(&text, "      %s: {plugin: %s, linking: %t, allow: %s, config: {authority: %s, edits: %d}}\n",
				id, plugin, !p.noLinking, allow, p.authority, p.edits)
		}
	}
	return text.String()
}

func (w *world) host() string { return w.name + ".localhost" }

func (w *world) appURL(app string) string {
	if app == near {
		return "http://" + w.host() + ":81"
	}
	return fmt.Sprint("http://wiki.", w.host(), ":", w.wikiPort)
}

func (w *world) edit() {
	w.editProvider(pick(w, "provider", providerIDs...),
		pick(w, "key", "config", "authority", "missing", "linking", "allow", "factor", "undo", "undo"))
}

func (w *world) editProvider(id, key string) {
	w.providers = maps.Clone(w.providers) // a sign-in under way keeps the old settings
	p := w.providers[id]
	switch key {
	case "config":
		p.edits++
	case "authority":
		p.authority = map[string]string{"one": "two", "two": "one"}[p.authority]
	case "missing":
		p.missing = !p.missing
	case "linking":
		p.noLinking = !p.noLinking
	case "allow":
		p.membersOnly = !p.membersOnly
	case "factor":
		p.needsFactor = !p.needsFactor
	case "undo":
		p = providerSettings{authority: "one", silent: p.silent}
	}
	w.providers[id] = p
	w.reload()
}

func (w *world) editEnvironment() {
	switch pick(w, "key", "lifetime", "idle", "confirm_within", "url", "allow", "editors", "second_factor", "factors.admin") {
	case "lifetime":
		w.lifetime = pick(w, "to", time.Hour, 12*time.Hour)
	case "idle":
		w.idle = pick(w, "to", 0, 30*time.Minute)
	case "confirm_within":
		w.confirmWithin = pick(w, "to", 2*time.Hour, 720*time.Hour)
	case "url":
		w.wikiPort ^= 1
	case "allow":
		w.wikiAllow = pick(w, "to", "anyone", "members", "the role editor", "corp:a", "anyone from home")
	case "editors":
		w.editors = pick(w, "to", "writers", "corp:a", "anyone from home")
	case "second_factor":
		w.wikiNeedsFactor = !w.wikiNeedsFactor
	case "factors.admin":
		w.adminNeedsFactor = !w.adminNeedsFactor
	}
	w.reload()
}

func (w *world) reload() {
	w.node.Write(w.yaml())
	nodetest.Must(w.t, errors.Join(w.node.Reload(), w.fresh.Reload()))
}
