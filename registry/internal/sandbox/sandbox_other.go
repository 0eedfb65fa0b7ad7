//go:build !linux

package sandbox

import (
	"errors"
	"os/exec"
)

// Available says why nothing can confine a plugin here.
func Available() (string, error) { return "", errors.New("only Linux has Landlock") }

// Start is never called where nothing is available.
func Start(*exec.Cmd, Policy) error { return errors.ErrUnsupported }
