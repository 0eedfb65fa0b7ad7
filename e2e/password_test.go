package e2e

import (
	"fmt"
	"net/url"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func (s *site) tryPassword(name, password string) rig.Reply {
	s.t.Helper()
	return s.stranger().PostJSON(s.api("/login"), fmt.Sprintf(`{"provider": "staff", "username": %q, "password": %q}`, name, password))
}

func TestAWrongPasswordLooksLikeAWrongNameAndDoesNotSpendTheState(t *testing.T) {
	s := newSite(t)
	s.addUser("carol", "--email", "carol@example.com")
	agent := s.stranger()
	form := agent.Open(s.login("/login/staff?next=" + s.wiki("/deep?a=1&b=2")))
	page := func(name string) string {
		body := agent.Submit(form, "password", "username", name, "password", "not the password").Want(401, `value="`+name+`"`).Body
		return strings.ReplaceAll(perRequest.ReplaceAllString(body, ""), name, "")
	}
	if page("carol") != page("nobody") {
		t.Error("the two pages differ")
	}
	seen := agent.Submit(form, "password", "username", " Carol@Example.COM ", "password", rig.Password).WantSubject("staff:carol")
	if seen.URI != "/deep?a=1&b=2" {
		t.Errorf("returned to %s", seen.URI)
	}
}

func TestAPasswordIsTakenOnlyFromOurOwnForm(t *testing.T) {
	s := newSite(t)
	s.addUser("carol")
	agent := s.stranger()
	action, form := agent.Open(s.login("/login/staff")).Form("password")
	form.Set("username", "carol")
	form.Set("password", rig.Password)

	agent.PostForm(action, form, "Sec-Fetch-Site", "cross-site").Want(403)
	agent.PostForm(action, form, "Origin", s.wiki("")).Want(403)
	agent.Step(action + "?" + form.Encode()).Want(403)
	relayed, _ := url.ParseQuery(form.Encode() + "&foyer_relayed=1")
	agent.PostForm(action, relayed, "Sec-Fetch-Site", "same-origin").Want(403)
	// With no cookie, as from another site, there is no page that would post it again.
	s.stranger().PostForm(action, form, "Sec-Fetch-Site", "cross-site").Want(403)
	s.stranger().PostJSON(s.api("/login"), `{"provider": "staff", "username": "carol", "password": "`+rig.Password+`"}`,
		"Sec-Fetch-Site", "cross-site").Want(403)

	agent.PostForm(action, form, "Sec-Fetch-Site", "same-origin").Want(303)
}

func TestGuessesAreCountedAcrossSpellingsAndNames(t *testing.T) {
	s := newSite(t, "logins_per_minute: 0", "logins_per_minute: 0, password_failures: 3")
	s.addUser("carol", "--email", "carol@example.com")
	s.addUser("dave")
	for _, name := range []string{"carol", "nobody"} {
		for _, spelling := range []string{name, strings.ToUpper(name), " " + name + " "} {
			s.tryPassword(spelling, "not the password").Want(401)
		}
		if s.tryPassword(name, rig.Password).Want(429).Header.Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
	}
	// The address is closed too, without showing that it is carol's.
	s.tryPassword("carol@example.com", rig.Password).Want(401, "wrong_password")
	s.tryPassword("dave", rig.Password).Want(200)

	s.cli("user", "passwd", "carol", "--password-stdin")
	s.tryPassword("carol", rig.Password).Want(200)
}

func TestAPasswordFormCarriesOneName(t *testing.T) {
	s := newSite(t)
	s.addUser("carol")
	agent := s.stranger()
	action, form := agent.Open(s.login("/login/staff")).Form("password")
	form.Set("password", rig.Password)
	agent.PostForm(action+"?username=carol", form).Want(400, "one name")
	form["username"] = []string{"carol", "dave"}
	agent.PostForm(action, form).Want(400, "one name")
	form.Set("username", "carol")
	agent.PostForm(action, form).Want(303)
}

func TestParallelGuessesCannotOutrunTheCountAndParallelSignInsPass(t *testing.T) {
	s := newSite(t, "logins_per_minute: 0", "logins_per_minute: 0, password_failures: 3")
	s.addUser("carol")
	race := func(password string) map[int]int {
		var mu sync.Mutex
		var wg sync.WaitGroup
		statuses := map[int]int{}
		for range 12 {
			wg.Go(func() {
				status := s.tryPassword("carol", password).Status
				mu.Lock()
				defer mu.Unlock()
				statuses[status]++
			})
		}
		wg.Wait()
		return statuses
	}
	if got := race(rig.Password); got[200] != 12 {
		t.Errorf("the right password: %v", got)
	}
	if got := race("not the password"); got[401] != 3 || got[429] != 9 {
		t.Errorf("a wrong password: %v", got)
	}
}

func TestSignInsAreThrottledByAddress(t *testing.T) {
	s := newSite(t, "logins_per_minute: 0", "logins_per_minute: 2", "#top", "trusted_proxies: [127.0.0.1]")
	start := func(address string) rig.Reply {
		return s.stranger().Fetch(s.login("/login/corp"), "X-Forwarded-For", address)
	}
	start("2001:db8::1").Want(302)
	start("2001:db8::2").Want(302)
	if start("2001:db8::3").Want(429).Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	start("2001:db8:0:1::1").Want(302)
}

func TestChangingAPasswordEndsTheOtherLogins(t *testing.T) {
	s := newSite(t)
	s.addUser("carol")
	here, elsewhere := s.signInStaff("carol"), s.signInStaff("carol")
	change := func(current, next string) rig.Reply {
		return s.post(here, "/account/password", fmt.Sprintf(`{"current_password": %q, "new_password": %q}`, current, next))
	}
	change("not the password", "another long password").Want(400, `"field":"current_password"`)
	change(rig.Password, "short").Want(400, `"field":"new_password"`, "12 characters")
	elsewhere.Fetch(s.wiki("/")).Want(200)

	change(rig.Password, "another long password").Want(200)
	elsewhere.Fetch(s.wiki("/")).Want(401)
	here.Fetch(s.wiki("/")).Want(200)
	s.tryPassword("carol", rig.Password).Want(401)
	s.tryPassword("carol", "another long password").Want(200)
}

func TestAPasswordCheckedBeforeItsChangeStartsNoLoginAfterIt(t *testing.T) {
	s := newSite(t)
	s.addUser("carol")
	intruder := s.signIn("alice")
	ask := func() rig.Reply {
		return intruder.SignIn(s.login("/login/staff"), "carol", rig.Password).Want(200, "Which account?")
	}
	held := ask()
	s.cli("user", "passwd", "carol", "--password-stdin")
	intruder.Submit(held, "answer", "answer", "switch").Want(403)
	intruder.Submit(ask(), "answer", "answer", "switch").Want(200, "staff:carol")
}

func TestARemovedUsersNamesakeInheritsNothing(t *testing.T) {
	s := newSite(t)
	s.addUser("carol")
	s.cli("account", "grant", "staff:carol", "admin")
	carol, program := s.signInStaff("carol"), s.bearer(s.token("staff:carol", "app:wiki"))
	program.Fetch(s.wiki("/")).Want(200)
	s.link(carol.As("c"), "corp").Want(200, "corp:c")
	s.cli("user", "remove", "carol")
	s.awaitStatus(carol, s.wiki("/"), 401)
	s.stranger().As("c").Open(s.login("/login/corp")).Want(403, "disabled")

	added := s.Try(rig.Password, "user", "add", "Carol", "--password-stdin", "--env", "prod")
	if !strings.Contains(added.Stderr, "left a disabled account") {
		t.Errorf("no warning in %+v", added)
	}
	s.tryPassword("carol", rig.Password).Want(403, "disabled")
	s.cli("account", "enable", "staff:carol")
	s.tryPassword("carol", rig.Password).Want(200, `"roles":["admin"]`)
	program.Fetch(s.wiki("/")).Want(401)
	carol.Fetch(s.wiki("/")).Want(401)
	s.signIn("c").Fetch(s.wiki("/")).WantSubject("corp:c")
}

// newSiteWithUsersFile has carol, a writer, in users.yaml. users makes that file with other groups.
func newSiteWithUsersFile(t *testing.T) (s *site, users func(groups string) string) {
	t.Helper()
	s = prepareSite(t)
	hash := rig.PasswordHash(t)
	users = func(groups string) string {
		return fmt.Sprintf("users:\n  - {username: carol, password_hash: %q, groups: [%s]}\n", hash, groups)
	}
	s.WriteFile("users.yaml", users("writers"))
	s.Configure(s.config("#staff", `config: {users: "${file:users.yaml}"}`, "corp:writers", "staff:writers")).Start()
	return s, users
}

func TestAServiceTokenEndsOnlyIfItsProviderOnceKnewTheIdentity(t *testing.T) {
	s, _ := newSiteWithUsersFile(t)
	service := func(subject string) *rig.Agent {
		program := s.bearer(s.cli("token", "create", "--subject", subject, "--name", "s", "--scope", "app:wiki", "--service"))
		program.Fetch(s.wiki("/")).Want(200)
		return program
	}
	s.cli("account", "add", "staff:robot")
	alice := s.signIn("alice")
	alice.Submit(s.link(alice, "staff"), "password", "username", "carol", "password", rig.Password).Want(200, "staff:carol")
	robot, carol := service("staff:robot"), service("staff:carol")

	s.AwaitReload(func() { s.WriteFile("users.yaml", "users: []") })
	robot.Fetch(s.wiki("/")).Want(200)
	s.awaitStatus(carol, s.wiki("/"), 401)
	alice.Fetch(s.wiki("/")).Want(200)
	if shown := s.cli("account", "show", "staff:robot"); !strings.Contains(shown, "(active)") {
		t.Errorf("the service's account:\n%s", shown)
	}
	robot.Fetch(s.wiki("/")).Want(200)
}

func TestNewLoginsAndTokensDoNotPutOffAskingTheProvider(t *testing.T) {
	for name, enter := range map[string]func(*site) *rig.Agent{
		"a login through a linked identity": func(s *site) *rig.Agent {
			agent := s.stranger().As("c")
			agent.Open(s.login("/login/corp"))
			return agent
		},
		"a token": func(s *site) *rig.Agent { return s.bearer(s.token("staff:carol", "foyer:self")) },
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := newSiteWithUsersFile(t)
			carol := s.signInStaff("carol")
			s.link(carol.As("c"), "corp").Want(200, "corp:c")
			s.post(carol, "/logout", "").Want(200)
			// After a restart, nothing that is cached can bring the refresh on.
			s.Stop(syscall.SIGTERM)
			s.WriteFile("users.yaml", "users: []")
			s.Start()
			s.awaitStatus(enter(s), s.api("/me"), 401)
			s.stranger().As("c").Open(s.login("/login/corp")).Want(403, "suspended")
		})
	}
}

