package e2e

import (
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// link presses a provider's link button.
func (s *site) link(agent *rig.Agent, provider string) rig.Reply {
	s.t.Helper()
	return agent.Submit(agent.Open(s.login("/account")), "/link/"+provider)
}

func (s *site) signInSocial(person string) *rig.Agent {
	s.t.Helper()
	agent := s.stranger().As(person)
	agent.Open(s.login("/login/social?next=" + s.wiki("/"))).Seen()
	return agent
}

func TestALinkedIdentityHasTheAccountsSubjectAndItsOwnGroups(t *testing.T) {
	s := newSite(t)
	alice := s.signIn("alice")
	s.link(alice.As("a"), "social").Want(200, "social:a")
	linked := s.signInSocial("a")
	if groups := linked.Fetch(s.wiki("/")).WantSubject("corp:alice").Header.Get("X-User-Groups"); groups != `["social:staff"]` {
		t.Errorf("groups %s", groups)
	}
	linked.Open(s.mail("/")).Want(403)
	// Signing in with the first identity, while signed in, brings its groups.
	linked.As("alice").Open(s.login("/login/corp?next=" + s.mail("/"))).WantSubject("corp:alice")

	linked = s.signInSocial("a")
	s.post(alice, "/account/identities/unlink", `{"subject": "corp:alice"}`).Want(409)
	s.post(s.signIn("bob"), "/account/identities/unlink", `{"subject": "social:a"}`).Want(404)
	s.post(alice, "/account/identities/unlink", `{"subject": "social:a"}`).Want(200)
	linked.Fetch(s.wiki("/")).Want(401)
	s.signInSocial("a").Fetch(s.wiki("/")).WantSubject("social:a")
}

func TestANewPasswordUserCanBeLinkedUntilTheirOwnAccountIsInUse(t *testing.T) {
	s := newSite(t, "#staff", "create_accounts: false")
	for _, name := range []string{"fresh", "used", "granted"} {
		s.addUser(name)
	}
	s.signInStaff("used")
	s.cli("account", "grant", "staff:granted", "admin")

	alice := s.signIn("alice")
	link := func(name string) rig.Reply {
		return alice.Submit(s.link(alice, "staff"), "password", "username", name, "password", rig.Password)
	}
	link("used").Want(200, "another account")
	link("granted").Want(200, "another account")
	link("fresh").Want(200, "Your account", "staff:fresh")
	s.signInStaff("fresh").Fetch(s.wiki("/")).WantSubject("corp:alice")
	if accounts := s.cli("account", "list"); strings.Contains(accounts, "staff:fresh") {
		t.Errorf("the reserved account remains:\n%s", accounts)
	}

	s.cli("user", "remove", "fresh")
	s.addUser("fresh")
	s.signInStaff("fresh").Fetch(s.wiki("/")).WantSubject("staff:fresh")
	alice.Fetch(s.wiki("/")).WantSubject("corp:alice")
}

func TestTheSameEmailJoinsNothing(t *testing.T) {
	s := newSite(t)
	s.signIn("alice")
	s.signInSocial("alice").Fetch(s.wiki("/")).WantSubject("social:alice")
}

func TestAQuestionIsAnsweredOnceByItsOwnBrowser(t *testing.T) {
	s := newSite(t)
	alice, twin := s.signIn("alice"), s.signIn("alice")
	question := alice.As("a").Open(s.login("/login/social")).Want(200, "Which account?")
	if accounts := s.cli("account", "list"); strings.Contains(accounts, "social:a") {
		t.Errorf("an account was made before the answer:\n%s", accounts)
	}
	twin.Step(question.URL.String()).Want(403)
	twin.Submit(question, "answer", "answer", "link", "csrf_token", s.me(twin).CSRFToken).Want(403)
	alice.Submit(question, "answer", "answer", "other").Want(400)
	alice.Submit(question, "answer", "answer", "stay").Want(200)
	alice.Submit(question, "answer", "answer", "link").Want(403)
	s.signInSocial("a").Fetch(s.wiki("/")).WantSubject("social:a")
}

func TestAnotherAccountsIdentityIsNeverLinked(t *testing.T) {
	s := newSite(t)
	alice := s.signIn("alice")
	early := alice.As("b").Open(s.login("/login/social")).Want(200, `value="link"`)
	s.signInSocial("b")
	alice.Submit(early, "answer", "answer", "link").Want(409)

	question := s.link(alice, "social").Want(200, "another account")
	alice.Submit(question, "answer", "answer", "link").Want(409)
	old := s.holder(alice)
	alice.Submit(question, "answer", "answer", "switch").Want(200, "social:b")
	old.Fetch(s.wiki("/")).Want(401)
}

func TestALinkNeedsARecentLoginThatStillLives(t *testing.T) {
	s := newSite(t)
	alice := s.signIn("alice").As("a")
	action, form := alice.Open(s.login("/account")).Form("/link/social")
	callback := alice.OpenUntil(alice.PostForm(action, form).Location(), "/callback/")
	s.post(alice, "/logout", "").Want(200)
	alice.Step(callback).Want(403)
	alice.As("bob").Open(s.login("/login/corp")).Want(200, "corp:bob")
	alice.Step(callback).Want(403)

	question := alice.As("a").Open(s.login("/login/social")).Want(200, `value="link"`)
	s.Reconfigure(s.config("#env", "session: {recent: 1s}"))
	rig.Eventually(t, "the login is no longer recent", func() bool {
		return strings.Contains(alice.Step(question.URL.String()).Body, "first sign in again")
	})
	alice.Submit(question, "answer", "answer", "link").Want(403)
	s.link(alice, "social").Want(403, "Sign in again")
}

func TestLinkingOffHoldsEitherWayAndForOldLinks(t *testing.T) {
	s := newSite(t)
	s.link(s.signIn("alice").As("a"), "social").Want(200, "social:a")
	linked := s.signInSocial("a")
	s.Reconfigure(s.config("#corp", "linking: false"))
	linked.Fetch(s.wiki("/")).Want(401)

	for start, agent := range map[string]*rig.Agent{"/login/social": s.signIn("bob"), "/login/corp": s.signInSocial("c")} {
		question := agent.As("new").Open(s.login(start)).Want(200, "cannot be linked")
		agent.Submit(question, "answer", "answer", "link").Want(403)
	}
	merge := s.Try("", "account", "merge", "social:c", "corp:bob", "--env", "prod")
	if merge.Code != 1 || !strings.Contains(merge.Stderr, "linking: false") {
		t.Errorf("merge: %+v", merge)
	}
}

func TestMergeAndBind(t *testing.T) {
	s := newSite(t)
	alice, other := s.signIn("alice"), s.signInSocial("a")
	s.cli("account", "grant", "social:a", "editor")
	s.cli("account", "bind", "social:a", "42")
	program := s.bearer(s.token("social:a", "app:wiki"))
	s.cli("account", "merge", "social:a", "corp:alice")

	s.awaitStatus(other, s.wiki("/"), 401)
	s.awaitStatus(alice, s.wiki("/private/"), 200)
	for _, agent := range []*rig.Agent{alice, program, s.signInSocial("a")} {
		if id := agent.Fetch(s.wiki("/")).WantSubject("corp:alice").Header.Get("X-User-External-Id"); id != "42" {
			t.Errorf("external id %q", id)
		}
	}
	bob := s.signIn("bob")
	s.post(s.signIn("root"), "/admin/accounts/bind", `{"subject": "corp:bob", "external_id": "42"}`).Want(200)
	if id := bob.Fetch(s.wiki("/")).Seen().Header.Get("X-User-External-Id"); id != "42" {
		t.Errorf("a second account's external id is %q", id)
	}
}
