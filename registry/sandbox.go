package registry

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const sandboxOff = "off"

// systemPaths leaves out the rest of /usr, /etc and /etc/ssl, where
// configuration and private keys are often kept.
var systemPaths = []string{
	"/bin", "/sbin", "/lib", "/lib32", "/lib64", "/nix/store",
	"/usr/bin", "/usr/sbin", "/usr/lib", "/usr/lib32", "/usr/lib64", "/usr/libexec", "/usr/share",
	"/usr/local/bin", "/usr/local/lib", "/usr/local/lib64", "/usr/local/share",
	"/etc/ld.so.cache", "/etc/localtime",

	"/etc/ssl/certs", "/etc/ssl/cert.pem", "/etc/ssl/ca-bundle.pem", "/etc/ssl/openssl.cnf",
	"/etc/ca-certificates", "/var/lib/ca-certificates", "/etc/crypto-policies",
	"/etc/pki/ca-trust", "/etc/pki/tls/certs", "/etc/pki/tls/openssl.cnf",

	"/etc/resolv.conf", "/etc/hosts", "/etc/host.conf", "/etc/nsswitch.conf",
	"/etc/gai.conf", "/etc/services", "/etc/protocols",

	"/dev/random", "/dev/urandom", "/dev/zero",
	"/proc/cpuinfo", "/proc/meminfo", "/proc/stat",
	"/sys/devices/system/cpu", "/sys/fs/cgroup", "/sys/kernel/mm/transparent_hugepage",
}

// Readable returns the paths at and below which a sandboxed plugin can read.
func Readable(options PluginOptions) []string {
	paths := slices.Concat(systemPaths, options.Read)
	for _, name := range []string{"SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS"} {
		paths = append(paths, filepath.SplitList(os.Getenv(name))...)
	}
	return paths
}

// Sandbox says what confines this registry's plugins, or is "off".
func (r *Registry) Sandbox() string { return r.sandbox }

func chooseSandbox(options Options, available func() (string, error)) (string, error) {
	switch options.Sandbox {
	case sandboxOff:
		return sandboxOff, nil
	case "", "auto", "required":
	default:
		return "", fmt.Errorf("the sandbox is auto, required or off, not %q", options.Sandbox)
	}
	kind, err := available()
	switch {
	case err == nil:
		return kind, nil
	case options.Sandbox == "required":
		return "", fmt.Errorf("plugins.sandbox is required, but %w", err)
	}
	options.Logger.Warn("plugins run without a sandbox", "reason", err)
	return sandboxOff, nil
}
