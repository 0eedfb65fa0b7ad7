package operate

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

var secretInFile = []string{"$CORP", `{issuer: "$ISSUER", client_id: foyer, client_secret: "${file:secrets/corp}"}`}

// wantClientSecret checks what the plugin shows the IdP in a sign-in.
func (s *site) wantClientSecret(want string) {
	s.t.Helper()
	var shown atomic.Bool
	s.idp.Set(rig.Behaviour{Intercept: func(_ http.ResponseWriter, r *http.Request) bool {
		if _, basic, _ := r.BasicAuth(); basic == want || r.PostFormValue("client_secret") == want {
			shown.Store(true)
		}
		return false
	}})
	s.signIn("corp", "alice")
	if !shown.Load() {
		s.t.Errorf("the IdP was not shown %q", want)
	}
}

func TestAReferencedFileIsFollowedHoweverItIsSaved(t *testing.T) {
	s := prepareSite(t)
	s.WriteFile("secrets/corp", "first\n")
	s.Configure(s.config(secretInFile...)).Start()
	s.wantClientSecret("first")
	s.AwaitReload(func() { s.WriteFile("secrets/corp", "renamed\n") })
	s.wantClientSecret("renamed")

	path := filepath.Join(s.Dir, "secrets", "corp")
	s.AwaitReload(func() { rig.Must(t, os.WriteFile(path, []byte("rewrite\n"), 0o600)) })
	s.wantClientSecret("rewrite")
}

func TestSIGHUPReloadsAndLeavesUnchangedProvidersAlone(t *testing.T) {
	s := prepareSite(t)
	var discoveries atomic.Int32
	s.idp.Set(rig.Behaviour{Intercept: func(_ http.ResponseWriter, r *http.Request) bool {
		if strings.Contains(r.URL.Path, "openid-configuration") {
			discoveries.Add(1)
		}
		return false
	}})
	s.Configure(s.config()).Start()
	pid, before := s.pluginPID(), discoveries.Load()
	s.AwaitReload(func() { s.Signal(syscall.SIGHUP) })
	s.Reconfigure(s.config("#providers", "other: {plugin: oidc, config: "+rig.NewIdP(t).Config()+"}"))
	s.signIn("corp", "alice")
	s.signIn("other", "alice")
	if s.pluginPID() != pid || discoveries.Load() != before {
		t.Error("the provider was set up again")
	}

	s.Reconfigure(s.config("$CORP", `{issuer: "$ISSUER", client_id: foyer, client_secret: another}`))
	rig.Eventually(t, "the changed provider is set up again", func() bool { return discoveries.Load() > before })
}

func TestAKubernetesSymlinkSwapIsFollowed(t *testing.T) {
	s := prepareSite(t)
	mount := filepath.Join(s.Dir, "secrets")
	// The kubelet writes a new folder, renames a link to it over ..data, and removes the old.
	publish := func(version int) {
		s.WriteFile(fmt.Sprintf("secrets/..%d/corp", version), fmt.Sprint("secret-", version))
		rig.Must(t, os.Symlink(fmt.Sprint("..", version), mount+"/..data_tmp"))
		rig.Must(t, os.Rename(mount+"/..data_tmp", mount+"/..data"))
		rig.Must(t, os.RemoveAll(fmt.Sprint(mount, "/..", version-1)))
	}
	publish(1)
	rig.Must(t, os.Symlink("..data/corp", mount+"/corp"))
	s.Configure(s.config(secretInFile...)).Start()
	for version := 2; version <= 3; version++ {
		s.AwaitReload(func() { publish(version) })
		s.wantClientSecret(fmt.Sprint("secret-", version))
	}
}

func TestAnEnvironmentComesAndGoesWithItsFile(t *testing.T) {
	s := newSite(t)
	add := func() {
		s.WriteFile("environments/test.yaml",
			"url: http://test.localhost:$PORT\nproviders: {corp: {plugin: oidc, config: "+s.idp.Config()+"}}\n")
	}
	alice, me := s.stranger(), s.URL("test", "/api/v1/me")
	s.AwaitReload(add)
	alice.Open(s.URL("test", "/login")).Want(200, "corp:alice")
	s.AwaitReload(func() { rig.Must(t, os.Remove(filepath.Join(s.Dir, "environments", "test.yaml"))) })
	alice.Fetch(me).Want(404)
	s.AwaitReload(add)
	alice.Fetch(me).Want(200, "corp:alice")
}

func TestSignInsUnderWayFinishWhenTheirProviderIsReplaced(t *testing.T) {
	s := newSite(t)
	away := s.stranger()
	authorize := away.OpenUntil(s.wiki("/"), "/authorize")
	finish := s.holdSignIn()
	s.Reconfigure(s.config("$CORP", `{issuer: "$ISSUER", client_id: foyer, client_secret: another}`))
	finish().Want(302)
	away.Open(authorize).WantSubject("corp:alice")
}

func TestChangedRulesAndProvidersApplyToLoginsAtOnceAndCanBeUndone(t *testing.T) {
	other := []string{"#providers", "other: {plugin: oidc, config: $CORP}"}
	s := newSite(t, other...)
	alice, bob := s.signIn("corp", "alice"), s.signIn("other", "bob")
	for _, step := range []struct {
		edits      []string
		alice, bob int
	}{
		{append(other, "signed_in: true", `subjects: ["other:bob"]`), 403, 200},
		{nil, 200, 401},
		{other, 200, 200},
	} {
		s.Reconfigure(s.config(step.edits...))
		alice.Fetch(s.wiki("/")).Want(step.alice)
		bob.Fetch(s.wiki("/")).Want(step.bob)
	}
}

func TestAnInvalidConfigurationIsReportedAndTheLastGoodOneStays(t *testing.T) {
	s := newSite(t)
	lockOut := []string{"signed_in: true", `subjects: ["corp:nobody"]`}
	for report, edit := range map[string][]string{
		"foyer.yaml:6": {"#top", "\tlog: {"},
		"lissen":       {"#top", "lissen: x"},
		"secrets/corp": secretInFile,
		"isuer":        {"#providers", "new: {plugin: oidc, config: {isuer: x}}"},
		"corp.config":  {"$CORP", `{issuer: "not a URL", client_id: foyer, client_secret: never-shown}`},
	} {
		s.AwaitMore(t, report, func() { s.Configure(s.config(append(edit, lockOut...)...)) })
		s.wantMetric("foyer_last_reload_successful", 0)
		s.signIn("corp", "alice")
	}
	if strings.Contains(s.Output(), "never-shown") {
		t.Error("the log shows a secret")
	}

	// The file that was missing is watched too.
	alice := s.signIn("corp", "alice")
	s.AwaitMore(t, "secrets/corp", func() { s.Configure(s.config(append(secretInFile, lockOut...)...) + "# again\n") })
	s.AwaitReload(func() { s.WriteFile("secrets/corp", "found") })
	s.wantMetric("foyer_last_reload_successful", 1)
	alice.Fetch(s.wiki("/")).Want(403)
}

func TestKeysThatNeedARestartAreNamed(t *testing.T) {
	s := newSite(t)
	alice := s.signIn("corp", "alice")
	s.Reconfigure(s.config("#top", "log: {level: debug}"))
	if strings.Contains(s.Output(), "after a restart") {
		t.Error("a restart is asked for needlessly")
	}
	s.Reconfigure(s.config("#top", "data_dir: elsewhere\nlog: {format: json}"))
	s.AwaitOutput(t, `after a restart" keys="log.format, data_dir"`)
	alice.Fetch(s.wiki("/")).WantSubject("corp:alice")
}
