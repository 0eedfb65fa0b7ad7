package registry

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
)

const (
	scratchPrefix = "foyer-run-"
	// A socket's path has at most 104 bytes, and 60 of them come after the base.
	maxSocketBase = 40
)

// scratch owns the private directories: one for sockets, whose path must be
// short, and one for copies of binaries, which must allow programs.
type scratch struct {
	mu     sync.Mutex
	claims map[string]claim
}

// claim is a directory under a lock that the kernel drops when the host ends,
// by which a later host tells what is left over.
type claim struct {
	dir  string
	lock *os.File
}

func (s *scratch) socketDir() (string, error) {
	bases := []string{"/tmp", "/var/tmp", "/dev/shm"}
	if len(os.TempDir()) <= maxSocketBase || !unixSockets {
		bases = append([]string{os.TempDir()}, bases...)
	}
	return s.firstUsable(bases)
}

// create makes the file for a private copy, and records in bin where it is.
func (s *scratch) create(bin *binary) (*os.File, error) {
	root, err := s.firstUsable(programBases())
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

func (s *scratch) firstUsable(bases []string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	errs := []error{errors.New("no temporary directory will do; set TMPDIR")}
	for _, base := range bases {
		if held, ok := s.claims[base]; ok {
			// A cleaner of temporary files may have taken it.
			if held.intact() {
				return held.dir, nil
			}
			_ = held.lock.Close()
			delete(s.claims, base)
		}
		held, err := claimDir(base)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		if s.claims == nil {
			s.claims = map[string]claim{}
		}
		s.claims[base] = held
		return held.dir, nil
	}
	return "", errors.Join(errs...)
}

func claimDir(base string) (claim, error) {
	base, err := filepath.Abs(base)
	if err != nil {
		return claim{}, err
	}
	sweep(base)
	dir, err := os.MkdirTemp(base, scratchPrefix)
	if err != nil {
		return claim{}, err
	}
	lock, err := lockDir(dir)
	if err != nil {
		_ = os.Remove(dir)
		return claim{}, err
	}
	return claim{dir: dir, lock: lock}, nil
}

func (c claim) intact() bool {
	named, err := os.Lstat(c.dir)
	if err != nil {
		return false
	}
	held, err := c.lock.Stat()
	return err == nil && os.SameFile(named, held)
}

// sweep removes what killed hosts of this user left behind. An empty directory
// may belong to a host that has yet to lock it.
func sweep(base string) {
	dirs, _ := filepath.Glob(filepath.Join(base, scratchPrefix+"[0-9]*"))
	for _, dir := range dirs {
		if entries, _ := os.ReadDir(dir); len(entries) > 0 && abandoned(dir) {
			_ = os.RemoveAll(dir)
		}
	}
}

func (s *scratch) remove() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, held := range s.claims {
		intact := held.intact()
		_ = held.lock.Close()
		if intact {
			_ = os.RemoveAll(held.dir)
		}
	}
	s.claims = nil
}
