package config

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

const (
	corpSecret = "s3cret: #{not} ${env:YAML}"
	minimal    = "environments:\n  prod:\n    url: https://login.example.com\n    providers: {corp: {plugin: oidc}}\n"
)

// write makes files from pairs of name and content, and returns the first's path.
func write(tb testing.TB, dir string, pairs ...string) string {
	tb.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		path := filepath.Join(dir, pair[0])
		must(tb, os.MkdirAll(filepath.Dir(path), 0o755))
		must(tb, os.WriteFile(path, []byte(pair[1]), 0o600))
	}
	return filepath.Join(dir, pairs[0])
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func tryLoad(path string, environ ...string) (*Config, error) {
	return Load(Source{Path: path, Environ: append(environ, "CORP_SECRET="+corpSecret)})
}

func load(tb testing.TB, path string, environ ...string) *Config {
	tb.Helper()
	c, err := tryLoad(path, environ...)
	must(tb, err)
	return c
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error:\n%v\nwant one with %q", err, part)
		}
	}
}

func inUTF16(s string) string {
	data := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune(s)) {
		data = append(data, byte(unit), byte(unit>>8))
	}
	return string(data)
}

func TestValuesAreReadInCanonicalForm(t *testing.T) {
	c := load(t, "testdata/foyer.yaml")
	e := c.Environments["prod"]
	app := e.Apps["my-wiki"]
	got := fmt.Sprintln(c.Listen, c.TrustedProxies, c.Limits, e.URL, e.Branding.Title, e.Session.Lifetime,
		e.Providers[0].ID, e.Providers[1].Allow.Groups, e.Roles["editor"].Members.Emails,
		app.Routes[0].Upstream, app.Headers, app.Rules, e.Instance(e.Providers[1]).CallbackURL)
	const want = "127.0.0.1:9000 [10.0.0.1/32 192.168.7.0/24] {30 10} https://login.example.com Café Zoë 720h0m0s " +
		"staff [corp:staff] [ann@example.com] http://127.0.0.1:3000 map[Remote-User:login] " +
		"[{/edit/ [POST] wiki:write <nil> false}] https://login.example.com/callback/corp\n"
	if got != want || len(c.Warnings) > 0 {
		t.Errorf("got  %swant %swarnings: %v", got, want, c.Warnings)
	}
}

func TestDefaultsApply(t *testing.T) {
	dir := t.TempDir()
	c := load(t, write(t, dir, "foyer.yaml", minimal+"log:\n"))
	e := c.Environments["prod"]
	p := e.Providers[0]
	got := fmt.Sprintln(c.Listen, c.Log, c.DatabaseSchema, c.DatabaseGrace, c.Plugins.Sandbox, c.Plugins.Timeout,
		c.Limits, c.Audit, e.Branding.Title, e.Session, e.Tokens,
		p.Label, p.Allow, p.CreateAccounts, p.Linking, p.IdPLogout, p.TrustEmail)
	const want = "127.0.0.1:8080 {INFO text} foyer 30s auto 10s {60 10} {2160h0m0s} Foyer " +
		"{12h0m0s 0s false 15m0s 10m0s} {720h0m0s 5m0s 720h0m0s} corp <nil> true true true false\n"
	if got != want || c.DataDir != filepath.Join(dir, "data") || c.Plugins.Lock != filepath.Join(dir, "foyer.lock") {
		t.Errorf("got  %swant %sin %s", got, want, c.DataDir)
	}
}

func TestEveryFormatAndEncodingGivesTheSameResult(t *testing.T) {
	want := load(t, "testdata/foyer.yaml")
	for _, name := range []string{"foyer.yaml", "foyer.toml", "foyer.json"} {
		data, err := os.ReadFile(filepath.Join("testdata", name))
		must(t, err)
		crlf := strings.ReplaceAll(string(data), "\n", "\r\n")
		for i, content := range []string{string(data), "\uFEFF" + crlf, inUTF16(crlf), "\n\n" + string(data) + "\n \n"} {
			got := load(t, write(t, t.TempDir(), name, content))
			if got.Environments["prod"].Fingerprint != want.Environments["prod"].Fingerprint || got.Limits != want.Limits {
				t.Errorf("%s, form %d, reads differently", name, i)
			}
		}
	}
}

