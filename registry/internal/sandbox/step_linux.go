package sandbox

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"github.com/landlock-lsm/go-landlock/landlock"
	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
)

const (
	// stepName, as a process's own name, marks the run that confines itself.
	stepName = "foyer-sandbox"
	// self is the running program even after its file has been replaced.
	self = "/proc/self/exe"
	// Landlock has confined signals since this version.
	signalsABI = 6
)

// Available says what would confine a plugin here, or why nothing can.
func Available() (string, error) {
	abi, err := ll.LandlockGetABIVersion()
	if err != nil {
		return "", fmt.Errorf("this kernel or container offers no Landlock (%w)", err)
	}
	if _, err := os.Stat(self); err != nil {
		return "", errors.New("/proc is not mounted")
	}
	if abi < signalsABI {
		return fmt.Sprintf("landlock v%d (files only)", abi), nil
	}
	return fmt.Sprintf("landlock v%d", abi), nil
}

// Confine has cmd go through the sandbox step.
func Confine(cmd *exec.Cmd, p Policy) error {
	encoded, err := json.Marshal(p)
	cmd.Path = self
	cmd.Args = []string{stepName, string(encoded)}
	return err
}

func init() {
	if len(os.Args) != 2 || os.Args[0] != stepName {
		return
	}
	fmt.Fprintln(os.Stderr, "sandbox:", becomePlugin(os.Args[1]))
	os.Exit(1)
}

// becomePlugin returns only if it fails. All that it sets belongs to one
// thread, which is the only one to survive exec.
func becomePlugin(encoded string) error {
	runtime.LockOSThread()
	var p Policy
	if err := json.Unmarshal([]byte(encoded), &p); err != nil {
		return err
	}
	if err := unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(unix.SIGKILL), 0, 0, 0); err != nil {
		return err
	}
	if os.Getppid() != p.Parent {
		return errors.New("the host has ended")
	}
	if err := restrict(p); err != nil {
		return err
	}
	for attempt := 0; ; attempt++ {
		err := syscall.Exec(p.Program, []string{p.Program}, os.Environ())
		if !errors.Is(err, syscall.ETXTBSY) || attempt == BusyAttempts {
			return ExplainExec(err)
		}
		time.Sleep(BusyPause)
	}
}

func restrict(p Policy) error {
	rules := []landlock.Rule{
		landlock.RWDirs(p.Write),
		landlock.RWFiles(os.DevNull),
		landlock.RODirs("/proc/self"),
	}
	if p.Program != InheritedProgram {
		rules = append(rules, landlock.ROFiles(p.Program))
	}
	for _, path := range p.Read {
		switch info, err := os.Stat(path); {
		case err != nil:
		case info.IsDir():
			rules = append(rules, landlock.RODirs(path))
		default:
			rules = append(rules, landlock.ROFiles(path))
		}
	}
	config := landlock.V6.BestEffort()
	config.HandledAccessNet = 0
	ruleset, _, err := config.NewRulesetFD(rules...)
	if err != nil {
		return err
	}
	if ruleset < 0 {
		return errors.New("the kernel accepted no Landlock rule")
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	// Root's capabilities reach around Landlock. With no_new_privs, exec does
	// not bring them back.
	var none [2]unix.CapUserData
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
		return fmt.Errorf("dropping capabilities: %w", err)
	}
	return ll.LandlockRestrictSelf(ruleset, 0)
}
