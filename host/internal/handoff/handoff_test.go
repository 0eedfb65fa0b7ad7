package handoff_test

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// codeURL opens a page of the wiki, and stops just before the code reaches it.
func codeURL(browser *nodetest.Client) string {
	atFoyer := browser.Get(nodetest.Wiki+"/page?a=1&b=2", "Accept", "text/html").Want(302).Header.Get("Location")
	return browser.Get(atFoyer).Want(302).Header.Get("Location")
}

func TestACodeLeadsToThePageFirstAskedForOnce(t *testing.T) {
	alice := nodetest.New(t).SignIn("corp:alice")
	code := codeURL(alice)
	cookies := alice.Cookies(code)
	if got := alice.Open(code).Want(200, "corp:alice").URL.String(); got != nodetest.Wiki+"/page?a=1&b=2" {
		t.Errorf("ended at %s", got)
	}
	thief := alice.Node.Browser("mallory")
	thief.Get(code, "Cookie", cookies)
	thief.Get(nodetest.Wiki).Want(401)
}

func TestACodeIsUselessLateOrAfterAnotherBrowserTriedIt(t *testing.T) {
	n := nodetest.New(t)
	alice, mallory := n.SignIn("corp:alice"), n.Browser("mallory")
	code := codeURL(alice)
	mallory.Get(code)
	alice.Get(code)
	mallory.Get(nodetest.Wiki).Want(401)
	alice.Get(nodetest.Wiki).Want(401)

	code = codeURL(alice)
	n.Wait(61 * time.Second)
	alice.Get(code)
	alice.Get(nodetest.Wiki).Want(401)
}

func TestASignInPageOpenedInAnotherBrowserLeadsToThePageFirstAskedFor(t *testing.T) {
	n := nodetest.New(t)
	for _, page := range []string{nodetest.Wiki + "/page?a=1&b=%2F", longLink()} {
		bookmark := n.Browser("alice").Open(page).Want(200, "Sign in").URL
		n.Wait(48 * time.Hour)
		bookmark.Path += "/corp"
		if got := n.Browser("alice").Open(bookmark.String()).Want(200, "corp:alice").URL.String(); got != page {
			t.Errorf("ended at %s", got)
		}
	}
}

func TestSomeoneElsesCodeRestartsWithTheBrowsersOwnSession(t *testing.T) {
	n := nodetest.New(t)
	n.SignIn("corp:alice").Open(codeURL(n.SignIn("corp:mallory"))).Want(200, "corp:alice")
}

// refusingJar keeps no cookie of the wiki.
type refusingJar struct{ http.CookieJar }

func (j refusingJar) SetCookies(u *url.URL, cookies []*http.Cookie) {
	if u.Host != "wiki.localhost" {
		j.CookieJar.SetCookies(u, cookies)
	}
}

func TestABrowserThatRefusesTheAppsCookiesDoesNotLoop(t *testing.T) {
	alice := nodetest.New(t).SignIn("corp:alice")
	alice.Jar = refusingJar{alice.Jar}
	alice.Open(nodetest.Wiki).Want(403, "Allow cookies")
}

func longLink() string {
	link := nodetest.Wiki + "/d?state="
	for len(link) < 8100 {
		link += rand.Text() + "%22&"
	}
	return link
}

func TestALongLinkSurvivesEveryWayToSignIn(t *testing.T) {
	n := nodetest.New(t)
	link := longLink()
	for name, open := range map[string]func() *nodetest.Reply{
		"a hand-off": func() *nodetest.Reply { return n.SignIn("corp:alice").Open(link) },
		"next": func() *nodetest.Reply {
			return n.Browser("alice").Open(nodetest.Base + "/login/corp?next=" + url.QueryEscape(link))
		},
	} {
		if got := open().Want(200, "corp:alice").URL.String(); got != link {
			t.Errorf("%s ended at %.100s", name, got)
		}
	}
	n.SignIn("corp:alice").Open(link + strings.Repeat("x", 200)).Want(414)

	shared := nodetest.New(t, "http://login.localhost", nodetest.Wiki)
	chooser := shared.Browser("alice").Open(link).Want(200, "Sign in").URL
	chooser.Path += "/corp"
	if got := shared.Browser("alice").Open(chooser.String()).Want(200, "corp:alice").URL.String(); got != link {
		t.Errorf("on Foyer's own host, ended at %.100s", got)
	}
}

func TestStrangersCanStoreOnlySoManyLinks(t *testing.T) {
	n := nodetest.New(t)
	stranger, link := n.Browser("nobody"), nodetest.Wiki+"/"+strings.Repeat("x", 2000)
	for i := 0; stranger.Get(link+strconv.Itoa(i), "Accept", "text/html").Status != 414; i++ {
		if i == 5000 {
			t.Fatal("there is no limit")
		}
	}
	stranger.Get(nodetest.Wiki+"/short", "Accept", "text/html").Want(302)
	keys, err := n.Store.Read(t.Context(), "prod").EntryKeys(store.LinkSpace, "", store.Page{Limit: 100})
	if nodetest.Must(t, err); len(keys) == 0 || slices.ContainsFunc(keys, func(key string) bool { return len(key) > 2 }) {
		t.Errorf("the links have the keys %v", keys)
	}
	stranger.Get(nodetest.Wiki + "/_foyer/link?id=" + keys[0] + strings.Repeat("A", 22)).Want(410)
}

func TestWithOneIdPASignInTakesFiveRequests(t *testing.T) {
	others := nodetest.Config[strings.Index(nodetest.Config, "      home:"):strings.Index(nodetest.Config, "    apps:")]
	alice := nodetest.New(t, others, "", `, "staff:admins"`, "").Browser("alice")
	var paths []string
	for target := nodetest.Wiki + "/page"; target != ""; {
		reply := alice.Get(target, "Accept", "text/html")
		if target = reply.Header.Get("Location"); reply.URL.Host == "login.localhost" || reply.URL.Host == "wiki.localhost" {
			paths = append(paths, reply.URL.Path)
		}
		if target == "" {
			reply.Want(200, "corp:alice")
		}
	}
	if want := []string{"/page", "/handoff", "/callback/corp", "/_foyer/handoff", "/page"}; !slices.Equal(paths, want) {
		t.Errorf("the requests were %v", paths)
	}
}
