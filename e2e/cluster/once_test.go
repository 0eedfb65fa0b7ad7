package cluster

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func (c *cluster) wantOneWinner(requests []request) {
	c.t.Helper()
	success := map[string]int{http.MethodGet: http.StatusFound, http.MethodPost: http.StatusSeeOther}[requests[0].method]
	want := map[int]int{success: 1, http.StatusForbidden: len(requests) - 1}
	if got := c.race(requests); !maps.Equal(got, want) {
		c.t.Errorf("statuses %v, want %v", got, want)
	}
	if got := c.race(requests[:2]); got[http.StatusForbidden] != 2 {
		c.t.Errorf("statuses afterwards %v", got)
	}
}

func TestASignInBeginsOnOneNodeAndEndsOnAnother(t *testing.T) {
	c, db := newCluster(t)
	alice := c.stranger()
	// PostgreSQL refuses text that SQLite would store.
	alice.Header.Set("User-Agent", "not UTF-8: \xff\xfe")
	callback := alice.Via(c.a).OpenUntil(c.wiki(), "/callback/")
	alice.Via(c.b).Open(callback).WantSubject("corp:alice")

	answered := map[string]bool{}
	for range 4 {
		reply := alice.Fetch(c.wiki())
		reply.WantSubject("corp:alice")
		answered[reply.Header.Get(rig.NodeHeader)] = true
	}
	if len(answered) != 2 {
		t.Errorf("the balancer used %v", answered)
	}
	if outside := db.SQL(`SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace`); outside != "" {
		t.Errorf("outside Foyer's schema: %s", outside)
	}
}

func TestAStateCompletesOnceInARace(t *testing.T) {
	c, db := newCluster(t)
	alice := c.stranger()
	authorize := alice.OpenUntil(c.login("/login/corp"), "/authorize")
	// Each racer has a good code of its own, so only Foyer can stop it.
	var requests []request
	for range racers {
		requests = append(requests, c.capture(alice, http.MethodGet, alice.Step(authorize).Location(), ""))
	}
	c.wantOneWinner(requests)
	if logins := db.SQL(`SELECT count(*) FROM foyer.logins`); logins != "1" {
		t.Errorf("%s logins", logins)
	}
}

func TestAHandOffCodeIsSpentOnceInARace(t *testing.T) {
	c, _ := newCluster(t)
	alice := c.stranger()
	arrival := alice.OpenUntil(c.wiki(), "/_foyer/")
	c.wantOneWinner(slices.Repeat([]request{c.capture(alice, http.MethodGet, arrival, "")}, racers))
}

func TestATelegramHashIsAcceptedOnceInARace(t *testing.T) {
	const botToken = "123456:made-up-for-this-test"
	c, _ := newCluster(t, "#providers",
		`tg: {plugin: telegram, config: {mode: widget, bot_token: "`+botToken+`", url: "http://telegram.localhost:$FRONT"}}`)
	signedAt := time.Now().Unix()
	key := sha256.Sum256([]byte(botToken))
	mac := hmac.New(sha256.New, key[:])
	fmt.Fprintf(mac, "auth_date=%d\nid=42", signedAt)

	// Each racer has a good state of its own, so only the record of the hash can stop it.
	var requests []request
	for range racers {
		agent := c.stranger()
		auth, err := url.Parse(agent.OpenUntil(c.login("/login/tg"), "/auth"))
		rig.Must(t, err)
		callback := fmt.Sprintf("%s&id=42&auth_date=%d&hash=%x", auth.Query().Get("return_to"), signedAt, mac.Sum(nil))
		requests = append(requests, c.capture(agent, http.MethodGet, callback, ""))
	}
	c.wantOneWinner(requests)
}

func TestASAMLAssertionIsAcceptedOnceInARace(t *testing.T) {
	idp := newSAMLSigner(t)
	c, _ := newCluster(t, "#providers", "sso: {plugin: saml, config: "+idp.config()+"}")
	// An unsolicited response has no state, so only the record of the assertion can stop it.
	form := url.Values{"SAMLResponse": {idp.respond(c.login("/callback/sso"), c.login("/metadata/sso"))}}
	post := c.capture(c.stranger(), http.MethodPost, c.login("/callback/sso"), form.Encode())
	post.header.Set("Sec-Fetch-Site", "same-origin")
	c.wantOneWinner(slices.Repeat([]request{post}, racers))

	metadata := c.login("/metadata/sso")
	if certificateIn(c.stranger().Via(c.a).Fetch(metadata)) != certificateIn(c.stranger().Via(c.b).Fetch(metadata)) {
		t.Error("the nodes generated a key each")
	}
}

func TestGuessesAtAPasswordAreCountedAcrossNodes(t *testing.T) {
	c, _ := newCluster(t, withPasswords...)
	c.a.AddUser("carol")
	c.b.AddUser("dave")
	guess := func(name, password string) []request {
		body := fmt.Sprintf(`{"provider": "staff", "username": %q, "password": %q}`, name, password)
		one := request{http.MethodPost, c.login("/api/v1/login"), body, rig.Headers("Content-Type", "application/json")}
		return []request{one, one}
	}
	for _, step := range []struct {
		requests []request
		want     map[int]int
	}{
		{guess("carol", rig.Password), map[int]int{200: 2}},
		{slices.Repeat(guess("carol", "wrong"), racers/2), map[int]int{401: 5, 429: racers - 5}},
		{guess("carol", rig.Password), map[int]int{429: 2}},
		{guess("dave", rig.Password), map[int]int{200: 2}},
	} {
		if got := c.race(step.requests); !maps.Equal(got, step.want) {
			t.Errorf("%s: statuses %v, want %v", step.requests[0].body, got, step.want)
		}
	}
}

func TestOneNodeAtATimeRefreshesALogin(t *testing.T) {
	c, db := newCluster(t, "#env", "session: {refresh: 1s}")
	var inFlight atomic.Int32
	c.idp.Set(rig.Behaviour{RefreshTokens: true, Intercept: func(_ http.ResponseWriter, r *http.Request) bool {
		if r.PostFormValue("refresh_token") != "" {
			if inFlight.Add(1) > 1 {
				t.Error("two refreshes at once")
			}
			// An IdP so slow that the other node comes due meanwhile.
			time.Sleep(1200 * time.Millisecond)
			inFlight.Add(-1)
		}
		return false
	}})
	alice := c.signIn("alice")
	// The IdP refuses a second use of a refresh token, which would end the login.
	rig.Eventually(t, "the login has been refreshed three times", func() bool {
		c.wantEverywhere(alice, "corp:alice")
		return c.idp.Refreshes() >= 3
	})
	if strings.Contains(db.SQL(`SELECT action FROM foyer.audit`), "logout") {
		t.Error("the login was ended")
	}
	c.idp.Set(rig.Behaviour{})
	rig.Eventually(t, "the IdP's refusal ends the login", func() bool {
		c.idp.RevokeGrants()
		return alice.Via(c.a).Fetch(c.wiki()).Status == http.StatusUnauthorized
	})
	c.await(alice.Via(c.b), 401, 200)
}
