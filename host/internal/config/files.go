package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/core/text"
)

const maxFile = 16 << 20

// ErrNotFound means that no configuration file is in any of the usual places.
var ErrNotFound = errors.New("no configuration found")

var extensions = []string{".yaml", ".yml", ".toml", ".json"}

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
		for _, extension := range extensions {
			path := filepath.Join(dir, "foyer"+extension)
			if _, err := os.Stat(path); err == nil {
				found = append(found, path)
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

// files is the one way that a load reads from disk, so nothing goes unwatched.
type files struct {
	seen    snapshot
	private []string
	texts   map[string]string
}

// look records a path's state. It comes before the read, so that a change made
// during the read is noticed afterwards.
func (f *files) look(path string) fileState {
	state, known := f.seen[path]
	if !known {
		state = stateOf(path)
		f.seen[path] = state
	}
	return state
}

func (f *files) bytes(path string, limit int64) ([]byte, error) {
	// Opening a pipe or a device might never return.
	if info := f.look(path).info; info != nil && !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	file, err := os.Open(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, failure.Err
	}
	defer file.Close()

	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if int64(len(data)) <= limit {
		return data, err
	}
	if limit < 1<<20 {
		return nil, fmt.Errorf("the file is larger than %d KiB", limit>>10)
	}
	return nil, fmt.Errorf("the file is larger than %d MiB", limit>>20)
}

func (f *files) text(path string) (string, error) {
	if content, known := f.texts[path]; known {
		return content, nil
	}
	data, err := f.bytes(path, maxFile)
	if err != nil {
		return "", err
	}
	content, err := text.Decode(data)
	if err != nil {
		return "", err
	}
	f.texts[path] = content
	if strings.Contains(content, "PRIVATE KEY") || !strings.HasPrefix(strings.TrimSpace(content), "-----BEGIN CERTIFICATE") {
		f.private = append(f.private, path)
	}
	return content, nil
}

// environmentFiles leaves out editors' backups and Kubernetes' ..data links.
func environmentFiles(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var names []string
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasPrefix(name, ".") && slices.Contains(extensions, strings.ToLower(filepath.Ext(name))) {
			names = append(names, name)
		}
	}
	return names, err
}

// displayPath is short for a file under the working directory.
func displayPath(workDir, path string) string {
	if relative, err := filepath.Rel(workDir, path); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return path
}
