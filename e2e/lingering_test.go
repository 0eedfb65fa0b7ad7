package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

// These tests are about access that might linger after it has been ended.

// hold sends an API request's head, and waits until Foyer asks for its body. The
// result sends the body, and returns the status.
func (s *site) hold(agent *rig.Agent, path, body string) (finish func() int) {
	s.t.Helper()
	asked, conn := s.dial(http.MethodPost, "login.localhost", "/api/v1"+path, "Expect: 100-continue",
		"Cookie: "+agent.Cookie(s.login("/"), ".login").String(), "X-CSRF-Token: "+s.me(agent).CSRFToken,
		"Content-Type: application/json", fmt.Sprint("Content-Length: ", len(body)))
	defer asked.Body.Close()
	if asked.StatusCode != http.StatusContinue {
		s.t.Fatalf("the head alone got %d", asked.StatusCode)
	}
	return func() int {
		_, err := io.WriteString(conn, body)
		rig.Must(s.t, err)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		rig.Must(s.t, err)
		defer resp.Body.Close()
		return resp.StatusCode
	}
}

func TestAHeldRequestIsJudgedWhenItEnds(t *testing.T) {
	s := newSite(t)
	root := s.signIn("root")
	const grant = `{"subject": "corp:root", "role": "auditor"}`
	inTime, afterEdit := s.hold(root, "/admin/accounts/grant", grant), s.hold(root, "/admin/accounts/grant", grant)
	afterRevoking := s.hold(root, "/token", `{"app": "wiki"}`)
	if status := inTime(); status != 200 {
		t.Errorf("with nothing changed: %d", status)
	}

	s.Reconfigure(s.config(`["corp:root"]`, `["corp:another"]`))
	if status := afterEdit(); status != 403 {
		t.Errorf("after losing the role: %d", status)
	}
	s.cli("session", "revoke", "--subject", "corp:root")
	s.awaitStatus(root, s.api("/me"), 401)
	if status := afterRevoking(); status != 401 {
		t.Errorf("after losing the login: %d", status)
	}
}

func TestAChangeIsJudgedByTheDatabaseAndNotTheCache(t *testing.T) {
	s := newSite(t)
	s.cli("account", "add", "corp:carol")
	s.cli("account", "grant", "corp:carol", "admin")
	carol := s.signIn("carol")
	const grant, token = `{"subject": "corp:carol", "role": "admin"}`, `{"name": "t", "scopes": ["*"]}`
	s.post(carol, "/admin/accounts/grant", grant).Want(200)
	heard := s.signIn("witness")
	s.cli("account", "disable", "corp:witness")
	s.awaitStatus(heard, s.api("/me"), 401) // and so the grant has been heard of too
	carol.Fetch(s.api("/admin/accounts")).Want(200)

	// No node hears of these edits, which stretches the moment before one would.
	s.SQLite(`DELETE FROM role_grants`)
	carol.Fetch(s.api("/admin/accounts")).Want(200)
	s.post(carol, "/admin/accounts/grant", grant).Want(403)
	s.post(carol, "/admin/users/add", fmt.Sprintf(`{"username": "spare", "password": %q}`, rig.Password)).Want(403)
	s.post(carol, "/account/tokens/create", token).Want(200)

	s.SQLite(`DELETE FROM logins`)
	s.post(carol, "/account/tokens/create", token).Want(401)
}

func TestAResetBeatsALoopOfChangesWithTheOldPassword(t *testing.T) {
	s := newSite(t)
	s.addUser("carol")
	thief := s.signInStaff("carol")
	header := rig.Headers("Content-Type", "application/json", "X-CSRF-Token", s.me(thief).CSRFToken)
	change := fmt.Sprintf(`{"current_password": %[1]q, "new_password": %[1]q}`, rig.Password)
	var changes atomic.Int32
	var over atomic.Bool
	var loops sync.WaitGroup
	for range 2 {
		loops.Go(func() {
			for !over.Load() && t.Context().Err() == nil {
				if reply, _ := thief.Try(http.MethodPost, s.api("/account/password"), header, change); reply.Status == 200 {
					changes.Add(1)
				}
			}
		})
	}
	rig.Eventually(t, "the loop has changed the password", func() bool { return changes.Load() > 1 })

	const reset = "what the operator chose"
	result := s.Try(reset, "user", "passwd", "carol", "--password-stdin", "--env", "prod")
	over.Store(true)
	loops.Wait()
	if result.Code != 0 {
		t.Fatalf("%+v", result)
	}
	s.tryPassword("carol", rig.Password).Want(401)
	s.tryPassword("carol", reset).Want(200)
}

