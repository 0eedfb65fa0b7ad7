package registry

import (
	"context"
	"os"
	"strings"

	"github.com/foyer-auth/foyer/core"
)

// Inspection is what one launch of a plugin shows.
type Inspection struct {
	core.Description
	Path    string
	SHA256  string
	Sandbox string
	// ExitErr is nil if the process ended by itself, with status 0, when asked.
	ExitErr error
}

// Inspect launches a plugin as it would be for a sign-in, asks it about itself
// and stops it. With an error it returns what was learnt until then.
func (r *Registry) Inspect(ctx context.Context, name string) (Inspection, error) {
	found := Inspection{Path: Path(r.options.Dir, name), Sandbox: r.sandbox}
	bin, err := r.copyBinary(name)
	if err != nil {
		return found, err
	}
	defer bin.remove()
	found.SHA256 = bin.sum

	proc, err := r.launch(ctx, bin)
	if err != nil {
		return found, err
	}
	found.Description = proc.description
	proc.stop()
	found.ExitErr = proc.child.exitErr
	return found, nil
}

// Installed returns the names of the plugins in dir, in order.
func Installed(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, entry := range entries {
		name, found := strings.CutPrefix(strings.TrimSuffix(entry.Name(), fileSuffix), FilePrefix)
		if found && !entry.IsDir() && CheckName(name) == nil {
			names = append(names, name)
		}
	}
	return names, nil
}
