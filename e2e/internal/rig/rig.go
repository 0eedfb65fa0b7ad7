// Package rig runs the built binaries, and the peers that they talk to, on
// loopback for the length of a test.
package rig

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"
)

// Timeout bounds every wait. It is long because machines are busy, and no test
// that passes waits for it.
const Timeout = 45 * time.Second

// Root is the checkout.
var Root = func() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}()

// Bin holds foyer and every plugin. Main sets it.
var Bin string

// Main builds the binaries, runs the tests, and exits. Under the race detector,
// foyer is built with it too. FOYER_TEST_BIN names binaries to use instead.
func Main(m interface{ Run() int }) {
	if Bin = os.Getenv("FOYER_TEST_BIN"); Bin != "" {
		_ = os.Unsetenv("FOYER_TEST_BIN")
		os.Exit(m.Run())
	}
	code := 1
	var err error
	if Bin, err = os.MkdirTemp("", "foyer-bin-"); err == nil {
		if err = build(); err == nil {
			code = m.Run()
		}
		_ = os.RemoveAll(Bin)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(code)
}

func build() error {
	plugins, err := filepath.Glob(filepath.Join(Root, "plugins", "*", "cmd", "foyer-provider-*"))
	if err != nil {
		return err
	}
	if err := GoBuild(Bin, false, plugins...); err != nil {
		return err
	}
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	return GoBuild(Bin, race, "./host/cmd/foyer")
}

// GoBuild builds programs of the workspace into dir.
func GoBuild(dir string, race bool, packages ...string) error {
	args, cgo := []string{"build", "-ldflags=-s -w", "-o", dir + "/"}, "CGO_ENABLED=0"
	if race {
		// The Makefile's RACE_FLAGS, so that the tests and the binary share compiled packages.
		args, cgo = append(args, "-race", "-gcflags=modernc.org/sqlite/lib=-race=false"), "CGO_ENABLED=1"
	}
	cmd := exec.Command("go", append(args, packages...)...)
	cmd.Dir, cmd.Env = Root, append(os.Environ(), cgo)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, output)
	}
	return nil
}

// Missing skips a test whose peer is not installed, or fails it in CI.
func Missing(t testing.TB, peer string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed; run make test-deps", peer)
	}
	t.Skipf("%s is not installed; run make test-deps", peer)
}

// Need returns the path of a peer's program.
func Need(t testing.TB, program string) string {
	t.Helper()
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, program)
	return ""
}

// Eventually waits for a condition.
func Eventually(t testing.TB, what string, met func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !met(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var ports struct {
	sync.Mutex
	handedOut int
}

// FreePort returns a port for a peer to listen on. It lies below the kernel's
// ephemeral range, so no outgoing connection takes it meanwhile.
func FreePort(t testing.TB) int {
	t.Helper()
	ports.Lock()
	defer ports.Unlock()
	const first, count = 12000, 20000
	for range count {
		ports.handedOut++
		// Test processes that run together start far apart.
		port := first + (os.Getpid()*977+ports.handedOut)%count
		if listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil {
			Must(t, listener.Close())
			return port
		}
	}
	t.Fatal("no free port")
	return 0
}