func TestAQuestionCannotBringBackWhatHasEndedSince(t *testing.T) {
	s := newSite(t, "#env", "session: {refresh: 1s}")
	// ask has a browser that is signed in as someone else arrive as person.
	ask := func(person string) (answer func() rig.Reply) {
		browser := s.signInSocial("second-" + person)
		question := browser.As(person).Open(s.login("/login/corp?next="+s.wiki("/"))).Want(200, "another account")
		return func() rig.Reply { return browser.Submit(question, "answer", "answer", "switch") }
	}
	s.signIn("untouched")
	s.signIn("revoked")
	s.corp.Set(rig.Behaviour{RefreshTokens: true})
	inUse := s.signIn("regrouped")
	untouched, revoked, regrouped := ask("untouched"), ask("revoked"), ask("regrouped")

	s.cli("session", "revoke", "--subject", "corp:revoked")
	s.corp.Set(rig.Behaviour{RefreshTokens: true, Claims: rig.Claims{"groups": []string{"former"}}})
	rig.Eventually(t, "a refresh has changed the groups", func() bool {
		return strings.Contains(inUse.Fetch(s.wiki("/")).Body, "corp:former")
	})
	revoked().Want(403)
	regrouped().Want(403)
	untouched().WantSubject("corp:untouched")
}

func TestARefreshThatCouldNotSignInEndsTheLogin(t *testing.T) {
	s := newSite(t, "#env", "session: {refresh: 1s}")
	s.corp.Set(rig.Behaviour{RefreshTokens: true})
	alice := s.signIn("alice")
	rig.Eventually(t, "a good refresh has passed", func() bool {
		alice.Fetch(s.wiki("/")).Want(200)
		return s.corp.Refreshes() > 1
	})
	s.corp.Set(rig.Behaviour{RefreshTokens: true, Claims: rig.Claims{"name": "two\u2028lines"}})
	s.awaitStatus(alice, s.wiki("/"), 401)
	if events := s.cli("audit"); !strings.Contains(events, "the name holds a control character") {
		t.Errorf("the login ended for another reason:\n%s", events)
	}
}

func TestAnAccountIsSuspendedEvenWhileItsLinkedProviderIsDown(t *testing.T) {
	s := prepareSite(t)
	hash := rig.PasswordHash(t)
	s.WriteFile("users", fmt.Sprintf("carol:%s\ndave:%[1]s\n", hash))
	s.Configure(s.config("#staff", `config: {users: "${file:users}"}`)).Start()
	s.social.Set(rig.Behaviour{RefreshTokens: true})
	carol := s.signInStaff("carol")
	s.link(carol.As("c"), "social").Want(200, "social:c")
	s.post(carol, "/logout", `{}`).Want(200)
	// A running server would notice the edit by itself.
	s.Stop(syscall.SIGTERM)
	s.WriteFile("users", fmt.Sprintf("dave:%s\n", hash))
	s.Start()

	s.social.Set(rig.Behaviour{RefreshTokens: true, Intercept: func(w http.ResponseWriter, r *http.Request) bool {
		refreshing := r.PostFormValue("refresh_token") != ""
		if refreshing {
			w.WriteHeader(http.StatusInternalServerError)
		}
		return refreshing
	}})
	linked := s.stranger().As("c")
	linked.Open(s.login("/login/social?next=" + s.api("/providers"))).Want(200)
	s.awaitStatus(linked, s.api("/me"), 401)
	if account := s.cli("account", "show", "staff:carol"); !strings.Contains(account, "(suspended)") {
		t.Errorf("got:\n%s", account)
	}
}
