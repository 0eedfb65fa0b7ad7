package registry

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
)

const (
	tempDirPrefix = "foyer-run-"
	// A socket's path has at most 104 bytes, and 60 of them come after the base.
	maxSocketBase = 40
)

// tempDirs owns the private directories: one for sockets, whose path must be
// short, and one for copies of binaries, which must allow programs.
type tempDirs struct {
	mu   sync.Mutex
	dirs map[string]lockedDir
}

// lockedDir is a directory held with flock. The kernel drops the lock when the host ends, which tells a later
// host that the directory is abandoned.
type lockedDir struct {
	dir  string
	lock *os.File
}

func (s *tempDirs) socketDir() (string, error) {
	bases := []string{"/tmp", "/var/tmp", "/dev/shm"}
	if len(os.TempDir()) <= maxSocketBase || !unixSockets {
		bases = append([]string{os.TempDir()}, bases...)
	}
	return s.firstUsable(bases)
}

// create makes the file for a private copy, and records in bin where it is.
func (s *tempDirs) create(bin *binary) (*os.File, error) {
	root, err := s.firstUsable(executableTempDirs())
	if err != nil {
		return createInMemory(bin, err)
	}
	dir, err := os.MkdirTemp(root, "bin")
	if err != nil {
		return nil, err
	}
	bin.path = Path(dir, bin.name)
	return os.OpenFile(bin.path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o500)
}

func (s *tempDirs) firstUsable(bases []string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	errs := []error{errors.New("no temporary directory is usable; set TMPDIR")}
	for _, base := range bases {
		if held, ok := s.dirs[base]; ok {
			// A cleaner of temporary files may have taken it.
			if held.intact() {
				return held.dir, nil
			}
			_ = held.lock.Close()
			delete(s.dirs, base)
		}
		held, err := newLockedDir(base)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		if s.dirs == nil {
			s.dirs = map[string]lockedDir{}
		}
		s.dirs[base] = held
		return held.dir, nil
	}
	return "", errors.Join(errs...)
}

func newLockedDir(base string) (lockedDir, error) {
	base, err := filepath.Abs(base)
	if err != nil {
		return lockedDir{}, err
	}
	removeAbandoned(base)
	dir, err := os.MkdirTemp(base, tempDirPrefix)
	if err != nil {
		return lockedDir{}, err
	}
	lock, err := lockDir(dir)
	if err != nil {
		_ = os.Remove(dir)
		return lockedDir{}, err
	}
	return lockedDir{dir: dir, lock: lock}, nil
}

func (c lockedDir) intact() bool {
	named, err := os.Lstat(c.dir)
	if err != nil {
		return false
	}
	held, err := c.lock.Stat()
	return err == nil && os.SameFile(named, held)
}

// removeAbandoned removes what killed hosts of this user left behind. An empty directory
// may belong to a host that has yet to lock it.
func removeAbandoned(base string) {
	dirs, _ := filepath.Glob(filepath.Join(base, tempDirPrefix+"[0-9]*"))
	for _, dir := range dirs {
		if entries, _ := os.ReadDir(dir); len(entries) > 0 && abandoned(dir) {
			_ = os.RemoveAll(dir)
		}
	}
}

func (s *tempDirs) remove() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, held := range s.dirs {
		intact := held.intact()
		_ = held.lock.Close()
		if intact {
			_ = os.RemoveAll(held.dir)
		}
	}
	s.dirs = nil
}
