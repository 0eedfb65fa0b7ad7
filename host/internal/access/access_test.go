package access

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
)

var wiki = &config.App{
	Name:   "wiki",
	URL:    &url.URL{Scheme: "https", Host: "wiki.example.com"},
	Allow:  config.Rule{SignedIn: true},
	Public: []string{"/healthz", "/assets/"},
	Rules:  []config.PathRule{{Path: "/admin/", Require: "wiki:admin"}, {Path: "/assets/private", Require: "wiki:admin"}},
}

var env = &config.Environment{
	URL:       &url.URL{Scheme: "https", Host: "login.example.com", Path: "/auth"},
	Apps:      map[string]*config.App{"wiki": wiki, "preview": {URL: &url.URL{Scheme: "https", Host: "*.preview.example.com"}}},
	Providers: []*config.Provider{{ID: "corp", Linking: true}, {ID: "social", Linking: true}},
	Roles: map[string]*config.Role{
		"staff": {Permissions: []string{"wiki:read"}, Members: &config.Rule{SignedIn: true, Providers: []string{"corp"}}},
		"admin": {Permissions: []string{"wiki:*"}},
	},
}

var hosts = NewHosts(map[string]*config.Environment{"": env})

func person(subject, email string, roles ...string) identity.Person {
	provider, _, _ := strings.Cut(subject, ":")
	var grants []identity.RoleGrant
	for _, role := range roles {
		grants = append(grants, identity.RoleGrant{Role: role})
	}
	return identity.Person{
		Account: identity.Account{Subject: "corp:1", RoleGrants: grants},
		Identity: identity.Identity{
			Subject: subject, Provider: provider,
			Profile: identity.Profile{Email: email, EmailVerified: "yes", Groups: []string{provider + ":team"}},
		},
	}
}

func TestRulesTakeSubjectsFromTheAccountAndTheRestFromTheIdentity(t *testing.T) {
	linked := NewPrincipal(env, person("social:2", "Kim@Example.com", "admin", "removed"), time.Time{})
	if !slices.Equal(linked.Roles, []string{"admin"}) {
		t.Errorf("roles %v", linked.Roles)
	}
	for _, c := range []struct {
		rule config.Rule
		met  bool
	}{
		{config.Rule{}, false},
		{config.Rule{Providers: []string{"social"}}, false},
		{config.Rule{Subjects: []string{"corp:1"}}, true},
		{config.Rule{Subjects: []string{"social:2"}}, false},
		{config.Rule{Subjects: []string{"corp:1"}, Providers: []string{"corp"}}, false},
		{config.Rule{Groups: []string{"social:team"}}, true},
		{config.Rule{Groups: []string{"corp:team"}}, false},
		{config.Rule{Roles: []string{"admin"}}, true},
		{config.Rule{Roles: []string{"staff"}}, false},
		{config.Rule{Emails: []string{"kim@example.com"}}, true},
		{config.Rule{EmailDomains: []string{"example.com"}}, true},
		{config.Rule{EmailDomains: []string{"com"}}, false},
	} {
		if got := linked.Meets(&c.rule); got != c.met {
			t.Errorf("%+v: %v", c.rule, got)
		}
	}
	kelvin := NewPrincipal(env, person("corp:1", "\u212Aim@example.com"), time.Time{})
	if kelvin.Meets(&config.Rule{Emails: []string{"kim@example.com"}}) {
		t.Error("the Kelvin sign passed for a k")
	}
}

func TestARuleBeatsAPublicPath(t *testing.T) {
	admin := NewPrincipal(env, person("corp:1", "", "admin"), time.Time{})
	private := Request{Method: http.MethodGet, Path: "/assets/private/a.png"}
	if _, err := Decide(env, wiki, nil, private); !errors.Is(err, fault.ErrNotSignedIn) {
		t.Errorf("a stranger: %v", err)
	}
	if identified, err := Decide(env, wiki, &admin, private); !identified || err != nil {
		t.Errorf("an admin: %v, %v", identified, err)
	}
}