func TestAmbiguousFilesAreRefusedWithTheLine(t *testing.T) {
	laughs := "x-0: &a0 [x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		laughs += fmt.Sprintf("x-%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
	}
	for _, c := range []struct{ name, content, want string }{
		{"f.yaml", "listen: a:1\nlisten: a:2\n", `f.yaml:2: duplicate key "listen", first on line 1`},
		{"f.json", "{\"listen\": \"a:1\",\n\"listen\": \"a:2\"}", `f.json:2: duplicate key "listen"`},
		{"f.toml", "listen = 'a:1'\nlisten = 'a:2'\n", "f.toml:2: not valid TOML"},
		{"f.json", "{\n\"listen\": \"a:1\",\n}", "f.json:3: not valid JSON"},
		{"f.toml", "\n[log]\nleevl = 'info'\n", `f.toml:3: log: unknown key "leevl"; did you mean "level"?`},
		{"f.yaml", "log:\n\tlevel: info\n", "f.yaml:2: this line is indented with a tab"},
		{"f.yaml", "log:\n  level: info\n\tformat: text\n", "f.yaml:3: this line is indented with a tab"},
		{"f.yaml", "log: {}\ndata_dir: caf\xe9\n", "line 2 is not UTF-8"},
		{"f.yaml", "log: {}\nsecret: ${env:NOPE}\n", "f.yaml:2: secret: the variable NOPE is not set"},
		{"f.yaml", "secret: ${NOPE}\n", "a reference is written ${env:NAME}"},
		{"f.yaml", "log: {level: ${env:LEVEL}}\n", "put a reference in quotes"},
		{"f.yaml", minimal + "---\nlisten: a:1\n", "f.yaml:5: a second YAML document"},
		{"f.yaml", "x-a: &a {}\nlog:\n  <<: *a\n  <<: *a\n", "f.yaml:4: a second <<, after line 3"},
		{"f.yaml", "a: " + strings.Repeat("[", 100) + strings.Repeat("]", 100), "f.yaml:1: the values are nested too deeply"},
		{"f.json", strings.Repeat(`{"a":`, 100) + "1" + strings.Repeat("}", 100), "f.json:1: the values are nested too deeply"},
		{"f.toml", strings.Repeat("a.", 100_000) + "a = 1", "f.toml:1: the values are nested too deeply"},
		{"f.yaml", "\n%TAG !a! b\n---\nlog: {}", "f.yaml:2: YAML tags are not supported"},
		{"f.yaml", laughs, "more than 500000 values"},
		{"f.yaml", "x-a: &a [*a]\n", "an alias refers to a value that holds it"},
		{"f.yaml", "# " + strings.Repeat("x", 16<<20), "larger than 16 MiB"},
		{"f.yaml", "secret: ${file:.}\n", "not a regular file"},
		{"f.json", "\n", "environments: no environment is defined"},
		{"f.yaml", "listen:\u00a0a:1\nlog: {}\n", "f.yaml:1: this line holds a no-break space"},
		{"f.toml", "\nlisten =\u00a0'a:1'\n", "f.toml:2: this line holds a no-break space"},
		{"f.yaml", "```yaml\nlog: {}\n```\n", "f.yaml:1: this line is a Markdown code fence"},
		{"f.yaml", "", "environments: no environment is defined"},
	} {
		path := write(t, t.TempDir(), c.name, c.content)
		partial, err := tryLoad(path)
		wantError(t, err, c.want)
		if _, watched := partial.files[path]; !watched {
			t.Errorf("the partial result watches only %v", partial.files)
		}
	}
}

