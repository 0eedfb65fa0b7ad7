package compat

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestEveryReleasesNamesAreKept(t *testing.T) {
	t.Parallel()
	present := publicNames(t, rig.Root)
	for _, release := range releases(t) {
		for _, name := range broken(read(t, apiDir(release), "names.txt"), present) {
			t.Errorf("broken since %s: %s", filepath.Base(release), name)
		}
	}
}

// inventory collects what scripts, apps and configurations can depend on, one fact to a line.
type inventory struct {
	*rig.Foyer
	t     *testing.T
	facts map[string]bool
}

const inventoryConfig = `
metrics_listen: %s
trusted_proxies: [127.0.0.1/32]
environments:
  prod:
    url: http://login.localhost:$PORT
    providers: {staff: {plugin: local}}
    roles: {editor: {permissions: ["wiki:*"]}}
    apps:
      wiki: {url: "http://wiki.localhost:$PORT", upstream: "%s", allow: {signed_in: true}, secret: %s, jwt_header: X-Jwt}
`

// publicNames reads only the built programs, and a checkout's published schema and OpenAPI files.
func publicNames(t *testing.T, root string) []string {
	v := &inventory{Foyer: rig.NewFoyer(t), t: t, facts: map[string]bool{}}
	metrics := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	v.Configure(fmt.Sprintf(inventoryConfig, metrics, rig.NewApp(t).URL, rig.Secret))
	v.AddUser("ann", "--name", "Ann", "--email", "ann@example.com", "--group", "writers")
	v.Start()

	v.addSchema("config ", decode[*schema](t, read(t, root, "configs/foyer.schema.json")), true)
	for _, plugin := range decode[[]struct{ Name string }](t, v.Run("plugin", "list", "--json")) {
		info := decode[struct{ Schema *schema }](t, v.Run("plugin", "info", plugin.Name, "--json"))
		v.addSchema("plugin "+plugin.Name+" ", info.Schema, true)
	}
	v.addRoutes(v.addOpenAPI(read(t, root, "docs/openapi.json")))
	v.addCommand()
	v.addIdentity()
	v.addCommandOutput()
	v.addMetrics("http://" + metrics + "/metrics")
	return slices.Sorted(maps.Keys(v.facts))
}

func (v *inventory) add(format string, args ...any) { v.facts[fmt.Sprintf(format, args...)] = true }

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	rig.Must(t, json.Unmarshal([]byte(text), &value))
	return value
}

// addJSON adds the path and type of each value.
func (v *inventory) addJSON(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			// addSchema covers a plugin's schema, whose wording may change.
			if name != "schema" {
				v.addJSON(path+"."+name, field)
			}
		}
	case []any:
		v.add("%s: array", path)
		for _, item := range value {
			v.addJSON(path+"[]", item)
		}
	case nil:
	default:
		v.add("%s: %T", path, value)
	}
}

// pagePaths are the routes below an environment's url that OpenAPI does not describe.
var pagePaths = []string{
	"/", "/logo", "/login", "/login/staff", "/link/staff", "/callback/staff", "/question", "/handoff", "/metadata/staff",
	"/logout", "/logout/staff", "/account", "/admin", "/.well-known/jwks.json", "/api/v1/openapi.json",
}

// appPaths are the routes below /_foyer/ on an app's host.
var appPaths = []string{
	"start", "handoff", "me", "logout", "logo", "healthz", "readyz", "check/nginx", "check/nginx/explain", "check/forward",
}

// addRoutes learns each route's methods from its refusal of one that no route takes.
func (v *inventory) addRoutes(apiPaths []string) {
	probe := func(host, path string) {
		switch reply := rig.NewAgent(v.t).Do("PURGE", v.URL(host, path), nil, ""); reply.Status {
		case http.StatusNotFound:
		case http.StatusMethodNotAllowed:
			for method := range strings.SplitSeq(reply.Header.Get("Allow"), ", ") {
				v.add("route %s %s %s", host, path, method)
			}
		default:
			v.add("route %s %s ANY", host, path)
		}
	}
	for _, path := range slices.Concat(pagePaths, apiPaths) {
		probe("login", path)
	}
	for _, path := range apiPaths {
		probe("login", "/api/v1"+path)
	}
	for _, path := range appPaths {
		probe("wiki", "/_foyer/"+path)
	}
}

