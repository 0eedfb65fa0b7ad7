package plugincmd

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/config/document"
	"github.com/foyer-auth/foyer/registry"
)

// checkReadablePaths reports private files in directories that the sandbox lets plugins read.
func (res *checkResult) checkReadablePaths(c *config.Config, file, sandbox string) {
	note := func(to *document.Problems, key, format string, args ...any) {
		*to = append(*to, document.Problem{File: file, Key: key, Message: fmt.Sprintf(format, args...)})
	}
	if sandbox == "off" {
		note(&res.Warnings, "plugins.sandbox", "the sandbox is off or unavailable, so plugins can read the configuration and the database")
		return
	}
	private := map[string]string{}
	for _, path := range append([]string{c.DataDir}, c.PrivateFiles...) {
		private[path] = realPath(path)
	}
	examine := func(key, who string, readable []string) {
		for _, root := range readable {
			realRoot := realPath(root)
			for _, path := range slices.Sorted(maps.Keys(private)) {
				if isInside(realRoot, private[path]) || isInside(private[path], realRoot) {
					note(&res.Problems, key, "%s can read %s, which exposes %s; keep private files elsewhere", who, root, path)
				}
			}
		}
	}
	examine("", "every plugin", registry.Readable(registry.PluginOptions{}))
	for _, name := range slices.Sorted(maps.Keys(c.Plugins.Options)) {
		key, granted := "plugins.options."+name+".read", c.Plugins.Options[name].Read
		examine(key, "plugin "+name, granted)
		for _, path := range granted {
			if _, err := os.Stat(path); err != nil {
				note(&res.Warnings, key, "%v", err)
			}
		}
	}
}

// realPath resolves symbolic links, even in a path whose last parts do not exist yet.
func realPath(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(realPath(parent), filepath.Base(path))
	}
	return path
}

func isInside(dir, path string) bool {
	relative, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(relative)
}
