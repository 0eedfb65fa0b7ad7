package registry

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	minTrialDelay = time.Second
	maxTrialDelay = time.Minute
	// An IdP that hangs looks like a stalled plugin, so a stalled process is replaced at most this often.
	minReplaceInterval = time.Minute
	// How often the sandbox's paths are checked, and how soon again after a swap.
	grantsInterval  = 500 * time.Millisecond
	minSwapInterval = 2 * time.Second
)

// upgrade follows a plugin's file. A file goes into use only after a trial: it
// starts, and accepts every provider that works now.
type upgrade struct {
	seen  files  // at the last poll
	tried *files // at the last trial
	// result is not nil while a trial is under way.
	result   chan trial
	failures int
	retryAt  time.Time
	// These two pace the replacement of a process by another of the same binary.
	replacedAt    time.Time
	checkGrantsAt time.Time
	// swapFailures counts such replacements that failed in a row.
	swapFailures int
}

// files is the state of the plugin's file and the lock file.
type files struct{ binary, lock fileState }

// purpose is why a trial runs.
type purpose int

const (
	newFile purpose = iota
	stalledProcess
	staleSandbox
)

// trial is a candidate with its providers configured. If it has neither a process nor an error, the file is the
// same as the running copy.
type trial struct {
	// bin is nil if proc runs the copy that is already in use.
	bin     *binary
	proc    *process
	ready   map[*Provider]*binding
	purpose purpose
	err     error
}

func (t trial) discard() {
	if t.proc != nil {
		t.proc.stop()
	}
	t.bin.remove()
}

func (s *supervisor) files() files {
	options := s.registry.options
	// A missing plugin has no path, and so the zero state.
	path, _ := options.find(s.name)
	return files{statFile(path), statFile(options.LockFile)}
}

func (s *supervisor) poll() {
	u := &s.upgrade
	now := s.files()
	settled := now == u.seen
	u.seen = now
	if u.result != nil || !settled {
		return
	}
	s.mu.Lock()
	// If the new file refused a provider that has since been closed, the upgrade may now succeed.
	providerRemoved := s.providerRemoved
	s.providerRemoved = false
	s.mu.Unlock()

	switch {
	case u.tried == nil || *u.tried != now:
		s.tryChangedFile()
	case u.failures > 0 && (providerRemoved || time.Now().After(u.retryAt)):
		s.startTrial(newFile)
	case s.current != nil && s.current.health.keepsTimingOut() && time.Since(u.replacedAt) > minReplaceInterval:
		s.logger.Error("calls to the plugin keep timing out; replacing its process")
		u.replacedAt = time.Now()
		s.startTrial(stalledProcess)
	case s.current != nil && time.Now().After(u.checkGrantsAt):
		u.checkGrantsAt = time.Now().Add(grantsInterval)
		if path := s.current.staleGrant(); path != "" {
			s.logger.Info("a path in the plugin's sandbox has changed; replacing its process", "path", path)
			u.checkGrantsAt = time.Now().Add(minSwapInterval)
			s.startTrial(staleSandbox)
		}
	}
}

func (s *supervisor) tryChangedFile() {
	u := &s.upgrade
	if u.result != nil {
		return
	}
	if now := s.files(); u.tried == nil || *u.tried != now {
		u.tried, u.failures = &now, 0
		s.startTrial(newFile)
	}
}

func (s *supervisor) startTrial(why purpose) {
	var running *binary
	if s.current != nil {
		running = s.bin
	}
	s.mu.Lock()
	providers := slices.Collect(maps.Keys(s.providers))
	s.mu.Unlock()

	result := make(chan trial, 1)
	s.upgrade.result = result
	go func() {
		t := s.launchCandidate(why, running)
		if t.proc != nil {
			t.ready, t.err = s.bindConfigured(t.proc, providers)
		}
		result <- t
	}()
}