func TestAnchorsAndMergeKeysWork(t *testing.T) {
	c := load(t, write(t, t.TempDir(), "foyer.yaml", `
x-base: &base {url: "https://a.example.com", session: {idle: 1h}}
environments:
  a: *base
  b: {<<: *base, url: "https://b.example.com"}
`))
	if b := c.Environments["b"]; b.URL.Host != "b.example.com" || b.Session.Idle != time.Hour {
		t.Errorf("got %+v", b)
	}
}

func TestVariablesBeatFilesAndFlagsBeatVariables(t *testing.T) {
	c, err := Load(Source{Path: "testdata/foyer.yaml", Overrides: map[string]string{"listen": ":3"}, Environ: []string{
		"FOYER_LISTEN=:2", "FOYER_LIMITS__PASSWORD_FAILURES=0", "FOYER_TRUSTED_PROXIES=10.0.0.2, ::1",
		"FOYER_ENVIRONMENTS__PROD__APPS__MY_WIKI__URL=https://other.example.com",
		"FOYER_ENVIRONMENTS__PROD__PROVIDERS__CORP__CONFIG__CLIENT_SECRET=set",
		"FOYER_PORT=tcp://10.0.0.9:80",
	}})
	must(t, err)
	e := c.Environments["prod"]
	proxies := []netip.Prefix{netip.MustParsePrefix("10.0.0.2/32"), netip.MustParsePrefix("::1/128")}
	if c.Listen != ":3" || c.Limits != (Limits{LoginsPerMinute: 30}) || !slices.Equal(c.TrustedProxies, proxies) ||
		e.Apps["my-wiki"].URL.Host != "other.example.com" || e.Providers[0].ID != "staff" {
		t.Errorf("got %+v", c)
	}
	if len(c.Warnings) != 1 || c.Warnings[0].File != "FOYER_PORT" {
		t.Errorf("warnings: %v", c.Warnings)
	}
}

func TestAnEmptyVariableErasesNothing(t *testing.T) {
	const prod = "FOYER_ENVIRONMENTS__PROD__"
	for variable, want := range map[string]string{
		"FOYER_DATABASE=":                         "FOYER_DATABASE: database: the variable is empty",
		prod + "APPS__MY_WIKI__RULES= ":           "apps.my-wiki.rules: the variable is empty",
		prod + "APPS__MY_WIKI__RULES=,":           "apps.my-wiki.rules: the list has no items",
		prod + "PROVIDERS__CORP__CONFIG__SCOPES=": "corp.config.scopes: the variable is empty",
	} {
		_, err := tryLoad("testdata/foyer.yaml", variable)
		wantError(t, err, want)
	}
	if c := load(t, "testdata/foyer.yaml", "FOYER_PORT="); len(c.Warnings) != 1 {
		t.Errorf("one that names no key gave %v", c.Warnings)
	}
}

func TestEnvironmentFilesJoinTheMainFile(t *testing.T) {
	dir := t.TempDir()
	const dev = "url: http://dev.localhost\nbranding: {title: '${file:one} ${file:two} $${env:X}'}\n"
	path := write(t, dir, "foyer.yaml", minimal, "environments/dev.yaml", dev,
		"one", inUTF16("\r\nOne\r\n\r\n"), "environments/two", "Two\n",
		"environments/.dev.yaml.swp", "\x00", "environments/dev.yaml~", "[")
	if c := load(t, path); len(c.PrivateFiles) != 4 || c.Environments["dev"].Branding.Title != "One Two ${env:X}" {
		t.Errorf("read %v, and got %+v", c.PrivateFiles, c.Environments["dev"])
	}
	write(t, dir, "environments/prod.toml", "url = 'https://b.example.com'", "two", "Deux")
	_, err := tryLoad(path)
	wantError(t, err, "environments.prod: is also defined at", "two exist; remove one")
}

