package registry

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// How long an edit of the lock file waits for another.
const lockEditTimeout = 5 * time.Second

// Install copies a program, whose sum must be pin's, into the first directory, where it appears whole or not at all.
// If there is a lock file, the program is pinned first. The pin of a file that it replaces stays, since
// a running host keeps that one until the new one works.
func (o Options) Install(program string, pin Pin) (pinned bool, err error) {
	if err := CheckName(pin.Name); err != nil {
		return false, err
	}
	dir := o.Dirs()[0]
	if err := os.Mkdir(dir, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return false, err
	} else if err == nil {
		defer os.Remove(dir) // only while it is empty
	}
	draft, err := os.CreateTemp(dir, ".install-*")
	if err != nil {
		return false, err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(fillDraft(draft, program, pin.SHA256), draft.Close()); err != nil {
		return false, err
	}
	return o.editLock(func(lines []string) []string {
		if slices.ContainsFunc(lines, func(line string) bool { return pinOn(line) == pin }) {
			return lines
		}
		return append(lines, pin.line())
	}, func() error { return os.Rename(draft.Name(), Path(dir, pin.Name)) })
}

func fillDraft(draft *os.File, program, wantSum string) error {
	source, err := os.Open(program)
	if err != nil {
		return err
	}
	defer source.Close()
	sum, err := hashAndCopy(draft, source)
	if err := errors.Join(err, draft.Chmod(0o755), draft.Sync()); err != nil {
		return err
	}
	if sum != wantSum {
		return fmt.Errorf("%s has SHA-256 %s, not %s", program, sum, wantSum)
	}
	info, err := draft.Stat()
	if err != nil {
		return err
	}
	return checkPermissions(draft.Name(), info)
}

// Remove deletes the file that runs for a plugin, and returns its path. It also deletes the plugin's pins,
// except those of the files that were hidden. If there is a Path, it leaves the files in Dir alone.
func (o Options) Remove(name string) (string, error) {
	path, err := o.find(name)
	if err != nil {
		return "", err
	}
	if len(o.Path) > 0 && !slices.Contains(o.Path, filepath.Dir(path)) {
		return "", fmt.Errorf("%s is not in plugins.path; to remove it, delete the file by hand", path)
	}
	var hidden []string
	for _, file := range o.Files(name)[1:] {
		if sum, err := sumOf(file); err == nil {
			hidden = append(hidden, sum)
		}
	}
	_, err = o.editLock(func(lines []string) []string {
		return slices.DeleteFunc(lines, func(line string) bool {
			pin := pinOn(line)
			return pin.Name == name && !slices.Contains(hidden, pin.SHA256)
		})
	}, func() error { return os.Remove(path) })
	return path, err
}

// editLock edits the lock file, if there is one, and then calls change. If that fails, it undoes the edit.
func (o Options) editLock(edit func(lines []string) []string, change func() error) (edited bool, err error) {
	if !lockApplies(o.LockFile) {
		return false, change()
	}
	held, err := lockDir(filepath.Dir(o.LockFile))
	for deadline := time.Now().Add(lockEditTimeout); err != nil && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
		held, err = lockDir(filepath.Dir(o.LockFile))
	}
	if err != nil {
		return false, fmt.Errorf("waiting to edit %s: %w", o.LockFile, err)
	}
	defer held.Close()

	before, err := readLock(o.LockFile)
	if err == nil {
		err = replaceFile(o.LockFile, strings.Join(edit(slices.Clone(before)), ""))
	}
	if err != nil {
		return false, fmt.Errorf("the lock file %s: %w", o.LockFile, err)
	}
	if err := change(); err != nil {
		return false, errors.Join(err, replaceFile(o.LockFile, strings.Join(before, "")))
	}
	return true, nil
}
