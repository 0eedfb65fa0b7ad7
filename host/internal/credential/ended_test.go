package credential_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

const (
	me       = nodetest.API + "/me"
	addAdmin = `{"username": "spare", "password": "long enough", "groups": ["admins"]}`
)

// editUsers changes what the password provider knows, and reloads as an edit to its users file would.
func editUsers(n *nodetest.Node, name string, update func(*nodetest.Person)) {
	n.Wait(time.Second)
	n.IdP("staff").Update(name, update)
	n.Reconfigure("authority: staff-1", "authority: staff-1, "+rand.Text()+": edited")
}

func TestAnotherIssuersCredentialsAreRefusedUntilRehomed(t *testing.T) {
	for _, plugin := range []string{"redirect", "silent"} {
		n := nodetest.New(t, "plugin: redirect", "plugin: "+plugin)
		alice := n.SignIn("corp:alice")
		alice.Link("home", "x").Want(200)
		clients := []*nodetest.Client{alice, alice.Token(), n.SignIn("home:x")}
		wantAll := func(status int) {
			t.Helper()
			for _, client := range clients {
				client.At(n).Get(me).Want(status)
			}
		}
		n.Edit("corp-1", "corp-2")
		n = n.Restart()
		if plugin == "silent" {
			wantAll(200)
			n.Browser("alice").SignIn("corp").Want(403, "yet to confirm")
		}
		wantAll(401)

		if _, err := n.Operator().Rehome(t.Context(), "corp", "", "corp-3"); err == nil || !strings.Contains(err.Error(), `is "corp-2"`) {
			t.Errorf("rehoming to an authority that corp does not have: %v", err)
		}
		_, err := n.Operator().Rehome(t.Context(), "corp", "", "corp-2")
		nodetest.Must(t, err)
		wantAll(200)
	}
}

func TestAReportedAuthorityHoldsWhileItsPluginIsDown(t *testing.T) {
	n := nodetest.New(t)
	token := n.SignIn("corp:alice").Token()
	n.Intercept(nodetest.FailWrites)
	n.Reconfigure("corp-1", "corp-2")
	n.Settle()
	token.Get(me).Want(401)
	n.Intercept(nil)
	n.Maintain(t.Context(), true)
	n.Edit("plugin: redirect", "plugin: missing")
	token.At(n.Restart()).Get(me).Want(401)
}

func TestALinkedIdentityIsRefusedWhileTheFirstOnesProviderIsMissing(t *testing.T) {
	n := nodetest.New(t)
	n.SignIn("corp:emp").Link("home", "x").Want(200)
	linked := n.SignIn("home:x")
	rename := []string{"      corp:\n", "      other:\n", `"corp:admins", `, `"other:admins", `}
	n.Reconfigure(rename...)
	linked.Get(me).Want(401)
	n.Browser("x").SignIn("home").Want(403, "first signed in is no longer offered")
	n.Reconfigure(rename[1], rename[0], rename[3], rename[2])
	linked.Get(me).Want(200)
}

func TestWhatCanConferAccessWaitsForARecheckThatIsDue(t *testing.T) {
	for name, confer := range map[string]func(browser, token *nodetest.Client) *nodetest.Reply{
		"a user":  func(_, token *nodetest.Client) *nodetest.Reply { return token.Call("/admin/users/add", addAdmin) },
		"a token": func(browser, _ *nodetest.Client) *nodetest.Reply { return createToken(browser, `"scopes": ["*"]`) },
		"enabling": func(_, token *nodetest.Client) *nodetest.Reply {
			return token.Call("/admin/accounts/enable", `{"subject": "corp:root"}`)
		},
	} {
		for status, change := range map[int]func(*nodetest.IdP){
			200: func(*nodetest.IdP) {},
			401: func(idp *nodetest.IdP) { idp.Remove("root") },
			503: func(idp *nodetest.IdP) { idp.SetOutage(core.ErrUnavailable) },
		} {
			t.Run(fmt.Sprint(name, " ", status), func(t *testing.T) {
				n := nodetest.New(t)
				n.IdP("corp").SetGroups("root", "admins")
				browser := n.SignIn("corp:root")
				token := browser.Token()
				change(n.IdP("corp"))
				n.Wait(time.Hour)
				confer(browser, token).Want(status)
			})
		}
	}
}

