package browser

import (
	"bufio"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/net/websocket"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// proxied is a site behind a shipped proxy file. alice and editor are Cookie lines for the wiki.
type proxied struct {
	*site
	idp           *rig.IdP
	alice, editor string
}

func TestTheShippedProxyFiles(t *testing.T) {
	t.Parallel()
	for _, f := range []front{nginx, caddy, haproxy, apache} {
		t.Run(f.name, func(t *testing.T) {
			p := proxied{site: newSite(t, f), idp: rig.NewIdP(t)}
			p.appLine = cacheLineInManual(t, f)
			p.serve(`
    roles:
      editor: {permissions: ["wiki:*"], members: {subjects: ["corp:editor"]}}
    providers:
      corp: {plugin: oidc, config: ` + p.idp.Config() + `}` + twoApps)
			p.alice, p.editor = cookieLine(t, "alice", p.wiki("/")), cookieLine(t, "editor", p.wiki("/"))

			t.Run("a visitor's identity headers never arrive", p.forgedIdentity)
			t.Run("Connection drops no identity header", p.connection)
			t.Run("a path is judged as the app gets it", p.paths)
			t.Run("a visitor cannot describe another request", p.forgedOriginal)
			t.Run("a request is judged for the app that gets it", p.hosts)
			t.Run("visitors cannot reach the checks", p.checks)
			t.Run("Foyer's credentials never reach the app", p.credentials)
			t.Run("a refusal suits the one who asks", p.refusals)
			t.Run("methods and uploads pass", p.uploads)
			t.Run("a WebSocket opens only from the app's own page", p.sockets)
			t.Run("an event stream is not buffered", p.events)
			t.Run("a long list of groups arrives whole", p.manyGroups)
			t.Run("a network is the visitor's real one", p.networks)
			t.Run("git and WebDAV sign in with a token", p.basicAuth)
			t.Run("the manual's line adds Cache-Control", p.cacheControl)
			t.Run("nothing passes while Foyer is down", p.outage)
		})
	}
}

func (p proxied) forgedIdentity(t *testing.T) {
	p.raw(t, "wiki", "GET /healthz").wantSubject("")
	p.raw(t, "wiki", "GET /", p.alice).wantSubject("corp:alice")
	// The shipped files know nothing of Remote-User, which is in the app's "headers".
	for _, name := range append(backend.HeaderNames(), "Remote-User") {
		spellings := []string{name, strings.ToLower(name), strings.ReplaceAll(name, "-", "_"), strings.ReplaceAll(name, "-", ".")}
		for _, spelling := range spellings {
			forged := spelling + ": forged"
			for _, reply := range []rawReply{
				p.raw(t, "wiki", "GET /healthz", forged),
				p.raw(t, "wiki", "GET /", p.alice, forged),
				p.raw(t, "wiki", "GET /healthz", forged, "Connection: "+spelling),
			} {
				// A proxy may drop a spelling before Foyer can refuse it.
				if _, reached := reply.reached(); !reached {
					reply.wantStatus(http.StatusForbidden)
				} else if strings.Contains(reply.body, "forged") {
					t.Errorf("the header arrived: %s", reply)
				}
			}
		}
	}
}

// cacheLineInManual returns the line that the manual adds to a proxy's file.
func cacheLineInManual(t *testing.T, f front) string {
	manual, err := os.ReadFile(filepath.Join(rig.Root, "docs", "proxies.md"))
	rig.Must(t, err)
	if row := regexp.MustCompile(`(?im)^\| ` + f.name + ".*? \\| `(.*Cache-Control.*)` \\|$").FindSubmatch(manual); row != nil {
		return string(row[1])
	}
	t.Fatalf("the manual has no line for %s", f.name)
	return ""
}

func (p proxied) cacheControl(t *testing.T) {
	p.app.Mux.HandleFunc("/salaries.html", serveOldFile)
	for query, want := range map[string]string{"": "[private, no-cache]", "?Cache-Control=max-age%3D5": "[max-age=5]"} {
		reply := p.raw(t, "wiki", "GET /salaries.html"+query, p.alice)
		if reply.wantStatus(http.StatusOK); fmt.Sprint(reply.Header["Cache-Control"]) != want {
			t.Errorf("got %v, want %s", reply.Header, want)
		}
	}
}

func (p proxied) verify(t *testing.T, seen rig.Seen) backend.Identity {
	t.Helper()
	verifier, err := backend.NewVerifier(backend.Options{URL: p.wiki(""), Secret: wikiSecret})
	rig.Must(t, err)
	id, err := verifier.Verify(seen.Header)
	rig.Must(t, err)
	return id
}

func (p proxied) connection(t *testing.T) {
	names := strings.Join(backend.HeaderNames(), ", ")
	p.verify(t, p.raw(t, "wiki", "GET /", p.alice, "Connection: "+names).wantSubject("corp:alice"))
	const key = "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ=="
	p.verify(t, p.raw(t, "wiki", "GET /", p.alice, "Connection: Upgrade, "+names, "Upgrade: websocket", key).wantSubject("corp:alice"))

	for _, upgrade := range [][]string{{"Upgrade: h2c"}, {"Upgrade: h2c, websocket"}, {"Upgrade: h2c", "Upgrade: websocket"}} {
		reply := p.raw(t, "wiki", "GET /healthz", append(upgrade, "Connection: Upgrade", key)...)
		if reply.wantSubject(""); strings.Contains(reply.body, "h2c") {
			t.Errorf("the app was asked to upgrade: %s", reply)
		}
	}
}

func (p proxied) paths(t *testing.T) {
	for _, public := range []string{"/healthz", "/healthz?full=1", "/assets/a%20b.css?v=/../x"} {
		if seen := p.raw(t, "wiki", "GET "+public).wantSubject(""); seen.URI != public {
			t.Errorf("%s arrived as %s", public, seen.URI)
		}
	}
	for _, target := range []string{
		"/secret", "/secret?/assets/", "/secret?x=/healthz", "/secret#/assets/", "/healthz#/../secret", "/healthzx", "/Assets/a",
		"/assets/../secret", "/assets/%2e%2e/secret", "/assets/%2E./secret", "/assets/..%2fsecret", "/assets%2f../secret",
		"/assets/..;/secret", "/assets/%252e%252e/secret", `/assets/..\secret`, "//assets/a", "/secret/../assets/a",
		"/secret/..%2fassets/a", "/_foyer/../secret", "/_foyer/%2e%2e/secret", "/secret/../_foyer/me",
	} {
		p.raw(t, "wiki", "GET "+target).wantRefused()
	}
	for _, odd := range []string{"/api/queues/%2F/jobs", "/files/C%23.md"} {
		if seen := p.raw(t, "wiki", "GET "+odd, p.alice).wantSubject("corp:alice"); seen.URI != odd {
			t.Errorf("%s arrived as %s", odd, seen.URI)
		}
	}
	targets := []string{"/private/a", "/PRIVATE/a", "/private", "/%70rivate/a", "//private/a", "/x/../private/a", "/private;x/a"}
	for _, target := range targets {
		p.raw(t, "wiki", "GET "+target, p.alice).wantStatus(http.StatusForbidden)
		p.raw(t, "wiki", "GET "+target, p.editor).wantSubject("corp:editor")
	}
}

func (p proxied) forgedOriginal(t *testing.T) {
	lies := []string{
		"X-Original-URL: " + p.mail("/open/lie"), "X-Original-Method: lie", "X-Rewrite-URL: /lie", "X_Original_URL: /lie",
		"X-Forwarded-Uri: /assets/lie", "X-Forwarded-Method: lie", "X-Forwarded-Host: lie.localhost", "X-Forwarded-Proto: lie",
		"X-Forwarded-Prefix: /lie", "X-Forwarded-For: lie", "X-Real-IP: lie",
		"X-Forwarded-User: lie", "X-Forwarded-Email: lie", "Forwarded: for=lie", "Proxy: lie",
	}
	p.raw(t, "wiki", "GET /secret", lies...).wantStatus(http.StatusUnauthorized)
	p.raw(t, "wiki", "POST /edit/a", append(lies, p.alice, "Content-Length: 0")...).wantStatus(http.StatusForbidden)

	reply := p.raw(t, "wiki", "GET /edit/a", append(lies, p.alice)...)
	seen := reply.wantSubject("corp:alice")
	for name, values := range seen.Header {
		if strings.HasSuffix(values[0], "lie") {
			t.Errorf("the app saw the visitor's %s", name)
		}
	}
	wantHeader(t, seen, "X-Forwarded-For", "127.0.0.1")
	wantHeader(t, seen, "X-Forwarded-Host", p.host("wiki"))
	wantHeader(t, seen, "X-Forwarded-Proto", "https")

	// Nor does Foyer itself believe a visitor's address.
	agent := newAgent(t).As("traveller")
	agent.Header.Set("X-Forwarded-For", "203.0.113.9")
	if page := agent.Open(p.login("/account")).Want(http.StatusOK, "127.0.0.1 ·"); strings.Contains(page.Body, "203.0.113.9") {
		t.Errorf("the login has the address that the visitor claimed")
	}
}

func (p proxied) hosts(t *testing.T) {
	// /open/ is public on mail alone.
	p.raw(t, "mail", "GET /open/a").wantSubject("")
	p.raw(t, "wiki", "GET /open/a").wantStatus(http.StatusUnauthorized)
	p.raw(t, "mail", "GET /", p.alice).wantStatus(http.StatusUnauthorized)
	twoHosts := p.raw(t, "wiki", "GET "+p.wiki("/open/a"), "Host: "+p.host("mail"))
	if p.name == haproxy.name {
		twoHosts.wantStatus(http.StatusBadRequest)
	} else {
		twoHosts.wantStatus(http.StatusUnauthorized)
		p.raw(t, "wiki", "GET "+p.wiki("/"), "Host: "+p.host("mail"), p.alice).wantSubject("corp:alice")
	}

	for _, host := range []string{strings.ToUpper(p.host("wiki")), "wiki.localhost:1", "wiki.localhost"} {
		p.raw(t, "wiki", "GET /secret", "Host: "+host).wantStatus(http.StatusUnauthorized)
		if seen := p.raw(t, "wiki", "GET /secret", "Host: "+host, p.alice).wantSubject("corp:alice"); seen.Host != p.host("wiki") {
			t.Errorf("the app saw the host %s", seen.Host)
		}
	}
	for _, host := range []string{fmt.Sprintf("wiki.localhost.:%d", p.port), p.host("unknown")} {
		reply := p.raw(t, "wiki", "GET /secret", "Host: "+host)
		if _, reached := reply.reached(); reached {
			t.Errorf("a stranger passed: %s", reply)
		}
	}
}

func (p proxied) checks(t *testing.T) {
	question := []string{
		"X-Original-URL: " + p.wiki("/"), "X-Original-Method: GET",
		"X-Forwarded-Host: " + p.host("wiki"), "X-Forwarded-Uri: /", "X-Forwarded-Method: GET", p.alice,
	}
	// Asked directly, from the proxy's address, these would return a signed identity.
	direct := http.Header{}
	for _, line := range question {
		name, value, _ := strings.Cut(line, ": ")
		direct.Set(name, value)
	}
	for _, check := range []string{"nginx", "forward"} {
		if reply := newAgent(t).Do(http.MethodGet, p.URL("any", "/_foyer/check/"+check), direct, ""); reply.Header.Get("X-User-Sig") == "" {
			t.Fatalf("the check did not answer the proxy's own address: %s", reply)
		}
	}

	for _, name := range []string{"login", "wiki", "mail"} {
		for _, check := range []string{"nginx", "forward", "nginx/explain"} {
			p.raw(t, name, "GET /_foyer/check/"+check, question...).wantStatus(http.StatusNotFound)
			for _, prefix := range []string{
				"//_foyer/check/", "/_foyer//check/", "/%5ffoyer/check/", "/_foyer/%63heck/", "/_foyer/check%2f", "/_foyer%2fcheck/",
				"/_foyer/./check/", "/x/../_foyer/check/", "/_foyer/x/../check/",
				"/_FOYER/check/", "/_foyer/CHECK/", p.at(name, "/_foyer/check/"),
			} {
				if reply := p.raw(t, name, "GET "+prefix+check, question...); reply.Header.Get("X-User-Sig") != "" {
					t.Errorf("a visitor reached a check: %s", reply)
				}
			}
		}
	}
}

func (p proxied) credentials(t *testing.T) {
	seen := p.raw(t, "wiki", "GET /", p.alice).wantSubject("corp:alice")
	if seen.Header["Cookie"] != nil || seen.Header["Authorization"] != nil {
		t.Errorf("the app saw credentials: %v", seen.Header)
	}
	// The braces and the dollar are what each proxy would expand in its own file.
	const own = `theme={http.request.host}$host; cart="a b"`
	for _, path := range []string{"/", "/healthz"} {
		seen = p.raw(t, "wiki", "GET "+path, p.alice+"; "+own, "Authorization: Basic YTpi").wantSubject("corp:alice")
		wantHeader(t, seen, "Cookie", own)
		wantHeader(t, seen, "Authorization", "Basic YTpi")
	}

	token := p.Run("token", "create", "--subject", "corp:alice", "--name", "script", "--scope", "app:wiki")
	for _, line := range []string{"Authorization: Bearer " + token, "X-Foyer-Token: " + token} {
		reply := p.raw(t, "wiki", "GET /", line)
		if reply.wantSubject("corp:alice"); strings.Contains(reply.body, token) {
			t.Errorf("the app saw the token: %s", reply)
		}
		p.raw(t, "mail", "GET /", line).wantStatus(http.StatusForbidden)
	}
}

func (p proxied) refusals(t *testing.T) {
	agent := newAgent(t)
	for range 30 {
		reply := agent.Fetch(p.wiki("/data"), "Sec-Fetch-Mode", "cors").Want(http.StatusUnauthorized, `"error"`)
		if cookies := reply.Header["Set-Cookie"]; cookies != nil {
			t.Fatalf("a background request was given %s", cookies)
		}
		agent.Step(p.wiki("/page")).Want(http.StatusFound)
	}
	long := "/page?q="
	for len(long) < 8000 {
		long += rand.Text() + "%22&"
	}
	if seen := agent.As("alice").Open(p.wiki(long)).WantSubject("corp:alice"); seen.URI != long {
		t.Errorf("a long link arrived as %s", seen.URI)
	}
	agent.Step(p.wiki("/private/a")).Want(http.StatusForbidden, "wiki:read", "Use another account")
	agent.PostJSON(p.wiki("/edit/a"), "{}").Want(http.StatusForbidden, `"not_allowed"`)

	p.app.Mux.HandleFunc("/own-refusal", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "the app says no", http.StatusForbidden)
	})
	agent.Step(p.wiki("/own-refusal")).Want(http.StatusForbidden, "the app says no")
}

