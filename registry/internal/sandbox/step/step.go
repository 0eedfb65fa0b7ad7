// Package step is the first step of a plugin's launch: the host's own program runs again, restricts itself, and
// then execs the plugin.
//
// It must import nothing that depends on package os. Go then initialises it before
// os, so the step is quick, and no code of an embedding program has acted yet.
package step

import (
	"runtime"
	"syscall"
)

// How the host asks for the step.
const (
	// Variable names the plugin's program.
	Variable = "FOYER_SANDBOX_STEP"
	// TagVariable holds the plugin's tag. See tag_linux.go.
	TagVariable = "FOYER_SANDBOX_TAG"
	// UnconfinedVariable, if set, says that there are no Landlock rules to apply.
	UnconfinedVariable = "FOYER_SANDBOX_OFF"
	// ReaperVariable asks for the reaper in place of a plugin, and holds its first tag.
	ReaperVariable = "FOYER_SANDBOX_REAPER"
	// Ruleset is the descriptor of the Landlock rules.
	Ruleset = 5
)

// Retries of exec after ETXTBSY. A file that was just written stays open in every process that forked meanwhile,
// until that process execs.
const (
	BusyAttempts    = 50
	BusyNanoseconds = 10_000_000
)

// Hint gives the likely cause of a failure to run a plugin, as the start of a message.
func Hint(errno syscall.Errno) string {
	switch errno {
	case syscall.ENOEXEC:
		return "the file is not a program for " + runtime.GOOS + "/" + runtime.GOARCH + ": "
	case syscall.ENOENT:
		return "the file's interpreter is missing, or its #! line ends in CRLF: "
	case syscall.EACCES:
		return "the file's interpreter may need to be listed in plugins.options.NAME.read: "
	}
	return ""
}
