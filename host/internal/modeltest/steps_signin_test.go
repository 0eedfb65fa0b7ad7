package modeltest

import (
	"net/http"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

func (w *world) signInStep() { w.signInAs(pick(w, "subject", subjects...)) }

func (w *world) signInAs(subject string) {
	provider, name, _ := strings.Cut(subject, ":")
	if w.providers[provider].missing {
		return
	}
	cfg, browser := w.settings, w.node.Browser(name)
	// A node checks one password at a time for each name, so this sign-in would wait for the one that it interrupts.
	if subject == user && w.nested && !w.failing {
		browser = w.fresh.Browser(name)
		defer w.node.Sync()
	}
	w.usable = false
	// It ends on a page that needs no session, so that the session's first use is a step of its own.
	reply := browser.SignInTo(provider, "/api/v1/providers")
	began, given := cfg, givenFactor{right: true}
	if namesakesMustSignInTwice && cfg.providers[provider].needsFactor && w.voidedSince(w.answer.AskedAt, subject) {
		w.usable = false
	}
	if reply.URL.Path == factorPage {
		cfg = w.settings // that page is a later request
	}
	asked := reply.URL.Path == factorPage && reply.Status == http.StatusOK
	if asked {
		w.answered("half a sign-in", false, browser.Get(w.node.Base+"/api/v1/me"))
		reply, given = w.answerFactorPage(reply, subject)
	}
	if !w.answered("signing in as "+subject, w.usable && given.right && w.signIn(cfg, w.answer, ""), reply) {
		if cookie := browser.Cookies(w.node.Base); w.ask(w.node, credential{header: http.Header{"Cookie": {cookie}}}) != refused {
			w.t.Fatalf("the refused sign-in of %s has left a session", subject)
		}
		return
	}
	now := w.now()
	session := &stored{identity: subject, askedAt: w.answer.AskedAt, createdAt: now, usedAt: now, expiresAt: now.Add(cfg.lifetime)}
	if w.expect("a factor at sign-in", w.factorsOf(subject).exist() || w.requiresFactor(began, subject), asked, "") {
		session.factorAt = now
	}
	w.addFactors(subject, given.added, reply)
	w.stored = append(w.stored, session)
	w.issue(session, sessionCookie, "Cookie", browser.Cookies(w.node.Base))
}

func (w *world) link() {
	if session, found := w.pickCredential(sessionCookie); found {
		w.linkTo(session, pick(w, "subject", subjects...))
	}
}

func (w *world) linkTo(session credential, subject string) {
	provider, name, _ := strings.Cut(subject, ":")
	if w.providers[provider].missing || w.identities[subject] != nil {
		return
	}
	w.usable = false
	w.present(session).Link(provider, name)
	// The request may have been refused before the provider was asked, or have lost its session to a recheck.
	if w.usable && w.good(session) && !w.lacksFactor(session) && w.identities[subject] == nil {
		w.signIn(w.settings, w.answer, w.identities[session.identity].account)
	}
	_, err := w.node.Operator().Show(w.t.Context(), subject)
	w.done("linking "+subject, w.identities[subject] != nil, err)
}

func (w *world) signOut() {
	if session, found := w.pickCredential(sessionCookie); found {
		reply := w.present(session).Call("/logout", "")
		session.ended = w.answered("signing out", true, reply)
	}
}

// idpLogout repeats its message if that fails, as an IdP would.
func (w *world) idpLogout() {
	if w.providers["home"].missing {
		return
	}
	send := func() *nodetest.Reply {
		return w.node.Browser("IdP").Post(w.node.Base+"/logout/home", "id", w.now().String(), "sub", "a")
	}
	if !w.answered("an IdP's logout", true, send()) {
		w.node.Intercept(nil)
		w.failing = false
		w.answered("the IdP's retry", true, send())
	}
	w.end("home:a", func(s *stored) bool {
		return s.identity == "home:a" && (!s.isToken || s.offline && !offlineGrantsOutliveIdPLogout)
	})
}
