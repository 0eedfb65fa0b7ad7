package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// Each flood comes from ever new addresses, which no limit by address can stop,
// and runs beside a signed-in visitor's requests: for a while, then ten times as long.
func BenchmarkFloods(b *testing.B) {
	const script = `
		local n = 0
		function request()
			n = n + 1
			wrk.headers["X-Forwarded-For"] = string.format("2001:db8:%%x:%%x::1", math.floor(n / 65536), n %% 65536)
			%s
			return wrk.format()
		end`
	for name, flood := range map[string]struct {
		path, lua string
		refused   bool
	}{
		"random cookies":     {"/page", `wrk.headers["Cookie"] = string.format("foyer.prod.login=%043d", n)`, true},
		"abandoned sign-ins": {"/auth/login/corp", "", false},
		"wrong passwords": {"/auth/api/v1/login", `
			wrk.method, wrk.headers["Content-Type"] = "POST", "application/json"
			wrk.body = string.format('{"provider": "local", "username": "u%d", "password": "a wrong password"}', n + os.time() * 1e5)`, true},
	} {
		b.Run(name, func(b *testing.B) {
			confine(b)
			f := prepareFoyer(b, "limits: {logins_per_minute: 60}\n",
				environment("prod", rig.NewIdP(b), startFloor(b, false), "\n      local: {plugin: local}")).start()
			visitor := f.check("signed-in requests", "wiki-prod", "Cookie", f.signIn("prod", "wiki"))
			attack := load{
				name: name, url: f.address(flood.path), script: writeScript(b, script, flood.lua), refused: flood.refused,
				headers: []string{"Host", fmt.Sprintf("login-prod.localhost:%d", f.Port)},
			}
			for _, length := range []int{*seconds, 10 * *seconds} {
				var output strings.Builder
				cmd := attack.command(b, length)
				cmd.Stdout = &output
				rig.Must(b, cmd.Start())
				served := visitor.run(b, length)
				rig.Must(b, cmd.Wait())
				report(fmt.Sprintf("flood of %s, %d s", name, length), "%.0f/s; signed in %v; %.0f MB; database %.1f MB",
					attack.read(b, output.String()).rate, served, megabytes(b, f.PID(), "VmRSS"), databaseSize(b, f))
			}
		})
	}
}

// databaseSize leaves out the write-ahead log, which is written round and round.
func databaseSize(b *testing.B, f *foyer) float64 {
	b.Helper()
	info, err := os.Stat(filepath.Join(f.Dir, "data", "foyer.db"))
	rig.Must(b, err)
	return float64(info.Size()) / 1e6
}
