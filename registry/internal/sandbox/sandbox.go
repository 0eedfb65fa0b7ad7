// Package sandbox is the step between the host and a plugin: a second run of the
// host's own program, which restricts itself and then becomes the plugin.
//
// It imports little, so that Go initialises it early, and the step runs before
// most of the program has started up.
package sandbox

import (
	"errors"
	"fmt"
	"runtime"
	"syscall"
	"time"
)

// InheritedProgram is where a child finds a program that is kept in memory.
const InheritedProgram = "/proc/self/fd/4"

// The wait for a file that was just written. It stays busy until every process
// that forked meanwhile has reached its own exec.
const (
	BusyAttempts = 50
	BusyPause    = 10 * time.Millisecond
)

// Policy is what one process may reach.
type Policy struct {
	Program string
	Read    []string
	Write   string
	Parent  int
}

// ExplainExec adds the likely cause to a failure to run a plugin.
func ExplainExec(err error) error {
	switch {
	case errors.Is(err, syscall.ENOEXEC):
		return fmt.Errorf("the file is not a program for %s/%s: %w", runtime.GOOS, runtime.GOARCH, err)
	case errors.Is(err, syscall.ENOENT):
		return fmt.Errorf("the file's interpreter is missing, or its #! line ends in CRLF: %w", err)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("the file's interpreter may need a grant in plugins.options.NAME.read: %w", err)
	}
	return err
}
