package modeltest

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

var paths = []string{
	"/", "/healthz", "/healthz/more", "/HEALTHZ", "/assets/a", "/assets//a", "/assets/../a", "/assets/drafts/a", "/assets/DRAFTS",
	"/edit", "/Edit/a", "//edit/a", "/editor", "/ops/a", "/pay", "/pay/a",
}

const requestsPerCheck = 4

// checkRequests sends a few requests to the apps and the API, and one with a credential of the other environment.
func (w *world) checkRequests() {
	good := slices.DeleteFunc(slices.Clone(w.credentials), func(c credential) bool { return c.kind == refreshToken || !w.good(c) })
	for range requestsPerCheck {
		c, r := oneOf(w, w.credentials...), w.randomRequest()
		if len(good) > 0 && oneOf(w, true, true, true, false) {
			c = oneOf(w, good...)
		}
		if !c.opens(r.app) && oneOf(w, true, true, true, false) {
			r.app = map[string]string{wiki: near, near: wiki}[r.app]
		}
		w.checkGateway(c, r)
	}
	if len(good) == 0 {
		return
	}
	w.checkAPI(oneOf(w, good...))

	// Cookies are named for their environment, which anyone can change.
	c, other := oneOf(w, good...), w.otherWorld()
	header := c.header.Clone()
	header.Set("Cookie", strings.ReplaceAll(header.Get("Cookie"), "foyer."+w.name+".", "foyer."+other.name+"."))
	for _, target := range []string{other.appURL(wiki), other.appURL(near), other.node.Base + "/api/v1/me"} {
		if got := outcome(other.send(header, office, http.MethodGet, target)); got != notSignedIn {
			w.t.Fatalf("the %s of %s in %s, at %s: %s", c.kind, c.identity, w.name, target, got)
		}
	}
}

func (w *world) randomRequest() request {
	return request{
		app: oneOf(w, wiki, near), method: oneOf(w, http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPost),
		path: oneOf(w, paths...), address: oneOf(w, office, office, office, elsewhere, home),
	}
}

func (w *world) send(header http.Header, address, method, target string) *nodetest.Reply {
	client := &nodetest.Client{Node: w.node, Address: address, Header: header}
	return client.Do(method, target, "", "Accept", "application/json")
}

func outcome(reply *nodetest.Reply) string {
	switch {
	case reply.Status == http.StatusOK:
		return passes
	case reply.Status == http.StatusForbidden:
		return forbidden
	case reply.Status == http.StatusUnauthorized && strings.Contains(reply.Body, `"second_factor_required"`):
		return factorNeeded
	case reply.Status == http.StatusUnauthorized:
		return notSignedIn
	}
	return fmt.Sprint(reply.Status, " ", reply.Body)
}

func (w *world) checkGateway(c credential, r request) {
	want := w.decide(c, r)
	reply := w.send(c.header, r.address, r.method, w.appURL(r.app)+r.path)
	if c.opens(r.app) {
		w.use(c)
	}
	got := outcome(reply)
	var told struct {
		Subject             string
		Groups, Permissions []string
	}
	if got == passes {
		reply.Decode(&told)
	}
	if got == passes && told.Subject == "" {
		got = anonymous
	}
	if got != want {
		w.t.Fatalf("%s: %+v with the %s of %s %v: got %q, want %q", w.name, r, c.kind, c.identity, c.scopes, got, want)
	}
	if got != passes {
		return
	}
	if p := w.personOf(c); told.Subject != p.account || !slices.Equal(told.Groups, p.prefixedGroups()) ||
		covers(told.Permissions, "wiki:write") != w.can(c, "wiki:write") {
		w.t.Fatalf("%s: for the %s of %s %v, who is %+v, the app was told %+v", w.name, c.kind, c.identity, c.scopes, p, told)
	}
}

func (w *world) checkAPI(c credential) {
	for permission, path := range map[string]string{"foyer:self": "/account", "foyer:read": "/admin/accounts"} {
		want, got := w.decideAPI(c, permission), outcome(w.send(c.header, office, http.MethodGet, w.node.Base+"/api/v1"+path))
		if got != want {
			w.t.Fatalf("%s: %s with the %s of %s %v: got %q, want %q", w.name, path, c.kind, c.identity, c.scopes, got, want)
		}
		if got != notSignedIn {
			w.use(c)
		}
	}
}

func (w *world) openApp() {
	if session, found := w.pickCredential(sessionCookie); found && w.good(session) {
		w.openAppWith(session)
	}
}

// openAppWith gets the wiki's two credentials. The session's holder is admitted as the holder of either would be.
func (w *world) openAppWith(session credential) {
	browser, asCookie := w.present(session), session
	asCookie.kind = appCookie
	admitted := w.decide(asCookie, request{wiki, http.MethodGet, "/", office}) == passes
	reply, page := browser.Call("/token", `{"app": "wiki"}`), browser.Open(w.appURL(wiki))
	w.expect("opening the wiki", admitted, page.Status == http.StatusOK && page.URL.Host != w.host(), page.URL.String())
	bind := func(c *credential) *credential {
		c.wikiPort, c.rootKey = w.wikiPort, w.rootKey
		return c
	}
	if w.answered("getting an access JWT", admitted, reply) {
		var jwt tokens
		reply.Decode(&jwt)
		bind(w.issue(session.stored, accessJWT, "Authorization", "Bearer "+jwt.Access)).notAfter = w.now().Add(5 * time.Minute)
		bind(w.issue(session.stored, appCookie, "Cookie", browser.Cookies(w.appURL(wiki))))
	}
}
