// Package bench measures the built binaries, for docs/performance.md. Run it
// with "make bench", on an idle Linux machine with at least two cores.
//
// Each server has the first core to itself. The load, the app, the IdP and the
// database share the second.
package bench

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

const serverCore, loadCore = "0", "1"

var (
	rounds  = flag.Int("rounds", 9, "how often each contestant runs")
	seconds = flag.Int("seconds", 2, "length of each run")
)

func TestMain(m *testing.M) {
	// A plain "go test" has nothing to run here, and so nothing to build.
	if flag.Parse(); flag.Lookup("test.bench").Value.String() == "" {
		os.Exit(m.Run())
	}
	rig.Main(m)
}

// confine moves this process, and so all that it starts, to the second core.
func confine(b *testing.B) {
	b.Helper()
	rig.Output(b, exec.Command(rig.Need(b, "taskset"), "--all-tasks", "--cpu-list", "--pid", loadCore, strconv.Itoa(os.Getpid())))
}

// pinned returns cmd to be run on a list of cores.
func pinned(cores string, cmd *exec.Cmd) *exec.Cmd {
	wrapped := exec.Command("taskset", append([]string{"--cpu-list", cores}, cmd.Args...)...)
	wrapped.Dir, wrapped.Env = cmd.Dir, cmd.Env
	return wrapped
}

func report(name, format string, args ...any) {
	fmt.Printf("%-52s %s\n", name, fmt.Sprintf(format, args...))
}

func median[T float64 | time.Duration](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// family is a process and its children.
func family(pid int) []int { return append(rig.Children(pid), pid) }

// cpuTime is what a process and its children have used.
func cpuTime(b *testing.B, pid int) time.Duration {
	b.Helper()
	var total time.Duration
	for _, member := range family(pid) {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", member))
		rig.Must(b, err)
		_, rest, _ := strings.Cut(string(stat), ") ")
		for _, field := range strings.Fields(rest)[11:13] { // utime and stime
			ticks, _ := strconv.Atoi(field)
			total += time.Duration(ticks) * 10 * time.Millisecond
		}
	}
	return total
}

// megabytes sums a line of /proc/PID/status, such as VmRSS, over a process and its children.
func megabytes(b *testing.B, pid int, line string) float64 {
	b.Helper()
	total := 0.0
	for _, member := range family(pid) {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", member))
		rig.Must(b, err)
		kib, _ := strconv.ParseFloat(regexp.MustCompile(line + `:\s*(\d+)`).FindStringSubmatch(string(status))[1], 64)
		total += kib * 1024 / 1e6
	}
	return total
}

// buildProgram builds one of the programs below this directory, and returns its path.
func buildProgram(b *testing.B, name string) string {
	b.Helper()
	dir := b.TempDir()
	rig.Must(b, rig.GoBuild(dir, false, "./e2e/bench/"+name))
	return filepath.Join(dir, name)
}

// startFloor runs the empty handler as the app.
func startFloor(b *testing.B) string { return startFloorOn(b, loadCore) }

// startFloorOn runs a handler that only sends headers, given as names and values.
func startFloorOn(b *testing.B, core string, headers ...string) string {
	b.Helper()
	port := rig.FreePort(b)
	address := fmt.Sprintf("127.0.0.1:%d", port)
	cmd := exec.Command(buildProgram(b, "floor"), append([]string{address}, headers...)...)
	rig.Spawn(b, pinned(core, cmd)).AwaitPort(b, port)
	return "http://" + address
}
