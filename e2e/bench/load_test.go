package bench

import (
	"cmp"
	"fmt"
	"net/http"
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

// load is one kind of request, for wrk to send over and over.
type load struct {
	name    string
	url     string
	headers []string // names and values
	// script, if set, is a Lua file that varies the requests.
	script string
	// connections has a default.
	connections int
}

const connections = 32

type result struct {
	rate float64
	p99  time.Duration
}

func (r result) String() string { return fmt.Sprintf("%.0f/s, p99 %v", r.rate, r.p99) }

var (
	rateLine = regexp.MustCompile(`Requests/sec:\s*([\d.]+)`)
	p99Line  = regexp.MustCompile(`99%\s+(\S+)`)
)

func (l load) command(b *testing.B, seconds int) *exec.Cmd {
	// With this Accept nobody redirects, which wrk would count as success.
	args := []string{
		"-t1", fmt.Sprint("-c", cmp.Or(l.connections, connections)), fmt.Sprintf("-d%ds", seconds),
		"--timeout=30s", "--latency", "-H", "Accept: application/json",
	}
	for pair := range slices.Chunk(l.headers, 2) {
		args = append(args, "-H", pair[0]+": "+pair[1])
	}
	if l.script != "" {
		args = append(args, "-s", l.script)
	}
	return exec.Command(rig.Need(b, "wrk"), append(args, l.url)...)
}

func (l load) read(b *testing.B, output string) result {
	b.Helper()
	if strings.Contains(output, "Socket errors") {
		b.Fatalf("the run of %s is void:\n%s", l.name, output)
	}
	rate, _ := strconv.ParseFloat(rateLine.FindStringSubmatch(output)[1], 64)
	p99, _ := time.ParseDuration(p99Line.FindStringSubmatch(output)[1])
	return result{rate, p99}
}

// run voids a run in which any request fails.
func (l load) run(b *testing.B, seconds int) result {
	b.Helper()
	output := rig.Output(b, l.command(b, seconds))
	if strings.Contains(output, "Non-2xx") {
		b.Fatalf("the run of %s is void:\n%s", l.name, output)
	}
	return l.read(b, output)
}

// contest runs the loads in turn, several times over, and returns their medians.
func contest(b *testing.B, loads ...load) []result {
	b.Helper()
	for _, l := range loads {
		if l.script == "" {
			probe := rig.NewAgent(b).Fetch(l.url, append(l.headers, "Accept", "application/json")...)
			if probe.Status != http.StatusOK && probe.Status != http.StatusAccepted {
				b.Fatalf("%s: %s", l.name, probe)
			}
		}
		l.run(b, 1)
	}
	rates, p99s := make([][]float64, len(loads)), make([][]time.Duration, len(loads))
	for range *rounds {
		for i, l := range loads {
			r := l.run(b, *seconds)
			rates[i], p99s[i] = append(rates[i], r.rate), append(p99s[i], r.p99)
		}
	}
	results := make([]result, len(loads))
	for i, l := range loads {
		results[i] = result{median(rates[i]), median(p99s[i])}
		report(l.name, "%v (runs from %.0f to %.0f)", results[i], slices.Min(rates[i]), slices.Max(rates[i]))
	}
	return results
}

func writeScript(b *testing.B, format string, args ...any) string {
	b.Helper()
	path := filepath.Join(b.TempDir(), "load.lua")
	rig.Must(b, os.WriteFile(path, fmt.Appendf(nil, format, args...), 0o600))
	return path
}