func (p proxied) uploads(t *testing.T) {
	p.app.Mux.HandleFunc("/edit/upload", func(w http.ResponseWriter, r *http.Request) {
		hash := sha256.New()
		_, _ = io.Copy(hash, r.Body)
		_, _ = fmt.Fprintf(w, "%s %x", r.Method, hash.Sum(nil))
	})
	body := strings.Repeat("0123456789abcdef", 1<<19)
	header := rig.Headers("Cookie", strings.TrimPrefix(p.editor, "Cookie: "))
	for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodDelete, "PROPFIND"} {
		newAgent(t).Do(method, p.wiki("/edit/upload"), header, body).
			Want(http.StatusOK, fmt.Sprintf("%s %x", method, sha256.Sum256([]byte(body))))
	}
	p.raw(t, "wiki", "POST /edit/upload", p.alice, "Content-Length: 0").wantStatus(http.StatusForbidden)
}

func (p proxied) sockets(t *testing.T) {
	p.app.Mux.Handle("/socket", websocket.Handler(func(conn *websocket.Conn) { _, _ = io.Copy(conn, conn) }))
	open := func(origin, cookie string) (*websocket.Conn, error) {
		config, err := websocket.NewConfig("wss://"+p.host("wiki")+"/socket", origin)
		rig.Must(t, err)
		config.Header.Set("Cookie", strings.TrimPrefix(cookie, "Cookie: "))
		return websocket.NewClient(config, p.dial(t, "wiki"))
	}
	conn, err := open(p.wiki(""), p.alice)
	rig.Must(t, err)
	var echo string
	rig.Must(t, websocket.Message.Send(conn, "hello"))
	if rig.Must(t, websocket.Message.Receive(conn, &echo)); echo != "hello" {
		t.Errorf("the echo is %q", echo)
	}
	if _, err := open(p.mail(""), p.alice); err == nil {
		t.Error("another origin's page opened the socket")
	}
	if _, err := open(p.wiki(""), "theme=dark"); err == nil {
		t.Error("a stranger opened the socket")
	}
}