func TestFingerprintsChangeOnlyWithWhatTheyCover(t *testing.T) {
	prints := func(environ ...string) [3]string {
		e := load(t, "testdata/foyer.yaml", environ...).Environments["prod"]
		return [3]string{e.Fingerprint, e.Providers[0].Fingerprint, e.Providers[1].Fingerprint}
	}
	const corp = "FOYER_ENVIRONMENTS__PROD__PROVIDERS__CORP__"
	base := prints()
	for variable, want := range map[string][3]bool{
		"FOYER_LISTEN=:1":                {false, false, false},
		corp + "LABEL=Corp":              {true, false, false},
		corp + "CONFIG__CLIENT_SECRET=x": {true, false, true},
		"FOYER_ENVIRONMENTS__PROD__APPS__MY_WIKI__SECRET=0123456789abcdef": {true, false, false},
	} {
		got := prints(variable)
		if changed := [3]bool{got[0] != base[0], got[1] != base[1], got[2] != base[2]}; changed != want {
			t.Errorf("%s changed %v", variable, changed)
		}
	}
}

func TestPluginMemoryIsASizeThatNeedsARestart(t *testing.T) {
	path := write(t, t.TempDir(), "foyer.yaml", minimal)
	unlimited := load(t, path)
	for text, want := range map[string]int64{"512MB": 512e6, "1.5 GiB": 3 << 29, "0": 0} {
		c := load(t, path, "FOYER_PLUGINS__MEMORY="+text)
		if got := c.RegistryOptions().Memory; got != want || slices.Contains(unlimited.RestartKeys(c), "plugins.memory") != (want != 0) {
			t.Errorf("%s gives %d, and restarts for %v", text, got, unlimited.RestartKeys(c))
		}
	}
	for text, want := range map[string]string{"512": "at least 16MB", "lots": "not a size", "-1GB": "not a size"} {
		_, err := tryLoad(path, "FOYER_PLUGINS__MEMORY="+text)
		wantError(t, err, "plugins.memory", want)
	}
}

func TestRestartKeysNameOnlyWhatCannotReload(t *testing.T) {
	before := load(t, "testdata/foyer.yaml")
	after := load(t, "testdata/foyer.yaml", "FOYER_LISTEN=:1", "FOYER_LOG__LEVEL=debug", "FOYER_PLUGINS__OPTIONS__PY__TLS=no")
	if got := before.RestartKeys(after); !slices.Equal(got, []string{"listen", "plugins.options"}) {
		t.Errorf("got %v", got)
	}
	if !after.RegistryOptions().Plugins["py"].NoTLS {
		t.Error("tls: no did not reach the registry's options")
	}
}

func TestFindPrefersTheWorkingDirectory(t *testing.T) {
	work, home := t.TempDir(), t.TempDir()
	t.Chdir(work)
	t.Setenv("XDG_CONFIG_HOME", home)
	if path, err := Find(); !errors.Is(err, ErrNotFound) && !strings.HasPrefix(path, "/etc/") {
		t.Errorf("got %q, %v", path, err)
	}
	for _, file := range [][2]string{{home, "foyer/foyer.toml"}, {work, "foyer.yml"}} {
		want := write(t, file[0], file[1], "")
		if got, err := Find(); got != want {
			t.Errorf("got %q, %v, want %q", got, err, want)
		}
	}
	write(t, work, "foyer.json", "")
	_, err := Find()
	wantError(t, err, "remove one")
}

func BenchmarkLoad1000Environments(b *testing.B) {
	dir := b.TempDir()
	path := write(b, dir, "foyer.yaml", "")
	for i := range 1000 {
		write(b, dir, fmt.Sprintf("environments/e%d.yaml", i), strings.ReplaceAll(`
url: https://login.N.example.com
providers:
  a: {plugin: oidc, config: {issuer: "https://id.example.com", client_id: N, client_secret: "${env:CORP_SECRET}"}}
  b: {plugin: github, config: {client_id: N, client_secret: "${env:CORP_SECRET}"}}
  c: {plugin: local}
apps:
  a: {url: "https://a.N.example.com", upstream: "http://127.0.0.1:1", allow: {signed_in: true}}
  b: {url: "https://b.N.example.com", allow: {groups: ["a:staff"]}, public: [/healthz]}
`, "N.", fmt.Sprint(i, ".")))
	}
	for b.Loop() {
		load(b, path, "FOYER_ENVIRONMENTS__E7__SESSION__IDLE=1h")
	}
}