var (
	commandInHelp = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) +[A-Z]`)
	flagInHelp    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`)
)

// addCommand adds a command, its flags and its subcommands, as its help lists them.
func (v *inventory) addCommand(words ...string) {
	name, help := strings.Join(append([]string{"command foyer"}, words...), " "), v.Run(append(slices.Clone(words), "--help")...)
	v.add("%s", name)
	for _, flag := range flagInHelp.FindAllStringSubmatch(help, -1) {
		v.add("%s", strings.TrimSpace(name+" "+flag[1]))
		v.add("%s %s", name, flag[2])
	}
	_, subcommands, _ := strings.Cut(help, "Available Commands:")
	for _, subcommand := range commandInHelp.FindAllStringSubmatch(subcommands, -1) {
		v.addCommand(append(slices.Clone(words), subcommand[1])...)
	}
}

// addIdentity signs in, and adds what an app is told.
func (v *inventory) addIdentity() {
	ann := rig.NewAgent(v.t)
	ann.SignIn(v.URL("wiki", "/"), "ann", rig.Password).WantSubject("staff:ann")
	v.Run("account", "grant", "staff:ann", "editor")
	v.Run("account", "bind", "staff:ann", "42")
	var header http.Header
	rig.Eventually(v.t, "the app is told the external id", func() bool {
		header = ann.Fetch(v.URL("wiki", "/")).Seen().Header
		return header.Get("X-User-External-Id") == "42"
	})
	for name := range header {
		if strings.HasPrefix(name, "X-") {
			v.add("header %s", name)
		}
	}
	claims, err := base64.RawURLEncoding.DecodeString(strings.Split(header.Get("X-Jwt")+".", ".")[1])
	rig.Must(v.t, err)
	v.addJSON("jwt ", decode[any](v.t, string(claims)))
	v.addJSON("json /_foyer/me ", rig.JSON[any](ann.Fetch(v.URL("wiki", "/_foyer/me"))))
	v.addJSON("json /.well-known/jwks.json ", rig.JSON[any](ann.Fetch(v.URL("login", "/.well-known/jwks.json"))))
}

// invalidConfig gives "foyer check" a problem, a warning, and a provider with every kind of URL.
const invalidConfig = `
trusted_proxies: 0.0.0.0/0
log: {level: loud}
environments: {prod: {url: "https://login.example.com", providers: {corp: {plugin: saml}}}}
`

func (v *inventory) addCommandOutput() {
	v.WriteFile("invalid.yaml", invalidConfig)
	for _, command := range []string{
		"token create --subject staff:ann --name ci --scope app:wiki", "token list", "session list", "user list",
		"account list", "account show staff:ann", "audit", "audit verify", "plugin list", "plugin info local",
		"check", "check --config invalid.yaml",
	} {
		output := decode[any](v.t, v.Try("", strings.Fields(command+" --json")...).Stdout)
		name, _, _ := strings.Cut(command, " --")
		v.addJSON("json foyer "+name+" ", output)
	}
}

var sample = regexp.MustCompile(`(?m)^(foyer_\w+)(?:\{(.*)\})? `)

func (v *inventory) addMetrics(url string) {
	// The count of restarts appears only after the first.
	for _, pid := range v.PluginPIDs("local") {
		rig.Must(v.t, syscall.Kill(pid, syscall.SIGKILL))
	}
	var exposition string
	rig.Eventually(v.t, "a restart is counted", func() bool {
		exposition = rig.NewAgent(v.t).Fetch(url).Body
		return strings.Contains(exposition, "foyer_plugin_restarts_total")
	})
	for _, match := range sample.FindAllStringSubmatch(exposition, -1) {
		v.add("metric %s", match[1])
		for label := range strings.SplitSeq(match[2], ",") {
			if name, _, ok := strings.Cut(label, "="); ok {
				v.add("metric %s{%s}", match[1], name)
			}
		}
	}
}