func TestAPublicPathNamesNobodyWhomTheAppWouldRefuse(t *testing.T) {
	token := NewPrincipal(env, person("corp:1", ""), time.Time{})
	token.LimitToScopes([]string{"app:mail"})
	if identified, err := Decide(env, wiki, &token, Request{Method: http.MethodGet, Path: "/healthz"}); identified || err != nil {
		t.Errorf("%v, %v", identified, err)
	}
}

// readings returns the paths that one server or another would take raw for.
func readings(raw string) []string {
	unescape := func(p string) string {
		if decoded, err := url.PathUnescape(p); err == nil {
			return decoded
		}
		return p
	}
	cutAt := func(marks string) func(string) string {
		return func(p string) string { return p[:strings.IndexAny(p+marks, marks)] }
	}
	eachSegment := func(change func(string) string) func(string) string {
		return func(p string) string {
			segments := strings.Split(p, "/")
			for i := range segments {
				segments[i] = change(segments[i])
			}
			return strings.Join(segments, "/")
		}
	}
	dropHost := func(p string) string {
		if rest, ok := strings.CutPrefix(p, "//"); ok {
			_, p, _ = strings.Cut(strings.TrimLeft(rest, "/"), "/")
		}
		return p
	}
	// Each server has some of these quirks, and one server may pass the path to another.
	all, seen := []string{raw}, map[string]bool{raw: true}
	for range 2 {
		for _, quirk := range []func(string) string{
			eachSegment(cutAt(";")), unescape, eachSegment(unescape), cutAt("?#\x00"), eachSegment(strings.TrimSpace),
			func(p string) string { return strings.ReplaceAll(p, `\`, "/") }, dropHost,
			func(p string) string { return strings.ToValidUTF8(p, "") }, strings.NewReplacer("\t", "", "\n", "").Replace,
		} {
			for _, reading := range all {
				if changed := quirk(reading); !seen[changed] {
					all, seen[changed] = append(all, changed), true
				}
			}
		}
	}
	for i := range all {
		all[i] = path.Clean("/" + all[i])
	}
	return all
}

func TestAnOddPathMeetsOnlyTheRulesThatItCanReach(t *testing.T) {
	staff := NewPrincipal(env, person("corp:1", ""), time.Time{})
	open := *wiki
	open.Public = []string{"/"}
	for reaches, paths := range map[bool][]string{
		false: {
			"/api/queues/%2F/jobs", "/files/C%23.md", "/@team%2fpkg", "/api/%2F/admin", "/a;b/admin", "/a//b", "/100%25", "/a%2520b",
			"/caf%E9.txt", "/administrator;x", "/assets/a%2Fprivate",
		},
		true: {
			"/admin%2Fx", "/%2Fadmin", "//host/admin", "/;a%2Fb/admin", "/assets;a/private", "/assets//private", "/x/..%2Fadmin",
			"/%2561dmin", "/ad%FFmin", "/ad%09min", "/%c0%afadmin", "/%u0061dmin", "/admin%23", "/./admin",
		},
	} {
		for _, raw := range paths {
			_, refusedStaff := Decide(env, wiki, &staff, Request{Method: http.MethodGet, Path: raw})
			_, refusedStranger := Decide(env, &open, nil, Request{Method: http.MethodGet, Path: raw})
			if (refusedStaff != nil) != reaches || (refusedStranger != nil) != reaches {
				t.Errorf("%s: %v; with everything public: %v", raw, refusedStaff, refusedStranger)
			}
		}
	}
}

// Random bytes seldom spell a rule's path, so this draws paths from the parts that matter.
func TestNoReadingOfAnAssembledPathEscapesItsJudgement(t *testing.T) {
	parts := []string{
		"/", "/", "/", "admin", "assets", "private", "ad", "min", "x", ".", "..", ";", "#", `\`, "%", "%2F", "%252f", "%5C", "%3B", "%3F",
		"%23", "%2e", "%20", "%09", "%00", "%FF", "%61dmin", "%25", "2F",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 30_000 {
		raw := "/"
		for range random.IntN(7) {
			raw += parts[random.IntN(len(parts))]
		}
		checkReadings(t, raw)
	}
}

func FuzzNoReadingOfAPathEscapesItsJudgement(f *testing.F) {
	for _, seed := range []string{
		"/healthz", "/assets/a.js", "/assets/../admin/", "/assets/%2e%2e/x", "/assets/..;/admin", "/ADMIN", "//admin/x",
		`/assets/..\admin`, "/assets/%252e%252e/", "/admin%00/x", "/%20admin/x", "/admin%20/x", "/x/%2F../admin", "admin", "",
	} {
		f.Add(seed)
	}
	f.Fuzz(checkReadings)
}

func checkReadings(t *testing.T, raw string) {
	staff, request := NewPrincipal(env, person("corp:1", ""), time.Time{}), Request{Method: http.MethodGet, Path: raw}
	_, refusedStaff := Decide(env, wiki, &staff, request)
	_, refusedStranger := Decide(env, wiki, nil, request)
	below := func(p, prefix string) bool { return strings.HasPrefix(p+"/", prefix) }
	for _, reading := range readings(raw) {
		lower := strings.ToLower(reading)
		if refusedStaff == nil && (below(lower, "/admin/") || below(lower, "/assets/private/")) {
			t.Fatalf("%q needs no permission, but may be read as %q", raw, reading)
		}
		if refusedStranger == nil && reading != "/healthz" && !below(reading, "/assets/") {
			t.Fatalf("%q is public, but may be read as %q", raw, reading)
		}
	}
}

func FuzzAReturnURLStaysOnOurHosts(f *testing.F) {
	for _, seed := range []string{
		"/a?b=1&c=2#d", "https://wiki.example.com", "HTTPS://WIKI.example.com.:443?x", "//evil.example", `/\evil.example`,
		"https://wiki.example.com@evil.example", `https://wiki.example.com\@evil.example`, "/\t/evil.example", "/é <",
		"https://a-1.preview.example.com/x", `https://evil\.preview.example.com`, "https://*.preview.example.com",
	} {
		f.Add(seed)
	}
	ourHosts := regexp.MustCompile(`^https://(wiki|login|[a-z0-9_-]+\.preview)\.example\.com/`)
	f.Fuzz(func(t *testing.T, raw string) {
		checked, err := ReturnURL(hosts, env, raw)
		if err != nil {
			return
		}
		// Every browser ends the host at this slash.
		if !ourHosts.MatchString(checked) {
			t.Fatalf("%q became %q", raw, checked)
		}
		if strings.ContainsFunc(checked, func(r rune) bool { return r <= ' ' || r > '~' }) {
			t.Fatalf("%q is not fit for a header", checked)
		}
		if again, err := ReturnURL(hosts, env, checked); again != checked {
			t.Fatalf("%q became %q on a second check: %v", checked, again, err)
		}
	})
}

func FuzzOnlySpellingsOfAHostMatchIt(f *testing.F) {
	seeds := []string{"wiki.example.com", "WIKI.example.com.:443", "wiki.example.com..", "wi\u212Ai.example.com", "[::1]:80", ":"}
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, host string) {
		spelled := false
		for _, suffix := range []string{"", ".", ":80", ":443", ".:80", ".:443"} {
			want := "wiki.example.com" + suffix
			spelled = spelled || len(host) == len(want) && strings.EqualFold(host, want)
		}
		if matches := HostKey(host) == "wiki.example.com"; matches != spelled {
			t.Fatalf("%q matches: %v", host, matches)
		}
	})
}

func TestNoWildcardMatchesTheNameOfASignInPage(t *testing.T) {
	other := &config.Environment{
		Name: "other", URL: &url.URL{Scheme: "https", Host: "login.preview.example.com:8443"},
		Apps: map[string]*config.App{"exact": {Name: "exact", URL: &url.URL{Scheme: "https", Host: "b.preview.example.com"}}},
	}
	hosts := NewHosts(map[string]*config.Environment{"": env, "other": other})
	for host, mayReturn := range map[string]bool{"A.preview": true, "login.preview": false, "b.preview": false, "*.preview": false} {
		if _, err := ReturnURL(hosts, env, "https://"+host+".example.com/"); (err == nil) != mayReturn {
			t.Errorf("%s: %v", host, err)
		}
	}
	if found := hosts.Find("B.preview.example.com.:443"); found.Env != "other" {
		t.Errorf("found %+v", found)
	}
}