func (p proxied) events(t *testing.T) {
	p.app.Mux.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: first\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	conn := p.dial(t, "wiki")
	_, err := fmt.Fprintf(conn, "GET /events HTTP/1.1\r\nHost: %s\r\n%s\r\n\r\n", p.host("wiki"), p.alice)
	rig.Must(t, err)
	for lines := bufio.NewScanner(conn); lines.Text() != "data: first"; {
		if !lines.Scan() {
			t.Fatalf("the event never came: %v", lines.Err())
		}
	}
}

func (p proxied) manyGroups(t *testing.T) {
	groups := make([]string, 1000)
	for i := range groups {
		groups[i] = fmt.Sprintf("%08d-0000-4000-8000-000000000000", i)
	}
	const name = "Zoë {http.request.host} $host 山田"
	p.idp.Set(rig.Behaviour{Claims: rig.Claims{"groups": groups, "name": name}})
	defer p.idp.Set(rig.Behaviour{})
	id := p.verify(t, newAgent(t).As("joiner").Open(p.wiki("/")).WantSubject("corp:joiner"))
	if len(id.Groups) != len(groups) || id.Name != name {
		t.Errorf("the app saw %d groups and the name %q", len(id.Groups), id.Name)
	}
}

func (p proxied) outage(t *testing.T) {
	p.raw(t, "wiki", "GET /", p.alice).wantSubject("corp:alice")
	p.Stop(syscall.SIGTERM)
	p.raw(t, "wiki", "GET /", p.alice).wantStatus(http.StatusBadGateway)
	p.raw(t, "wiki", "GET /healthz").wantStatus(http.StatusBadGateway)
}
