package permission

import "testing"

func TestWildcardsLeaveTheReservedResourcesToABareStar(t *testing.T) {
	for _, c := range []struct {
		held, wanted string
		allows       bool
	}{
		{"*", "foyer:admin", true}, {"*", "app:wiki", true}, {"foyer:*", "foyer:admin", true},
		{"*:*", "wiki:write", true}, {"*:read", "wiki:read", true}, {"wiki:*", "wiki:write", true},
		{"*:*", "foyer:admin", false}, {"*:read", "foyer:read", false}, {"*:wiki", "app:wiki", false}, {"*:*", "*", false},
		{"wiki:read", "wiki:*", false}, {"wiki:*", "*:read", false}, {"wiki:*", "wikis:read", false},
	} {
		if got := (Set{c.held}).Allows(c.wanted); got != c.allows {
			t.Errorf("%s allows %s: %v", c.held, c.wanted, got)
		}
	}
}

func TestAnIntersectionAllowsExactlyWhatBothDo(t *testing.T) {
	all := []string{"*"}
	for _, resource := range []string{"*", "wiki", "mail", "foyer", "app"} {
		for _, verb := range []string{"*", "read", "write"} {
			all = append(all, resource+":"+verb)
		}
	}
	for _, a := range all {
		for _, b := range all {
			both := Set{a}.Intersect(Set{b})
			for _, wanted := range all {
				if got, want := both.Allows(wanted), (Set{a}).Allows(wanted) && (Set{b}).Allows(wanted); got != want {
					t.Errorf("%s with %s gives %v, which allows %s: %v", a, b, both, wanted, got)
				}
			}
		}
	}
}