func (s *supervisor) launchCandidate(why purpose, running *binary) trial {
	t := trial{purpose: why}
	if why != newFile {
		// The file may by now be a broken upgrade, so it is read only if the running copy does not start.
		if t.proc, t.err = s.registry.launch(s.ctx, running); t.err == nil {
			return t
		}
	}
	if t.bin, t.err = s.registry.copyBinary(s.name); t.err != nil {
		return t
	}
	if why == newFile && running != nil && t.bin.sum == running.sum {
		t.err = checkLock(s.registry.options.LockFile, t.bin)
		return t
	}
	t.proc, t.err = s.registry.launch(s.ctx, t.bin)
	return t
}

// bindConfigured configures on proc the providers that work now, or fails.
func (s *supervisor) bindConfigured(proc *process, providers []*Provider) (map[*Provider]*binding, error) {
	ctx, fail := context.WithCancelCause(s.ctx)
	defer fail(nil)
	var (
		mu      sync.Mutex
		ready   = map[*Provider]*binding{}
		pending sync.WaitGroup
	)
	for _, p := range providers {
		if !p.isConfigured() {
			continue
		}
		pending.Go(func() {
			bound, err := p.bind(ctx, proc)
			if err != nil {
				inst := p.spec.Instance
				fail(fmt.Errorf("version %q of plugin %q refuses provider %s of environment %s: %w",
					proc.description.Version, s.name, inst.ID, inst.Environment, err))
				return
			}
			mu.Lock()
			defer mu.Unlock()
			ready[p] = bound
		})
	}
	pending.Wait()
	return ready, context.Cause(ctx)
}

func (s *supervisor) finishTrial(t trial) {
	u := &s.upgrade
	u.result = nil
	if t.err != nil || t.proc == nil {
		s.tasks.Go(t.discard)
	}
	switch {
	case s.ctx.Err() != nil && t.err != nil:
		return
	case t.err != nil && t.purpose == newFile:
		s.refuseFile(t.err)
		return
	case t.err != nil:
		u.swapFailures++
		u.checkGrantsAt = time.Now().Add(backoff(u.swapFailures, minSwapInterval, maxTrialDelay))
		s.logger.Error("the plugin's process could not be replaced; the old one keeps serving", "error", t.err)
		return
	case t.bin != nil:
		u.failures = 0
		s.mu.Lock()
		s.fileErr = nil
		s.mu.Unlock()
	}
	if t.proc == nil {
		return
	}

	old := s.current
	if t.purpose == stalledProcess || old == nil && s.bin != nil {
		s.countRestart()
	}
	var oldBin *binary
	if t.bin != nil {
		oldBin, s.bin = s.bin, t.bin
	}
	s.crashes, u.swapFailures = 0, 0
	s.switchTo(t.proc, t.ready)
	s.tasks.Go(func() {
		if old != nil {
			old.drainAndStop(s.registry.options.Timeout)
		}
		oldBin.remove()
	})
}

func (s *supervisor) refuseFile(cause error) {
	u := &s.upgrade
	u.failures++
	u.retryAt = time.Now().Add(backoff(u.failures, minTrialDelay, maxTrialDelay))
	s.mu.Lock()
	s.fileErr = cause
	s.mu.Unlock()

	if s.bin == nil {
		s.failAll(cause)
	} else {
		s.enforceLock()
	}
	switch {
	case u.failures > 1:
	case s.current == nil:
		s.logger.Error("plugin cannot be used", "error", cause)
	default:
		s.logger.Error("plugin file refused; the running process keeps serving", "error", cause)
	}
}

// enforceLock stops the last good copy if its pin has been removed, and starts it
// when the pin is back. It runs only after a failed trial, so replacing a file and
// its pin together is still a live upgrade. A damaged lock file stops nothing.
func (s *supervisor) enforceLock() {
	switch err := checkLock(s.registry.options.LockFile, s.bin); {
	case errors.As(err, new(notPinnedError)):
		s.setDown(err)
		s.failAll(err)
		if proc := s.current; proc != nil {
			s.logger.Error("the running plugin is no longer pinned; stopping it", "error", err)
			s.tasks.Go(func() { proc.drainAndStop(s.registry.options.Timeout) })
		}
		s.current, s.restartAt = nil, nil
	case err == nil && s.current == nil && s.restartAt == nil:
		s.restart()
	}
}