func TestEditingTheUsersFileReachesLoginsTokensAndLinkedIdentities(t *testing.T) {
	s, users := newSiteWithUsersFile(t)
	carol, program := s.signInStaff("carol"), s.bearer(s.token("staff:carol", "app:wiki", "wiki:read"))
	carol.Fetch(s.wiki("/private/")).Want(200)
	program.Fetch(s.wiki("/private/")).Want(200)
	s.link(carol.As("c"), "corp").Want(200, "corp:c")
	linked := s.signIn("c")

	s.AwaitReload(func() { s.WriteFile("users.yaml", users("")) })
	s.awaitStatus(carol, s.wiki("/private/"), 403)
	s.awaitStatus(program, s.wiki("/private/"), 403)

	s.AwaitReload(func() { s.WriteFile("users.yaml", "users: []") })
	for _, agent := range []*rig.Agent{carol, program, linked} {
		s.awaitStatus(agent, s.wiki("/"), 401)
	}
	s.stranger().As("c").Open(s.login("/login/corp")).Want(403, "suspended")

	s.AwaitReload(func() { s.WriteFile("users.yaml", users("")) })
	for _, agent := range []*rig.Agent{carol, program, linked} {
		s.awaitStatus(agent, s.wiki("/"), 200) // the same person is back
	}
}
