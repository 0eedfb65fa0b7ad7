package bench

import (
	"flag"
	"slices"
	"sync"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

var baseline = flag.String("baseline", "", "a `directory` with another version's binaries, to compare with")

// Both versions are loaded at the same time, so that changes in the machine's speed affect them alike.
func BenchmarkBaseline(b *testing.B) {
	if *baseline == "" {
		b.Skip("give -baseline")
	}
	confine(b)
	environments := environment("prod", rig.NewIdP(b), startFloor(b), "")
	own := prepareFoyer(b, "", environments+demandingApp).start()
	demanding := own.demandingCheck()
	defer func(bin string) { rig.Bin = bin }(rig.Bin)
	rig.Bin = *baseline
	other := prepareFoyer(b, "", environments).start()

	check := func(f *foyer) load { return f.check("check", "wiki-prod", "Cookie", f.signIn("prod", "wiki")) }
	for _, pair := range [][2]load{{check(own), check(other)}, {demanding, check(other)}, {own.proxied(), other.proxied()}} {
		var ratios []float64
		for round := range *rounds {
			var efficiency [2]float64
			var wg sync.WaitGroup
			for turn := range 2 {
				// They take turns at starting first, which is worth a few percent.
				i := (round + turn) % 2
				f := []*foyer{own, other}[i]
				wg.Go(func() {
					before := cpuTime(b, f.PID())
					efficiency[i] = pair[i].run(b, *seconds).rate / (cpuTime(b, f.PID()) - before).Seconds()
				})
			}
			wg.Wait()
			ratios = append(ratios, efficiency[0]/efficiency[1])
		}
		report(pair[0].name, "%.2f of the baseline's requests for the same CPU (rounds from %.2f to %.2f)",
			median(ratios), slices.Min(ratios), slices.Max(ratios))
	}
}
