package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/foyer-auth/foyer/host/internal/config/document"
)

// Source is all that a configuration is read from.
type Source struct {
	Path string
	// Environ is in the form of [os.Environ].
	Environ []string
	// Overrides come from flags, by dotted key.
	Overrides map[string]string
}

// ErrNotFound means that no configuration file is in any of the usual places.
var ErrNotFound = errors.New("no configuration found")

// Find looks for foyer.yaml, .yml, .toml or .json in the working directory, then
// in $XDG_CONFIG_HOME/foyer, then in /etc/foyer.
func Find() (string, error) {
	dirs := []string{"."}
	if base := os.Getenv("XDG_CONFIG_HOME"); filepath.IsAbs(base) {
		dirs = append(dirs, filepath.Join(base, "foyer"))
	} else if home, err := os.UserHomeDir(); err == nil {
		dirs = append(dirs, filepath.Join(home, ".config", "foyer"))
	}
	dirs = append(dirs, "/etc/foyer")

	for _, dir := range dirs {
		var found []string
		for _, extension := range document.Extensions {
			path := filepath.Join(dir, "foyer"+extension)
			if _, err := os.Stat(path); err == nil {
				found = append(found, path)
			} else if IsTransient(err) {
				return "", err
			}
		}
		if len(found) > 1 {
			return "", fmt.Errorf("found %s; remove one, or choose with --config", strings.Join(found, " and "))
		}
		if len(found) == 1 {
			return filepath.Abs(found[0])
		}
	}
	return "", fmt.Errorf(`%w: no foyer.yaml in %s; name one with --config, or run "foyer init"`,
		ErrNotFound, strings.Join(dirs, ", "))
}

// Load reads and checks a configuration. Its error is [document.Problems]. Even
// then it returns as much as could be read, which may be checked and watched, but
// never served.
func Load(source Source) (*Config, error) {
	r := document.NewReader(source.Path, source.Environ)
	root, _ := r.ParseMain()
	r.AddDirectory(root, "environments")
	c := build(r, root, source.Overrides)
	c.Path = r.MainPath()
	if len(c.Environments) == 0 && r.Count() == 0 {
		r.Add(root.Problem("environments", "no environment is defined; add one here, or as environments/NAME.yaml"))
	}
	return c, r.Err()
}

// Defaults is the configuration when there is no file: it has no environment.
func Defaults(source Source) (*Config, error) {
	// The file is never read. It makes paths relative to the working directory.
	r := document.NewReader("foyer.yaml", source.Environ)
	c := build(r, &document.Node{Kind: document.Map}, source.Overrides)
	return c, r.Err()
}

// LoadProvider reads a file that holds one provider's config block and nothing else.
func LoadProvider(source Source, plugin string) (*Provider, error) {
	r := document.NewReader(source.Path, source.Environ)
	root, ok := r.ParseMain()
	if !ok {
		return nil, r.Err()
	}
	block := &configBlock{provider: root.Position, config: r.Resolve(root)}
	return &Provider{ID: plugin, Plugin: plugin, block: block}, r.Err()
}

func build(r *document.Reader, fromFiles *document.Node, flags map[string]string) *Config {
	overrides := document.Overrides{Prefix: "FOYER_", Except: "FOYER_CONFIG", Flags: flags}
	root := r.Resolve(r.Override(fromFiles, hostSchema(), overrides))
	coercer := document.Coercer{Root: hostSchema(), ApplyDefaults: true, Hint: providerKeyHint}
	c := decode(r, coercer.Coerce(r.Value(root, "")))
	c.Warnings, c.PrivateFiles, c.files = r.Warnings(), r.PrivateFiles(), r.Snapshot()
	return c
}

// providerKeyHint explains a plugin's option that was written outside its config block.
func providerKeyHint(name string, schema *jsonschema.Schema) string {
	if schema != providerSchema() {
		return ""
	}
	return cmp.Or(document.Suggest(name, schema.PropertyOrder), "; a plugin's own options go under config")
}

// AwaitChange returns true once a file that c was read from, or looked for, has
// changed since then, or false when ctx ends. It also works on the partial Config
// of a failed Load, and while files cannot be opened.
func (c *Config) AwaitChange(ctx context.Context) bool { return c.files.AwaitChange(ctx) }

// IsTransient reports whether err includes a failure of I/O, such as too many open
// files. The same files may load when tried again, with no change to wait for.
func IsTransient(err error) bool { return document.IsTransient(err) }
