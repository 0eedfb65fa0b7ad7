package peer

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// Addresses replace those in the files of configs/proxies. Nothing else changes.
type Addresses struct {
	// Port serves https for login.localhost, and for NAME.localhost of each of Apps.
	Port int
	Apps []string
	// Foyer and Upstream are host:port.
	Foyer, Upstream string
	// NginxServer holds more directives for each app's server block.
	NginxServer string
	// AppLine goes beside the line that names each app's address.
	AppLine string
}

func readProxyConfig(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(rig.Root, "configs", "proxies", name))
	rig.Must(t, err)
	return string(text)
}

var upstreamLine = regexp.MustCompile(`(?m)^.*127\.0\.0\.1:3000.*$`)

// substitute makes the example's wiki the named app. first are further pairs, which take precedence.
func (a Addresses) substitute(text, app string, first ...string) string {
	if strings.Contains(text, "reverse_proxy") { // Caddy goes no further than that line
		text = upstreamLine.ReplaceAllStringFunc(text, func(line string) string { return a.AppLine + "\n" + line })
	} else {
		text = upstreamLine.ReplaceAllStringFunc(text, func(line string) string { return line + "\n" + a.AppLine })
	}
	return strings.NewReplacer(append(first,
		"login.example.com", fmt.Sprintf("login.localhost:%d", a.Port),
		"wiki.example.com", fmt.Sprintf("%s.localhost:%d", app, a.Port),
		"127.0.0.1:8080", a.Foyer,
		"127.0.0.1:3000", a.Upstream,
	)...).Replace(text)
}

func write(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Nginx runs the shipped files.
func Nginx(t testing.TB, a Addresses) {
	t.Helper()
	dir := t.TempDir()
	cert, key := Certificate(t)
	snippet := write(t, dir, "foyer-app.conf", readProxyConfig(t, "nginx/foyer-app.conf"))
	install := func(file, name string) {
		write(t, dir, "site-"+name+".conf", a.substitute(readProxyConfig(t, file), name,
			"listen 443", fmt.Sprintf("listen 127.0.0.1:%d", a.Port),
			"server_name login.example.com", "server_name login.localhost",
			"server_name wiki.example.com", "server_name "+name+".localhost",
			"/etc/ssl/example.com.crt", cert,
			"/etc/ssl/example.com.key", key,
			"client_max_body_size", a.substitute(a.NginxServer, name)+"\nclient_max_body_size",
			"/etc/nginx/snippets/foyer-app.conf", snippet))
	}
	install("nginx/foyer.conf", "foyer")
	for _, app := range a.Apps {
		install("nginx/wiki.conf", app)
	}
	rig.Nginx(t, dir, "include site-*.conf;", a.Port)
}

// caddyOptions keep Caddy on its one port, and out of the system's trust store.
const caddyOptions = `{
	admin off
	default_bind 127.0.0.1
	auto_https disable_redirects
	local_certs
	skip_install_trust
	grace_period 100ms
	servers {
		protocols h1 h2
	}
}
`

// Caddy runs the shipped file, with its app's block once for each app.
func Caddy(t testing.TB, a Addresses) {
	t.Helper()
	program, dir := rig.Need(t, "caddy"), t.TempDir()
	cmd := exec.Command(program, "run", "--config", write(t, dir, "Caddyfile", caddyOptions+a.forEachApp(t, "Caddyfile")))
	cmd.Env = []string{"HOME=" + dir}
	rig.Spawn(t, cmd).AwaitPort(t, a.Port)

	for _, name := range append([]string{"login"}, a.Apps...) {
		rig.Eventually(t, "Caddy has a certificate for "+name, func() bool {
			config := &tls.Config{ServerName: name + ".localhost", InsecureSkipVerify: true}
			conn, err := tls.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", a.Port), config)
			return err == nil && conn.Close() == nil
		})
	}
}

// HAProxy runs the shipped files, with each line about the wiki once for each app.
func HAProxy(t testing.TB, a Addresses) {
	t.Helper()
	program, dir := rig.Need(t, "haproxy"), t.TempDir()
	cert, key := Certificate(t)
	rig.Must(t, os.Rename(key, cert+".key"))
	script := write(t, dir, "foyer.lua", readProxyConfig(t, "haproxy/foyer.lua"))
	// With a small limit, HAProxy asks for few descriptors.
	config := "global\n    maxconn 500\n"
	aboutWiki := regexp.MustCompile(`(?m)(^.*wiki.*\n)+`)
	config += aboutWiki.ReplaceAllStringFunc(readProxyConfig(t, "haproxy/haproxy.cfg"), func(lines string) (all string) {
		for _, app := range a.Apps {
			all += a.substitute(lines, app, "-i wiki.example.com", "-i "+app+".localhost",
				"wiki.example.com", fmt.Sprintf("%s.localhost:%d", app, a.Port), "wiki", app)
		}
		return all
	})
	config = a.substitute(config, "", "-i login.example.com", "-i login.localhost", "bind :443", fmt.Sprint("bind 127.0.0.1:", a.Port),
		"/etc/ssl/example.com.pem", cert, "/etc/haproxy/foyer.lua", script)
	rig.Spawn(t, exec.Command(program, "-db", "-f", write(t, dir, "haproxy.cfg", config))).AwaitPort(t, a.Port)
}

// apacheMain keeps all of Apache's files in one folder.
const apacheMain = `
ServerRoot %s
DefaultRuntimeDir .
PidFile apache.pid
ErrorLog "|/bin/cat"
ServerName localhost
Listen 127.0.0.1:%d https
User nobody
Group nogroup
`

func loadModules(names string) string {
	var lines strings.Builder
	for module := range strings.FieldsSeq(names) {
		fmt.Fprintf(&lines, "LoadModule %s_module /usr/lib/apache2/modules/mod_%[1]s.so\n", module)
	}
	return lines.String()
}

// Apache runs the shipped files, with the app's block once for each app.
func Apache(t testing.TB, a Addresses) {
	t.Helper()
	program := rig.Need(t, "apache2")
	dir := t.TempDir()
	script := write(t, dir, "foyer.lua", readProxyConfig(t, "apache/foyer.lua"))
	// Started as root, Apache reads the script as nobody.
	rig.Must(t, errors.Join(os.Chmod(filepath.Dir(dir), 0o711), os.Chmod(dir, 0o711), os.Chmod(script, 0o644)))

	cert, key := Certificate(t)
	var config strings.Builder
	fmt.Fprintf(&config, apacheMain, dir, a.Port)
	config.WriteString(loadModules("mpm_event authz_core ssl lua proxy proxy_http headers alias macro setenvif"))
	config.WriteString(a.forEachApp(t, "apache/foyer.conf", "*:443", fmt.Sprint("*:", a.Port),
		"/etc/ssl/example.com.crt", cert, "/etc/ssl/example.com.key", key, "/etc/apache2/foyer.lua", script))
	cmd := exec.Command(program, "-DFOREGROUND", "-f", write(t, dir, "apache.conf", config.String()))
	rig.Spawn(t, cmd).AwaitPort(t, a.Port)
}

// forEachApp returns a shipped file with its last block once for each app.
func (a Addresses) forEachApp(t testing.TB, file string, first ...string) string {
	t.Helper()
	common, block, found := strings.Cut(readProxyConfig(t, file), "# One block for each app.")
	if !found {
		t.Fatalf("%s has no app's block", file)
	}
	parts := []string{a.substitute(common, "", first...)}
	for _, app := range a.Apps {
		parts = append(parts, a.substitute(block, app, first...))
	}
	return strings.Join(parts, "")
}
