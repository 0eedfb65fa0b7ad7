// Package operate tests what an operator does to a running Foyer: edit files, drop
// in binaries, send signals and read the logs.
package operate

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// baseConfig has a line "#NAME" wherever tests add keys.
const baseConfig = `
limits: {logins_per_minute: 0}
plugins: {dir: plugins}
metrics_listen: $METRICS
#top
environments:
  prod:
    url: http://login.localhost:$PORT
    providers:
      corp: {plugin: oidc, config: $CORP}
      #providers
    apps:
      wiki: {url: "http://wiki.localhost:$PORT", upstream: "$APP", allow: {signed_in: true}}
`

type site struct {
	*rig.Foyer
	t       *testing.T
	idp     *rig.IdP
	app     *rig.App
	metrics string
}

// prepareSite installs the oidc plugin in a folder of the site's own.
func prepareSite(t *testing.T) *site {
	t.Helper()
	t.Parallel()
	s := &site{Foyer: rig.NewFoyer(t), t: t, idp: rig.NewIdP(t), app: rig.NewApp(t), metrics: fmt.Sprint("127.0.0.1:", rig.FreePort(t))}
	rig.Must(t, os.Mkdir(filepath.Join(s.Dir, "plugins"), 0o700))
	s.install(cp, "oidc", s.build(0))
	return s
}

func newSite(t *testing.T, edits ...string) *site {
	t.Helper()
	s := prepareSite(t)
	s.Configure(s.config(edits...)).Start()
	return s
}

// config takes pairs of text to replace in baseConfig.
func (s *site) config(edits ...string) string {
	return strings.NewReplacer("$CORP", s.idp.Config(), "$ISSUER", s.idp.URL, "$APP", s.app.URL, "$METRICS", s.metrics).
		Replace(rig.Edit(s.t, baseConfig, edits...))
}

// build returns the oidc plugin with a trailer, so that each version has its own sum.
func (s *site) build(version int) []byte {
	program, err := os.ReadFile(filepath.Join(rig.Bin, "foyer-provider-oidc"))
	rig.Must(s.t, err)
	return fmt.Append(program, version)
}

// The two ways to put a file in place.
const cp, mv = "cp", "mv"

func (s *site) install(how, plugin string, program []byte) {
	s.t.Helper()
	path := filepath.Join(s.Dir, "plugins", "foyer-provider-"+plugin)
	if how == cp {
		rig.Must(s.t, os.WriteFile(path, program, 0o700))
		return
	}
	draft := filepath.Join(s.Dir, "download")
	rig.Must(s.t, os.WriteFile(draft, program, 0o700))
	rig.Must(s.t, os.Rename(draft, path))
}

func (s *site) login(path string) string { return s.URL("login", path) }
func (s *site) wiki(path string) string  { return s.URL("wiki", path) }

// stranger keeps no connection open, so none counts among the server's descriptors.
func (s *site) stranger() *rig.Agent { return rig.NewAgent(s.t).Via(s.Foyer) }

func (s *site) signIn(provider, person string) *rig.Agent {
	s.t.Helper()
	agent := s.stranger().As(person)
	agent.Open(s.login("/login/" + provider)).WantSubject(provider + ":" + person)
	return agent
}

func (s *site) awaitSignIn(provider string) {
	s.t.Helper()
	rig.Eventually(s.t, provider+" signs people in", func() bool {
		return s.stranger().Open(s.login("/login/"+provider)).Status == http.StatusOK
	})
}

// metric returns a series' value, or -1 if it has none.
func (s *site) metric(series string) float64 {
	s.t.Helper()
	for line := range strings.Lines(s.stranger().Fetch("http://" + s.metrics + "/metrics").Want(200).Body) {
		if text, found := strings.CutPrefix(line, series+" "); found {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			rig.Must(s.t, err)
			return value
		}
	}
	return -1
}

func (s *site) wantMetric(series string, want float64) {
	s.t.Helper()
	if got := s.metric(series); got != want {
		s.t.Errorf("%s is %v, want %v", series, got, want)
	}
}

// pluginPID waits until the oidc plugin has exactly one process.
func (s *site) pluginPID() int {
	s.t.Helper()
	var pids []int
	rig.Eventually(s.t, "the plugin has one process", func() bool {
		pids = s.PluginPIDs("oidc")
		return len(pids) == 1
	})
	return pids[0]
}

// holdSignIn leaves a sign-in inside the plugin, waiting for the IdP, until finish.
func (s *site) holdSignIn() (finish func() rig.Reply) {
	s.t.Helper()
	agent := s.stranger().As("held")
	callback := agent.OpenUntil(s.login("/login/corp"), "/callback/")
	arrived, released, done := make(chan struct{}, 1), make(chan struct{}), make(chan rig.Reply, 1)
	release := sync.OnceFunc(func() { close(released) })
	s.t.Cleanup(release)
	s.idp.Set(rig.Behaviour{Intercept: func(_ http.ResponseWriter, r *http.Request) bool {
		if code := r.PostFormValue("code"); code != "" && strings.Contains(callback, code) {
			arrived <- struct{}{}
			<-released
		}
		return false
	}})
	go func() {
		reply, err := agent.Try(http.MethodGet, callback, rig.Headers("Accept", "text/html"), "")
		if err != nil {
			s.t.Error(err)
		}
		done <- reply
	}()
	rig.Eventually(s.t, "the sign-in reaches the IdP", func() bool { return len(arrived) > 0 })
	return func() rig.Reply {
		release()
		reply := <-done
		if s.t.Failed() {
			s.t.FailNow()
		}
		return reply
	}
}