func TestARecheckThatTakesAGroupAwayRefusesTheRequestThatWaitedForIt(t *testing.T) {
	n := nodetest.New(t)
	n.IdP("corp").SetGroups("root", "admins")
	token := n.SignIn("corp:root").Token()
	n.IdP("corp").SetGroups("root")
	n.Wait(time.Second)
	token.Call("/admin/users/add", addAdmin).Want(403)
}

func TestALinkWaitsForARecheckToo(t *testing.T) {
	n := nodetest.New(t, "#env", "session: {refresh: 1m}")
	alice := n.SignIn("corp:alice")
	question := alice.SignIn("home").Want(200, "Which account?")
	n.IdP("corp").SetOutage(core.ErrUnavailable)
	n.Wait(2 * time.Minute)
	alice.Link("home", "x").Want(503)
	question.Submit("answer", "answer", "link").Want(503)
	n.IdP("corp").SetOutage(nil)
	alice.Link("home", "x").Want(200, "home:x")
}

func TestAnOutageDelaysNeitherAppsNorWhatEndsAccessNorTheCommands(t *testing.T) {
	n := nodetest.New(t)
	n.IdP("corp").SetGroups("root", "admins")
	token := n.SignIn("corp:root").Token()
	n.SignIn("staff:dave")
	n.IdP("corp").SetOutage(core.ErrUnavailable)
	token.Get(nodetest.Wiki).Want(200)
	nodetest.Must(t, n.Operator().Grant(t.Context(), "staff:dave", "admin"))
	token.Call("/admin/accounts/ungrant", `{"subject": "staff:dave", "role": "admin"}`).Want(200)
	token.Call("/admin/accounts/disable", `{"subject": "staff:dave"}`).Want(200)
	token.Call("/admin/users/remove", `{"username": "dave"}`).Want(200)
	token.Call("/admin/accounts/remove", `{"subject": "staff:dave"}`).Want(200)
}

func TestANamesakeGetsNothingOfTheFormerHolders(t *testing.T) {
	for _, noticedAtTheEdit := range []bool{false, true} {
		n := nodetest.New(t)
		intern := n.SignIn("staff:sam")
		token := intern.Token()
		intern.Link("home", "x").Want(200)
		nodetest.Must(t, n.Operator().Grant(t.Context(), "staff:sam", "admin"))

		if replace := func(p *nodetest.Person) { p.Generation++ }; noticedAtTheEdit {
			editUsers(n, "sam", replace)
			n.Settle()
			token.Get(me).Want(401)
		} else {
			n.Wait(time.Second)
			n.IdP("staff").Update("sam", replace)
		}
		n.SignIn("staff:sam").Get(nodetest.API + "/admin/accounts").Want(403)
		token.Get(me).Want(401)
		intern.Get(me).Want(401)
		if got := n.SignIn("home:x").Me().Subject; got != "home:x" {
			t.Errorf("the former holder's link leads to %s", got)
		}
		events, err := n.Operator().Events(t.Context(), account.Query{Subject: "staff:sam"})
		listsGrant := func(e store.Event) bool { return strings.Contains(e.Detail, "grants [admin]") }
		if err != nil || !slices.ContainsFunc(events.Items, listsGrant) {
			t.Errorf("the audit log does not say what was removed: %+v, %v", events.Items, err)
		}
	}
}

func TestAUserAddedOverAFormerHoldersGrantsStartsDisabled(t *testing.T) {
	n := nodetest.New(t)
	token := n.SignIn("staff:sam").Token()
	nodetest.Must(t, n.Operator().Grant(t.Context(), "staff:sam", "admin"))
	added, err := n.Operator().AddUser(t.Context(), "staff", users.User{Username: "sam"}, "another")
	if err != nil || !added.Disabled {
		t.Fatalf("%+v, %v", added, err)
	}
	nodetest.Must(t, n.Operator().Enable(t.Context(), "staff:sam"))
	n.SignIn("staff:sam").Get(nodetest.API + "/admin/accounts").Want(200)
	token.Get(me).Want(401)
}

