//go:build unix

package registry

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const (
	fileSuffix  = ""
	unixSockets = true
	systemPath  = "PATH=/usr/local/bin:/usr/bin:/bin"
)

func worldWritable(info fs.FileInfo) bool { return info.Mode()&0o002 != 0 }

func checkPermissions(path string, info fs.FileInfo) error {
	if worldWritable(info) {
		return fmt.Errorf("%s is world-writable; run chmod o-w on it", path)
	}
	if info.Mode()&0o111 == 0 {
		return fmt.Errorf("%s is not executable; run chmod +x on it", path)
	}
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	if err := checkDirectories(filepath.Dir(path)); err != nil {
		return err
	}
	return checkDirectories(filepath.Dir(target))
}

// checkDirectories allows a sticky directory such as /tmp further up, since
// others cannot rename what lies in it.
func checkDirectories(first string) error {
	for dir := first; ; dir = filepath.Dir(dir) {
		info, err := os.Stat(dir)
		if err != nil {
			return err
		}
		if worldWritable(info) && (dir == first || info.Mode()&fs.ModeSticky == 0) {
			return fmt.Errorf("the directory %s is world-writable; run chmod o-w on it", dir)
		}
		if dir == filepath.Dir(dir) {
			return nil
		}
	}
}

func lockDir(dir string) (*os.File, error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

func abandoned(dir string) bool {
	info, err := os.Lstat(dir)
	if err != nil || !info.IsDir() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return false
	}
	lock, err := lockDir(dir)
	return err == nil && lock.Close() == nil
}

// killGroup ends a plugin and whatever it started.
func killGroup(process *os.Process) {
	_ = syscall.Kill(-process.Pid, syscall.SIGKILL)
	_ = process.Kill()
}
