package config

import (
	"crypto/tls"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/registry"
)

const (
	minSecret   = 32
	defaultLock = "foyer.lock"
)

var schemaName = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,62}$`)

// decode reads a tree that conforms to hostSchema, and checks what a schema cannot.
func (l *loader) decode(root value) *Config {
	c := &Config{
		Listen:         listenAddress(root.get("listen")),
		TLS:            l.decodeTLS(root.get("tls")),
		Log:            Log{Format: root.get("log").get("format").text},
		DataDir:        l.path(root.get("data_dir")),
		DatabaseGrace:  duration(root.get("database_grace")),
		Plugins:        l.decodePlugins(root.get("plugins")),
		TrustedProxies: listOf(root.get("trusted_proxies"), proxyRange),
		Limits: Limits{
			LoginsPerMinute:  count(root.get("limits").get("logins_per_minute")),
			PasswordFailures: count(root.get("limits").get("password_failures")),
		},
		Audit:        Audit{Retention: positiveDuration(root.get("audit").get("retention"))},
		Environments: map[string]*Environment{},
	}
	// The schema admits only names that slog knows.
	_ = c.Log.Level.UnmarshalText([]byte(root.get("log").get("level").text))
	if metrics := root.get("metrics_listen"); metrics.text != "" {
		c.MetricsListen = listenAddress(metrics)
		if c.MetricsListen == c.Listen && !strings.HasSuffix(c.Listen, ":0") {
			metrics.fail("must differ from listen")
		}
	}
	decodeStorage(c, root)

	environments := root.get("environments")
	for name, v := range environments.all() {
		if v.set() && checkName(v, name) {
			c.Environments[name] = l.decodeEnvironment(name, v, root.get("insecure_http").isTrue())
		}
	}
	checkHosts(c, environments)
	return c
}

func decodeStorage(c *Config, root value) {
	database, schema, secret := root.get("database"), root.get("database_schema"), root.get("secret")
	c.Database, c.DatabaseSchema, c.Secret = database.secret(), schema.text, secret.secret()
	if scheme, _, _ := strings.Cut(database.text, "://"); database.text != "" {
		if scheme != "postgres" && scheme != "postgresql" {
			database.fail("must start with postgres://; leave it out to use SQLite in data_dir")
		} else if secret.kind == null {
			database.fail("needs secret to be set too, since all nodes must share one")
		}
	}
	if !schemaName.MatchString(schema.text) {
		schema.fail("%s is not lower-case letters, digits and _", schema.shown())
	}
	if secret.set() {
		longSecret(secret, minSecret)
	}
	c.PreviousSecrets = listOf(root.get("previous_secrets"), func(v value) (core.Secret, bool) {
		return v.secret(), longSecret(v, minSecret)
	})
}

func longSecret(v value, least int) bool {
	if utf8.RuneCountInString(v.text) < least {
		v.fail(`must have at least %d characters; "openssl rand -hex 32" makes one`, least)
		return false
	}
	return true
}

func (l *loader) decodeTLS(v value) TLS {
	cert, key := v.get("cert_file"), v.get("key_file")
	if cert.text == "" || key.text == "" {
		if cert.text != key.text && cert.kind != broken && key.kind != broken {
			v.fail("needs both cert_file and key_file")
		}
		return TLS{}
	}
	read := func(file value) (string, bool) {
		if strings.Contains(file.text, "-----BEGIN") {
			file.fail("takes a file's path, not its contents")
			return "", false
		}
		content, err := l.text(l.path(file))
		if err != nil {
			file.fail("%s: %v", file.shown(), err)
		}
		return content, err == nil
	}
	certPEM, haveCert := read(cert)
	keyPEM, haveKey := read(key)
	if haveCert && haveKey {
		if _, err := tls.X509KeyPair([]byte(certPEM), []byte(keyPEM)); err != nil {
			v.fail("cert_file and key_file are not a pair: %s", strings.TrimPrefix(err.Error(), "tls: "))
		}
	}
	return TLS{CertFile: l.path(cert), KeyFile: l.path(key), CertPEM: certPEM, KeyPEM: core.Secret(keyPEM)}
}

func (l *loader) decodePlugins(v value) Plugins {
	plugins := Plugins{
		Lock:    l.path(v.get("lock")),
		Sandbox: v.get("sandbox").text,
		Timeout: positiveDuration(v.get("timeout")),
		Options: map[string]PluginOptions{},
	}
	if lock := v.get("lock"); lock.text != defaultLock && lock.set() && stateOf(plugins.Lock).info == nil {
		lock.warn(`%s does not exist, so no plugin is pinned; "foyer plugin lock" writes it`, lock.shown())
	}
	if dir := v.get("dir"); dir.set() {
		plugins.Dir = l.path(dir)
	} else if program, err := os.Executable(); err == nil {
		plugins.Dir = filepath.Dir(program)
	} else {
		dir.fail("is required, since the foyer program cannot be found: %v", err)
	}
	for name, options := range v.get("options").all() {
		if err := registry.CheckName(name); err != nil {
			options.fail("%v", err)
		}
		plugins.Options[name] = PluginOptions{
			Read:  listOf(options.get("read"), func(path value) (string, bool) { return l.path(path), true }),
			NoTLS: options.get("tls").text == "false",
			Debug: options.get("debug").isTrue(),
		}
		if plugins.Options[name].Debug {
			options.get("debug").warn("calls to this plugin have no deadline; do not leave it on")
		}
	}
	return plugins
}

// path is relative to the main file, or for a flag to the working directory.
func (l *loader) path(v value) string {
	if v.text == "" {
		v.fail("must not be empty")
	}
	if v.file == flagsFile {
		return absolute(l.workDir, v.text)
	}
	return absolute(l.dir, v.text)
}

func listenAddress(v value) string {
	address := strings.TrimSpace(v.text)
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		v.fail(`%s is not an address such as 127.0.0.1:8080, or ":8080" for every interface`, v.shown())
	}
	return address
}

func proxyRange(v value) (netip.Prefix, bool) {
	written := strings.TrimSpace(v.text)
	prefix, err := netip.ParsePrefix(written)
	if addr, notAddress := netip.ParseAddr(written); notAddress == nil {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		v.fail("%s is not an address or a range such as 10.0.0.0/8", v.shown())
		return prefix, false
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	if prefix.Bits() == 0 {
		v.warn("trusts every address, so any visitor can choose their own")
	}
	if prefix != prefix.Masked() {
		v.warn("trusts all of %s; for one address, leave out the /%d", prefix.Masked(), prefix.Bits())
	}
	return prefix.Masked(), true
}

func count(v value) int {
	n, err := strconv.ParseInt(v.text, 10, 32)
	if err != nil || n < 0 {
		v.fail("%s is negative or too large", v.shown())
	}
	return int(n)
}

func duration(v value) time.Duration {
	var d core.Duration
	// Conforming has reported any that does not parse.
	_ = d.UnmarshalText([]byte(v.text))
	return time.Duration(d)
}

func positiveDuration(v value) time.Duration {
	d := duration(v)
	if d <= 0 {
		v.fail("must be more than zero")
	}
	return d
}