func TestTheSamePersonBackAgainResumesWithNoSignIn(t *testing.T) {
	n := nodetest.New(t)
	browser, token := n.SignIn("staff:svc"), n.ServiceToken("staff:svc")
	editUsers(n, "svc", func(p *nodetest.Person) { p.Err = core.ErrGone })
	n.Settle()
	token.Get(me).Want(401)
	browser.Get(me).Want(401)
	editUsers(n, "svc", func(p *nodetest.Person) { p.Err = nil })
	n.Settle()
	token.Get(me).Want(200)
	browser.Get(me).Want(200)
}

func TestAnAnswerFromAReplacedConfigurationIsDropped(t *testing.T) {
	n := nodetest.New(t)
	n.SignIn("staff:svc")
	token := n.ServiceToken("staff:svc")
	editUsers(n, "svc", func(p *nodetest.Person) { p.Err = core.ErrGone })
	n.IdP("staff").BeforeAnswer("Refresh", func() {
		editUsers(n, "svc", func(p *nodetest.Person) { p.Err = nil })
		n.Settle()
	})
	n.Settle()
	token.Get(me).Want(200)
}

func TestALogoutMessageIsSpentOnlyWithTheSessionsThatItEnds(t *testing.T) {
	n := nodetest.New(t)
	alice := n.SignIn("corp:alice")
	send := func() *nodetest.Reply {
		return n.Browser("idp").Post(nodetest.Base+"/logout/corp", "id", "1", "sub", "alice")
	}
	n.Intercept(nodetest.FailWrites)
	send().Want(503)
	n.Intercept(nil)
	send().Want(200)
	alice.Get(me).Want(401)
	alice = n.SignIn("corp:alice")
	send().Want(400)
	alice.Get(me).Want(200)
}

func TestAChangeToAUserEndsAccessFirstAndCanBeRepeated(t *testing.T) {
	for method, change := range map[string]struct{ path, body, action string }{
		"RemoveUser":  {"/admin/users/remove", `{"username": "dave"}`, "user.removed"},
		"SetPassword": {"/admin/users/passwd", `{"username": "dave", "password": "new"}`, "user.password_changed"},
	} {
		n := nodetest.New(t)
		n.IdP("corp").SetGroups("root", "admins")
		root, dave := n.SignIn("corp:root"), n.SignIn("staff:dave")
		n.IdP("staff").BeforeAnswer(method, func() { n.Intercept(nodetest.FailWrites) })
		root.Call(change.path, change.body).Want(503, "Repeat it")
		dave.Get(me).Want(401)
		n.Intercept(nil)
		n.Wait(30 * time.Second) // for the password lock, which could not be released
		root.Call(change.path, change.body).Want(200)
		dave.Get(me).Want(401)
		if actions := n.Actions(); !slices.Contains(actions, change.action) {
			t.Errorf("audited %v", actions)
		}
	}
}

func TestAHalfAddedUserIsFinishedButAnExistingOneIsNotTouched(t *testing.T) {
	n := nodetest.New(t)
	add := func(password string) error {
		_, err := n.Operator().AddUser(t.Context(), "staff", users.User{Username: "dave"}, password)
		return err
	}
	for _, wantFinished := range []bool{true, false} {
		n.IdP("staff").BeforeAnswer("AddUser", func() { n.Intercept(nodetest.FailWrites) })
		if add("first") == nil {
			t.Fatal("added with no database")
		}
		n.Intercept(nil)
		if err := add("second"); (err == nil) != wantFinished {
			t.Errorf("finished: %v, but got %v", wantFinished, err)
		}
	}
	if got := n.Actions(); !slices.Equal(got, []string{"user.added"}) {
		t.Errorf("audited %v", got)
	}
}

func TestAChangeThatThePluginRefusesEndsNothing(t *testing.T) {
	n := nodetest.New(t)
	dave := n.SignIn("staff:dave")
	if n.Operator().SetPassword(t.Context(), "staff", "dave", "") == nil {
		t.Fatal("an empty password was taken")
	}
	dave.Get(me).Want(200)
}

