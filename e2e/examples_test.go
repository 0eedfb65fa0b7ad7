package e2e

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func runExample(t *testing.T, name, dir string, port int, environ []string, args ...string) *rig.Process {
	t.Helper()
	bin := t.TempDir()
	rig.Must(t, rig.GoBuild(bin, false, "./examples/"+name))
	cmd := exec.Command(filepath.Join(bin, name), append(args, "-listen", fmt.Sprintf("127.0.0.1:%d", port))...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), environ...)
	process := rig.Spawn(t, cmd)
	process.AwaitPort(t, port)
	return process
}

func TestTheExampleBehindTheGatewayTrustsOnlySignedHeaders(t *testing.T) {
	port := rig.FreePort(t)
	direct := fmt.Sprintf("http://127.0.0.1:%d", port)
	s := newSite(t, "$APP", direct)
	runExample(t, "behind-gateway", s.Dir, port, []string{"APP_SECRET=" + wikiSecret}, "-url", s.wiki(""))

	alice := s.stranger().As("alice")
	alice.Open(s.login("/login/corp?next="+s.wiki("/"))).Want(200, "Hello, alice (corp:alice).")
	alice.Fetch(s.wiki("/settings")).Want(403)
	s.cli("account", "grant", "corp:alice", "editor")
	s.awaitStatus(alice, s.wiki("/settings"), 200)
	s.stranger().Fetch(direct, "X-User-Sub", "corp:alice").Want(401)
}

func TestTheEmbeddedExampleSignsInAndGuardsItsRoutes(t *testing.T) {
	t.Parallel()
	f := rig.NewFoyer(t)
	shipped, err := os.ReadFile(filepath.Join(rig.Root, "examples/embedded/foyer.yaml"))
	rig.Must(t, err)
	f.WriteFile("foyer.yaml", strings.NewReplacer("localhost:8080", "notes.localhost:$PORT", "../../bin", rig.Bin).Replace(string(shipped)))
	f.AddUser("carol")
	app := runExample(t, "embedded", f.Dir, f.Port, nil)
	at := func(path string) string { return f.URL("notes", path) }

	carol := rig.NewAgent(t)
	carol.Fetch(at("/")).Want(401)
	home := carol.SignIn(at("/"), "carol", rig.Password).Want(200, "Hello, carol.")
	carol.Submit(home, "/notes", "text", "first").Want(403, "notes:write")
	f.Run("account", "grant", "local:carol", "admin")
	rig.Eventually(t, "the grant arrives", func() bool { return carol.Submit(home, "/notes", "text", "first").Status == 200 })
	carol.PostForm(at("/notes"), url.Values{"text": {"forged"}}).Want(403)

	token := f.Run("token", "create", "--subject", "local:carol", "--name", "t", "--scope", "app:notes,notes:write")
	carol.Step(at("/api/whoami")).Want(401)
	rig.NewAgent(t).Fetch(at("/api/whoami"), "Authorization", "Bearer "+token).Want(200, "local:carol")
	rig.NewAgent(t).PostForm(at("/notes"), url.Values{"text": {"by token"}}, "X-Foyer-Token", token).
		Want(200, "local:carol wrote: by token")

	if code := app.Stop(syscall.SIGTERM); code != 0 || strings.Contains(app.Output(), "did not call") {
		t.Errorf("exit %d, with %s", code, app.Output())
	}
}
