package registry

import (
	"io/fs"
	"os"
	"syscall"
)

const (
	fileSuffix  = ".exe"
	unixSockets = false
	systemPath  = `PATH=C:\Windows\System32`
)

// Windows keeps permissions in access lists, which a file's mode does not show.
func worldWritable(fs.FileInfo) bool             { return false }
func checkPermissions(string, fs.FileInfo) error { return nil }

func lockDir(dir string) (*os.File, error) { return os.Open(dir) }

// Without flock there is no telling whether a directory's host still runs.
func abandoned(string) bool { return false }

func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

func killGroup(process *os.Process) { _ = process.Kill() }