func TestSigningOutOrInEndsASessionThatIsRefusedForNow(t *testing.T) {
	for name, leave := range map[string]func(*nodetest.Client){
		"the page":      func(c *nodetest.Client) { c.Open(nodetest.Base+"/logout").Want(200, "You are signed out") },
		"the form":      func(c *nodetest.Client) { c.Post(nodetest.Base+"/logout").Want(200, "You are signed out") },
		"the API":       func(c *nodetest.Client) { c.Call("/logout", "").Want(200) },
		"an app":        func(c *nodetest.Client) { c.Do("POST", nodetest.Wiki+"/_foyer/logout", "").Want(200) },
		"a new sign-in": func(c *nodetest.Client) { c.SignIn("home").Want(200, "home:alice") },
	} {
		t.Run(name, func(t *testing.T) {
			n := nodetest.New(t)
			alice, elsewhere := n.SignIn("corp:alice"), n.SignIn("corp:alice")
			alice.Open(nodetest.Wiki).Want(200)
			appCookie := alice.Cookies(nodetest.Wiki)
			const refusal = "allow: {subjects: [corp:bob]}"
			n.Reconfigure("#corp", refusal)
			leave(alice)
			n.Reconfigure(refusal, "")
			n.Browser("alice").Get(nodetest.Wiki, "Cookie", appCookie).Want(401)
			elsewhere.Get(me).Want(200)
		})
	}
}

func TestAnOlderAnswerNeverReplacesANewerOne(t *testing.T) {
	for _, slow := range []string{"Refresh", "HandleCallback"} {
		n := nodetest.New(t)
		idp := n.IdP("corp")
		idp.SetGroups("alice", "admins")
		alice := n.SignIn("corp:alice")
		n.Wait(time.Hour)
		idp.BeforeAnswer(slow, func() {
			idp.SetGroups("alice")
			n.Wait(time.Second)
			n.SignIn("corp:alice")
		})
		if alice.Me(); slow == "HandleCallback" {
			n.SignIn("corp:alice")
		} else {
			n.Settle()
		}
		if groups := alice.Me().Groups; len(groups) != 0 {
			t.Errorf("after a slow %s: %v", slow, groups)
		}
	}
}

func TestADenialThatNamesAPersonEndsTheirCredentialsForGood(t *testing.T) {
	n := nodetest.New(t)
	alice, bob := n.SignIn("corp:alice"), n.SignIn("corp:bob")
	token := alice.Token()
	n.IdP("corp").Refuse("alice", core.Deniedf("for now"))
	n.Browser("alice").SignIn("corp").Want(403)
	token.Get(me).Want(200)

	n.IdP("corp").Refuse("alice", core.DeniedSubjectf("alice", "you have left the organisation"))
	n.Browser("alice").SignIn("corp").Want(403, "you have left")
	n.IdP("corp").Refuse("alice", nil)
	n.SignIn("corp:alice")
	token.Get(me).Want(401)
	alice.Get(me).Want(401)
	bob.Get(me).Want(200)
}

func TestRequestsWithOneCredentialShareOneRead(t *testing.T) {
	n := nodetest.New(t)
	header := n.SignIn("corp:alice").Token().Header
	var reads, arrived atomic.Int32
	const requests = 2000
	n.Intercept(func(_ context.Context, _ bool, run func() error) error {
		for reads.Add(1); arrived.Load() < requests; {
			runtime.Gosched()
		}
		return run()
	})
	var all sync.WaitGroup
	for range requests {
		all.Go(func() {
			arrived.Add(1)
			if _, err := n.Credentials.ForApp(t.Context(), n.Env().App("wiki"), header, n.Now(), false); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	if reads.Load() > requests/10 {
		t.Errorf("%d reads", reads.Load())
	}
}

func TestARemovedUsersTokenIsRecheckedOnlyNowAndThen(t *testing.T) {
	n := nodetest.New(t)
	n.SignIn("staff:svc")
	token := n.ServiceToken("staff:svc")
	editUsers(n, "svc", func(p *nodetest.Person) { p.Err = core.ErrGone })
	n.Settle()
	for request := range 3 {
		if request == 1 {
			n.IdP("staff").BeforeAnswer("Refresh", func() { t.Error("the provider was asked again at once") })
		}
		token.Get(me).Want(401)
		n.Settle()
	}
}

func TestTheAccountPageSaysThatALinkedIdentityIsGone(t *testing.T) {
	n := nodetest.New(t)
	alice := n.SignIn("corp:alice")
	alice.Link("home", "alice").Want(200)
	n.Wait(time.Second)
	n.IdP("home").Refuse("alice", core.DeniedSubjectf("alice", "no"))
	n.Browser("alice").SignIn("home").Want(403)
	alice.Open(nodetest.Base+"/account").Want(200, "Gone at its provider")
}
