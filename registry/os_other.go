//go:build !linux

package registry

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
)

func fileIdentity(fs.FileInfo) [2]uint64 { return [2]uint64{} }

func programBases() []string { return []string{os.TempDir()} }

func createInMemory(_ *binary, cause error) (*os.File, error) { return nil, cause }

func hideSocket(string) *os.File { return nil }

func sandboxInit() {}

func availableSandbox() (string, error) { return "", errors.New("only Linux has Landlock") }

func confine(*exec.Cmd, policy) error { return errors.ErrUnsupported }
