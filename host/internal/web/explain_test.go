package web_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

var referencePattern = regexp.MustCompile(`Reference: <code>(\w+)<`)

func wantLog(t *testing.T, n *nodetest.Node, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(n.Log(), text) {
			t.Errorf("no %q in\n%s", text, n.Log())
		}
	}
}

func TestARefusalIsLoggedWithItsRuleAndFoundByItsReference(t *testing.T) {
	n := nodetest.New(t, "allow: {signed_in: true}", "allow: {groups: [corp:staff]}", "#home", "allow: {email_domains: [corp.example]}")
	root := signInAdmin(n)
	n.IdP("corp").SetGroups("alice", "interns")
	for _, refused := range []struct {
		page *nodetest.Reply
		want string
	}{
		{n.SignIn("corp:alice").Open(nodetest.Wiki),
			"apps.wiki.allow wants {groups: [corp:staff]}, and corp:alice (alice) has the groups [corp:interns]"},
		{n.SignIn("corp:bob").Open(nodetest.Wiki), "no groups, as none arrived from corp (if some should, check the provider's scopes"},
		{n.Browser("eve").SignIn("home"),
			"providers.home.allow wants {email_domains: [corp.example]}, and home:eve (eve) has the email eve@"},
		{n.SignIn("corp:carol").Open(nodetest.Base + "/admin"), "wants the permission foyer:read, and corp:carol"},
	} {
		if strings.Contains(refused.page.Want(403).Body, " wants ") {
			t.Errorf("the person is shown the rule: %s", refused.page.Body)
		}
		wantLog(t, n, refused.want)
		reference := referencePattern.FindStringSubmatch(refused.page.Body)[1]
		page := root.Open(nodetest.Base+"/admin/audit?reference=+"+strings.ToLower(reference)).Want(200, refused.want)
		if rows := strings.Count(page.Body, "<time"); rows != 1 {
			t.Errorf("%s finds %d events", reference, rows)
		}
	}
	root.Open(nodetest.Base+"/admin/audit?reference=NONE").Want(200, "No event matches")
	if body := root.Open(nodetest.Base + "/admin/audit?action=access").Want(200).Body; strings.Count(body, "<time") != 3 {
		t.Errorf("got %s", body)
	}
}

func TestOnePersonsRefusalsDoNotCrowdOutAnothers(t *testing.T) {
	n := nodetest.New(t, "allow: {signed_in: true}", "allow: {groups: [corp:staff]}")
	program := n.SignIn("corp:alice").Token()
	for range 200 {
		program.Get(nodetest.Wiki).Want(403)
	}
	before := len(n.Actions())
	n.SignIn("corp:bob").Open(nodetest.Wiki).Want(403)
	if after := n.Actions(); before > 130 || after[len(after)-1] != "access.denied" {
		t.Errorf("%d events, and then %v", before, after[before:])
	}
}

func TestExplainAgreesWithTheGateway(t *testing.T) {
	n := nodetest.New(t, "allow: {signed_in: true}", "allow: {groups: [corp:staff, corp:admins]}", "#wiki", `public: [/open/]
        rules:
          - {path: /edit/, methods: [POST], require: "wiki:write"}
          - {path: /open/lan/, allow: {signed_in: true, networks: [192.0.2.0/24]}}`)
	root := signInAdmin(n)
	n.IdP("corp").SetGroups("alice", "staff")
	people := map[string]*nodetest.Client{"corp:root": root}
	for _, subject := range []string{"corp:alice", "corp:bob", "corp:off"} {
		people[subject] = n.SignIn(subject)
	}
	outcomes := map[bool]int{}
	for subject, browser := range people {
		if browser.Open(nodetest.Wiki); subject == "corp:off" {
			nodetest.Must(t, n.Operator().Disable(t.Context(), subject))
		}
		for _, request := range []string{"GET /", "GET /edit/", "POST /edit/", "POST /x/..%2fEDIT/", "GET /open/a", "GET /open/lan/"} {
			for _, browser.Address = range []string{"192.0.2.9", "198.51.100.1"} {
				method, path, _ := strings.Cut(request, " ")
				explained, err := n.Operator().Explain(t.Context(), n.Live.Current().Hosts,
					account.ExplainRequest{Subject: subject, URL: nodetest.Wiki + path, Method: method, Address: browser.Address})
				nodetest.Must(t, err)
				failed := slices.ContainsFunc(explained.Checks, func(c access.Check) bool { return !c.Passed })
				if status := browser.Do(method, nodetest.Wiki+path, "").Status; explained.Allowed != (status == 200) ||
					!explained.Allowed && !failed {
					t.Errorf("%s, %s from %s: got %d, but %+v", subject, request, browser.Address, status, explained)
				}
				outcomes[explained.Allowed]++
			}
		}
	}
	if outcomes[true] == 0 || outcomes[false] == 0 {
		t.Errorf("got %v", outcomes)
	}

	const page = nodetest.Base + "/admin/explain?subject=corp:alice&url="
	root.Open(page+nodetest.Wiki+"/edit/&method=post").
		Want(200, "Refused", "apps.wiki.rules[/edit/].require", "wiki:write, which comes with the role admin {groups: [corp:admins",
			"[corp:staff]")
	root.Open(page+nodetest.Base+"/admin").Want(200, "Refused", "foyer:read")
	root.Open(page+"wiki").Want(200, "Allowed")
	root.Open(page+"http://other.localhost").Want(400, "No app of the environment", `value="http://other.localhost"`)
	root.Get(nodetest.API+"/admin/explain?subject=corp:new&url=wiki").Want(400, "no account")
	people["corp:alice"].Open(page + "wiki").Want(403)
}

func TestAnUnknownHostListsTheURLsOnlyForADirectVisitorFromLoopback(t *testing.T) {
	n := nodetest.New(t)
	local := n.Browser("")
	local.Address = "127.0.0.1"
	local.Open("http://127.0.0.1:8080/").Want(404, `href="`+nodetest.Base, nodetest.Wiki)
	local.Get("http://127.0.0.1:8080/").Want(404, nodetest.Wiki)
	for _, reply := range []*nodetest.Reply{
		n.Browser("").Open("http://127.0.0.1:8080/"), local.Open("http://127.0.0.1/", "X-Forwarded-For", "192.0.2.1"),
		local.Open("http://rebound.example/"),
	} {
		if strings.Contains(reply.Want(404).Body, "wiki") {
			t.Errorf("got %s", reply.Body)
		}
	}
	wantLog(t, n, "the known ones are [http://login.localhost, http://wiki.localhost]")
}

func TestATokenThatDoesNothingComesWithAWarning(t *testing.T) {
	n := nodetest.New(t, "#apps", `closed: {url: "http://closed.localhost", allow: {groups: [corp:few]}}`)
	root, alice := signInAdmin(n), n.SignIn("corp:alice")
	for _, c := range []struct {
		maker       *nodetest.Client
		scope, want string
	}{
		{alice, "app:wiki", ""}, {alice, "*", ""}, {alice, "foyer:self", ""}, {root, "foyer:read", ""},
		{alice, "foyer:read", "lacks the permission foyer:read"}, {alice, "app:closed", "may not enter closed"},
		{alice, "wiki:read", "opens the app is app:wiki"},
		{root, "wiki:read", "can open no app. For that it needs one of the scopes [app:wiki]"},
	} {
		reply := c.maker.Call("/account/tokens/create", `{"name": "t", "scopes": ["`+c.scope+`"]}`).Want(200, c.want)
		if c.want == "" && strings.Contains(reply.Body, "warnings") {
			t.Errorf("%s: %s", c.scope, reply.Body)
		}
	}
}
