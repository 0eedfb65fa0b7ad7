package web_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/users"
)

const usersURL = nodetest.Base + "/admin/users"

var invitePattern = regexp.MustCompile(`http://\S+/account/invite\?token=[\w-]+`)

func addDave(root *nodetest.Client) {
	root.Call("/admin/users/add", `{"username": "dave", "password": "first", "groups": ["a", "b"]}`).Want(200)
}

func invite(root *nodetest.Client) string {
	return invitePattern.FindString(root.Call("/admin/users/invite", `{"username": "dave"}`).Want(200).Body)
}

func TestAnEditReachesSessionsAndTokensAtOnce(t *testing.T) {
	n := nodetest.New(t)
	root, other := signInAdmin(n), n.Start()
	addDave(root)
	dave := n.SignIn("staff:dave")
	clients := []*nodetest.Client{dave, dave.Token(), dave.At(other)}
	wantGroups := func(want ...string) {
		t.Helper()
		other.Sync()
		for _, client := range clients {
			if got := client.Me().Groups; !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	}
	wantGroups("staff:a", "staff:b")
	n.Wait(time.Second)
	page := root.Open(usersURL).Follow("username=dave")
	page.Submit("users/edit", "groups", "a\r\nDomain Users\r\nCN=x,DC=y\r\n").Want(200, "details are saved")
	wantGroups("staff:CN=x,DC=y", "staff:Domain Users", "staff:a")
	root.Call("/admin/users/edit", `{"username": "dave", "name": "Dave"}`).Want(200)
	page.Submit("users/edit", "groups", "c", "email", "<wrong>").
		Want(400, `value="<wrong>"`, ">c</textarea>", `aria-invalid="true"`, "not an email")
	wantGroups("staff:CN=x,DC=y", "staff:Domain Users", "staff:a")
	page.Submit("users/edit", "groups", "staff:a").Want(200, "details are saved", `"staff:staff:a"`, "You probably mean: a.")
	wantGroups("staff:staff:a")
	dave.Call("/admin/users/edit", `{"username": "dave", "groups": ["admins"]}`).Want(403)
}

func TestAnEditThatFailsHalfWayLeavesNoRemovedGroup(t *testing.T) {
	n := nodetest.New(t)
	addDave(signInAdmin(n))
	dave, edit := n.SignIn("staff:dave"), users.UserEdit{Groups: &[]string{"b", "c"}}
	n.IdP("staff").BeforeAnswer("EditUser", func() { n.Intercept(nodetest.FailWrites) })
	_, err := n.Operator().EditUser(t.Context(), "", "dave", edit)
	if n.Intercept(nil); err == nil || !slices.Equal(dave.Me().Groups, []string{"staff:b"}) {
		t.Errorf("got %v and %v", err, dave.Me().Groups)
	}
	n.Wait(time.Minute)
	if _, err = n.Operator().EditUser(t.Context(), "", "dave", edit); !slices.Equal(dave.Me().Groups, []string{"staff:b", "staff:c"}) {
		t.Errorf("repeated: %v and %v", err, dave.Me().Groups)
	}
}

func TestAnInvitationSetsAPasswordOnceAndSkipsNoFactor(t *testing.T) {
	n := nodetest.New(t, "#env", nodetest.FactorsOn)
	root := signInAdmin(n)
	link := invitePattern.FindString(root.Open(usersURL).Submit("users/add", "username", "dave").Want(200, "A link for dave").Body)
	n.Browser("scanner").Open(link).Want(200)
	dave := n.Browser("dave")
	page := dave.Open(link).Want(200, "At least one character")
	page.Submit("invite", "password", "").Want(400, "The password is too short.")
	page.Submit("invite", "password", "mine").Want(200, "Your password is set")
	dave.Get(nodetest.API + "/me").Want(401)
	page.Submit("invite", "password", "theirs").Want(403, "has been used")
	dave.SignIn("staff").Want(200, "Your account")
	dave.AddTOTP()

	thief := n.Browser("dave")
	thief.Open(invite(root)).Submit("invite", "password", "reset").Want(200)
	dave.Get(nodetest.API + "/me").Want(401)
	thief.SignIn("staff").Want(200, "Confirm that it is you")
	if strings.Contains(n.Log(), link[len(link)-20:]) {
		t.Error("the log holds the link")
	}
}

func TestAnInvitationEnds(t *testing.T) {
	call := func(path, body string) func(*nodetest.Client) {
		return func(root *nodetest.Client) { root.Call(path, body).Want(200) }
	}
	for name, end := range map[string]func(*nodetest.Client){
		"not yet":        func(root *nodetest.Client) { root.Node.Wait(71 * time.Hour) },
		"in time":        func(root *nodetest.Client) { root.Node.Wait(72 * time.Hour) },
		"by a newer one": func(root *nodetest.Client) { invite(root) },
		"by a password":  call("/admin/users/passwd", `{"username": "dave", "password": "set"}`),
		"by disabling":   call("/admin/accounts/disable", `{"subject": "staff:dave"}`),
		"by removal":     call("/admin/users/remove", `{"username": "dave"}`),
		"by a name that differs in case": func(root *nodetest.Client) {
			idp, generation := root.Node.IdP("staff"), int64(0)
			idp.Update("dave", func(p *nodetest.Person) { generation = p.Generation })
			idp.Remove("dave")
			idp.Update("Dave", func(p *nodetest.Person) { p.Generation = generation })
			idp.BeforeAnswer("SetPassword", func() { t.Error("the plugin was asked to set a password") })
		},
		"by a namesake": func(root *nodetest.Client) {
			root.Node.IdP("staff").Update("dave", func(p *nodetest.Person) { p.Generation++ })
		},
	} {
		n := nodetest.New(t)
		root := signInAdmin(n)
		addDave(root)
		page := n.Browser("dave").Open(invite(root))
		end(root)
		if status := page.Submit("invite", "password", "mine").Status; status != map[bool]int{true: 200, false: 403}[name == "not yet"] {
			t.Errorf("%s: got %d", name, status)
		}
	}
}

func TestOfTwoUsesOfAnInvitationAtOnceOneSetsThePassword(t *testing.T) {
	n := nodetest.New(t)
	root := signInAdmin(n)
	addDave(root)
	link, statuses := invite(root), make(chan int)
	for _, page := range []*nodetest.Reply{n.Browser("").Open(link), n.Start().Browser("").Open(link)} {
		go func() { statuses <- page.Submit("invite", "password", "mine").Status }()
	}
	if first, second := <-statuses, <-statuses; first+second != 200+403 {
		t.Errorf("got %d and %d", first, second)
	}
}

func TestAnAdminCannotTakeAwayTheirOwnLastWayIn(t *testing.T) {
	n := nodetest.New(t)
	operator := n.Operator()
	_, err := operator.AddUser(t.Context(), "", users.User{Username: "root", Groups: []string{"admins"}}, "password")
	nodetest.Must(t, err)
	root, granted := n.SignIn("staff:root"), n.SignIn("corp:granted")
	nodetest.Must(t, operator.Grant(t.Context(), "corp:granted", "admin"))
	n.Wait(time.Second)
	root.Call("/admin/users/edit", `{"username": "root", "groups": []}`).Want(409, "last_way_in")
	root.Call("/admin/users/remove", `{"username": "root"}`).Want(409, "last_way_in")
	root.Call("/admin/accounts/disable", `{"subject": "staff:root"}`).Want(409, "last_way_in")
	root.Call("/admin/accounts/remove", `{"subject": "staff:root"}`).Want(409, "last_way_in")
	granted.Open(nodetest.Base+"/admin/accounts/show?subject=corp:granted").Submit("ungrant").
		Want(409, "lock you out of the admin pages", "Granted roles")

	root.Call("/admin/accounts/grant", `{"subject": "staff:root", "role": "admin"}`).Want(200)
	root.Call("/admin/users/edit", `{"username": "root", "groups": []}`).Want(200)
	root.Call("/admin/accounts/ungrant", `{"subject": "corp:granted", "role": "admin"}`).Want(200)
	nodetest.Must(t, operator.Ungrant(t.Context(), "staff:root", "admin"))
}

func TestAddingAnAccountIsNotMistakenForAddingAUser(t *testing.T) {
	root := signInAdmin(nodetest.New(t))
	page := root.Open(nodetest.Base + "/admin/accounts")
	page.Submit("accounts/add", "subject", "staff:dave").Want(400, "with a password, go to Users", `value="staff:dave"`)
	page.Submit("accounts/add", "subject", "corp:dave").Want(200, "The account is added")
	root.Call("/admin/accounts/add", `{"subject": "staff:robot"}`).Want(200)
}
