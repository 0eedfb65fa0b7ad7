package config

import (
	"context"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// settleTime is how long files must stay as they are before they are read.
	settleTime = 300 * time.Millisecond
	// Events only hasten a look at the files. Polling covers what raises none:
	// network mounts, links further up, and a kernel that is out of watches.
	pollEvery = 2 * time.Second
)

// fileState follows symbolic links, so swapping one shows as a different file.
type fileState struct {
	info fs.FileInfo // nil if missing
	// names are a directory's configuration files.
	names []string
}

func stateOf(path string) fileState {
	info, err := os.Stat(path)
	if err != nil {
		return fileState{}
	}
	state := fileState{info: info}
	if info.IsDir() {
		state.names, _ = environmentFiles(path)
	}
	return state
}

func (a fileState) equal(b fileState) bool {
	switch {
	case a.info == nil || b.info == nil:
		return a.info == nil && b.info == nil
	case a.info.Mode() != b.info.Mode():
		return false
	case a.info.IsDir():
		return slices.Equal(a.names, b.names)
	}
	return os.SameFile(a.info, b.info) && a.info.Size() == b.info.Size() &&
		a.info.ModTime().Equal(b.info.ModTime()) && changeTime(a.info) == changeTime(b.info)
}

// snapshot is the state of some paths.
type snapshot map[string]fileState

func (s snapshot) again() snapshot {
	now := make(snapshot, len(s))
	for path := range s {
		now[path] = stateOf(path)
	}
	return now
}

func (s snapshot) equal(other snapshot) bool { return maps.EqualFunc(s, other, fileState.equal) }

// Watch blocks until ctx ends. It calls reload once a change to any file that
// current was read from, or looked for, has settled. It then watches the files
// of the Config that reload returns, which may be a partial one, or nil.
func Watch(ctx context.Context, current *Config, reload func() *Config) {
	var events <-chan fsnotify.Event
	var failures <-chan error
	watcher, err := fsnotify.NewWatcher()
	if err == nil {
		defer watcher.Close()
		events, failures = watcher.Events, watcher.Errors
	}

	loaded := current.seen
	latest := loaded
	follow(watcher, loaded)
	look := time.NewTimer(0)
	defer look.Stop()
	for soon := true; ; {
		select {
		case <-ctx.Done():
			return
		case <-failures: //nolint:errcheck // Polling makes up for lost events.
		case <-events:
			// Not reset while pending, or a busy directory would put it off for ever.
			if !soon {
				soon = true
				look.Reset(settleTime / 4)
			}
		case <-look.C:
			now := loaded.again()
			if !now.equal(loaded) && now.equal(latest) {
				loaded = now
				if next := reload(); next != nil && len(next.seen) > 0 {
					loaded, now = next.seen, next.seen
				}
				follow(watcher, loaded)
			}
			latest, soon = now, !now.equal(loaded)
			if soon {
				look.Reset(settleTime)
			} else {
				look.Reset(pollEvery)
			}
		}
	}
}

// follow watches directories, since editors replace a file by renaming another.
func follow(watcher *fsnotify.Watcher, paths snapshot) {
	if watcher == nil {
		return
	}
	dirs := map[string]bool{}
	for path, state := range paths {
		dirs[filepath.Dir(path)] = true
		if state.info != nil && state.info.IsDir() {
			dirs[path] = true
		} else if target, err := filepath.EvalSymlinks(path); err == nil {
			dirs[filepath.Dir(target)] = true
		}
	}
	for _, dir := range watcher.WatchList() {
		if !dirs[dir] {
			_ = watcher.Remove(dir)
		}
	}
	for dir := range dirs {
		_ = watcher.Add(dir)
	}
}
