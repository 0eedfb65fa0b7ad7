package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// status reads a process's state and parent from Linux's /proc.
func status(pid int) (state string, parent int) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return "", 0
	}
	// The name, in brackets, may hold anything.
	_, _ = fmt.Sscan(string(stat[strings.LastIndexByte(string(stat), ')')+1:]), &state, &parent)
	return state, parent
}

// Running reports whether a process exists and has not ended. It shows as a zombie as soon as its first
// thread has ended, but keeps its sockets until the last one has.
func Running(pid int) bool {
	state, _ := status(pid)
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	return state != "" && state != "Z" || len(threads) > 1
}

// Freeze stops a process, and waits for all its threads: on a busy machine, some run on well after the signal.
func Freeze(t testing.TB, pid int) {
	t.Helper()
	Must(t, syscall.Kill(pid, syscall.SIGSTOP))
	Eventually(t, "every thread has stopped", func() bool {
		threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		return !slices.ContainsFunc(threads, func(thread os.DirEntry) bool {
			id, _ := strconv.Atoi(thread.Name())
			state, _ := status(id)
			return state != "T"
		})
	})
}

// Children lists the processes that one has started and not yet waited for.
func Children(parent int) []int {
	var children []int
	paths, _ := filepath.Glob("/proc/[0-9]*")
	for _, path := range paths {
		pid, _ := strconv.Atoi(filepath.Base(path))
		if _, its := status(pid); its == parent {
			children = append(children, pid)
		}
	}
	return children
}

// PluginPIDs lists the server's running processes of one plugin, or of all if name is empty.
func (f *Foyer) PluginPIDs(name string) []int {
	file := "foyer-provider-"
	if name != "" {
		file += name + "\x00"
	}
	var pids []int
	for _, pid := range Children(f.PID()) {
		command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
		if strings.Contains(string(command), file) {
			pids = append(pids, pid)
		}
	}
	return pids
}
