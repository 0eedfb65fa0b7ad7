package modeltest

import (
	"maps"
	"net/http"
	"regexp"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

const factorPage = "/account/second-factor"

var (
	secretPattern       = regexp.MustCompile(`class="secret">([A-Z2-7]{32})<`)
	recoveryCodePattern = regexp.MustCompile(`\b[a-z2-7]{5}(-[a-z2-7]{5}){3}\b`)
)

// givenFactor is an answer to the factor page.
type givenFactor struct {
	right bool
	added factors
}

// answerFactorPage proves a factor, rightly or not, or adds a first one.
func (w *world) answerFactorPage(page *nodetest.Reply, subject string) (*nodetest.Reply, givenFactor) {
	held := w.factorsOf(subject)
	switch {
	case !held.exist() && pick(w, "adds", "a passkey", "an app") == "a passkey":
		passkey := w.newPasskey()
		return passkey.Answer(page), givenFactor{true, factors{passkeys: []*nodetest.Authenticator{passkey}}}
	case !held.exist():
		page = page.Follow("authenticator app").Want(http.StatusOK, `class="secret"`)
		app := w.newApp(secretPattern.FindStringSubmatch(page.Body)[1])
		return page.Submit(`name="code"`, "code", app.Code(0)), givenFactor{true, factors{apps: []*authenticatorApp{app}}}
	case len(held.apps)+len(held.recoveryCodes) == 0, len(held.passkeys) > 0 && pick(w, "gives", "a passkey", "a code") == "a passkey":
		passkey := oneOf(w, held.passkeys...)
		if pick(w, "any passkey", false, false, true) {
			passkey = oneOf(w, w.everHeld.passkeys...)
		}
		return passkey.Answer(page), givenFactor{right: slices.Contains(held.passkeys, passkey)}
	}
	code := w.pickCode(held)
	return page.Submit(`name="code"`, "code", code), givenFactor{right: w.spendCode(subject, code)}
}

// pickCode mostly returns a code of the account's. Otherwise it is one that was given before, or is anyone's in either environment.
func (w *world) pickCode(held factors) string {
	if len(held.recoveryCodes) == 0 {
		held.recoveryCodes = w.everHeld.recoveryCodes // all are spent
	}
	switch pick(w, "code", "own", "own", "own", "the last one", "the last one", "anyone's") {
	case "the last one":
		return w.lastCode
	case "anyone's":
		held = w.everHeld.with(w.otherWorld().everHeld)
	}
	if len(held.apps) > 0 && pick(w, "from", "an app", "the recovery codes") == "an app" {
		w.lastCode = oneOf(w, held.apps...).Code(pick(w, "time step", -2, -1, 0, 1, 1, 1, 2))
	} else {
		w.lastCode = oneOf(w, held.recoveryCodes...)
	}
	return w.lastCode
}

func (w *world) newPasskey() *nodetest.Authenticator {
	passkey := nodetest.NewAuthenticator()
	passkey.Origin, passkey.RelyingParty = w.node.Base, w.host()
	return passkey
}

// newApp returns an app that is about to be confirmed with the present time step.
func (w *world) newApp(secret string) *authenticatorApp {
	return &authenticatorApp{&nodetest.App{Secret: secret, Site: w.node.Site}, w.timeStep()}
}

// addFactors tells the model of a passkey or an app that has been added, if any. An app replaces earlier
// ones. It comes with new recovery codes, and so does a first factor.
func (w *world) addFactors(subject string, added factors, reply *nodetest.Reply) {
	owner := w.ownerOf(subject)
	if len(added.apps) > 0 {
		owner.apps = nil
	}
	if len(added.apps) > 0 || added.exist() && len(owner.recoveryCodes) == 0 {
		w.replaceRecoveryCodes(owner, reply)
	}
	owner.factors, w.everHeld = owner.with(added), w.everHeld.with(added)
}

func (w *world) replaceRecoveryCodes(owner *account, reply *nodetest.Reply) {
	if len(owner.recoveryCodes) > 0 {
		w.lastCode = owner.recoveryCodes[0]
	}
	owner.recoveryCodes = nil
	for _, code := range recoveryCodePattern.FindAllString(reply.Body, -1) {
		if !slices.Contains(owner.recoveryCodes, code) {
			owner.recoveryCodes = append(owner.recoveryCodes, code)
		}
	}
	if len(owner.recoveryCodes) != 10 {
		w.t.Fatalf("got the recovery codes %q, want ten", owner.recoveryCodes)
	}
	w.everHeld = w.everHeld.with(factors{recoveryCodes: owner.recoveryCodes})
}

// pickSession passes over a session whose factor lies in the future, as the manual does not say whether a new one replaces that.
func (w *world) pickSession(suits func(credential) bool) (credential, bool) {
	return w.pickWhere(func(c credential) bool {
		return c.kind == sessionCookie && w.good(c) && !c.factorAt.After(w.now()) && suits(c)
	})
}

// renewCookie records that a session has given a factor.
func (w *world) renewCookie(session credential, browser *nodetest.Client) {
	session.factorAt, session.renewals = w.now(), session.renewals+1
	w.issue(session.stored, sessionCookie, "Cookie", browser.Cookies(w.node.Base))
}

// stepUp uses the page if the session has given no factor. It then gives a few codes to the API, as one may spend the next.
func (w *world) stepUp() {
	session, found := w.pickSession(func(c credential) bool { return w.factorsOf(c.identity).exist() })
	if !found {
		return
	}
	browser := w.present(session)
	if !session.proved() {
		reply, given := w.answerFactorPage(browser.Open(w.node.Base+factorPage+"?next=/api/v1/providers"), session.identity)
		if w.answered("stepping up", given.right, reply) {
			w.renewCookie(session, browser)
		}
	}
	for range 4 {
		w.giveCode(session, browser, w.pickCode(w.factorsOf(session.identity)))
	}
}

func (w *world) giveCode(session credential, browser *nodetest.Client, code string) {
	w.tick()
	reply := browser.Call("/account/factors/verify", `{"code": "`+code+`"}`)
	if w.answered("giving a code", w.spendCode(session.identity, code), reply) {
		w.renewCookie(session, browser)
	}
}

func (w *world) changeFactors() {
	if session, found := w.pickSession(w.good); found {
		changes := map[string]func(credential){
			"add a passkey": w.addPasskey, "add an app": w.addApp, "remove the app": w.removeApp, "renew codes": w.renewRecoveryCodes,
		}
		changes[pick(w, "change", slices.Sorted(maps.Keys(changes))...)](session)
	}
}

func (w *world) addPasskey(session credential) {
	browser, passkey := w.present(session), w.newPasskey()
	page := browser.Open(w.node.Base + "/account/factors/add?next=/api/v1/providers")
	offered := page.Status == http.StatusOK && page.URL.Path == "/account/factors/add"
	if !w.expect("being asked for a new passkey", w.mayChangeFactors(session), offered, page.URL.Path) {
		return
	}
	if reply := passkey.Answer(page); w.answeredAfterRecheck("adding a passkey", session, w.good(session), reply) {
		w.addFactors(session.identity, factors{passkeys: []*nodetest.Authenticator{passkey}}, reply)
		w.renewCookie(session, browser)
	}
}

func (w *world) addApp(session credential) {
	browser, app := w.present(session), w.newApp("")
	reply := browser.Call("/account/factors/totp/begin", "")
	if !w.answered("beginning to add an app", w.mayChangeFactors(session), reply) {
		return
	}
	reply.Decode(app.App)
	reply = browser.Call("/account/factors/totp/confirm", `{"code": "`+app.Code(0)+`"}`)
	if w.answeredAfterRecheck("adding an app", session, w.good(session), reply) {
		w.addFactors(session.identity, factors{apps: []*authenticatorApp{app}}, reply)
		w.renewCookie(session, browser)
		w.giveCode(session, browser, w.lastCode)
	}
}

// removeApp cannot remove the last factor where one is required. Elsewhere the recovery codes go with the last.
func (w *world) removeApp(session credential) {
	browser, owner := w.present(session), w.ownerOf(session.identity)
	var shown struct{ Factors []struct{ ID, Kind string } }
	browser.Get(w.node.Base + "/api/v1/account").Want(http.StatusOK).Decode(&shown)
	if len(shown.Factors) != len(owner.passkeys)+len(owner.apps) {
		w.t.Fatalf("the account shows the factors %v, and the model has %+v", shown.Factors, owner.factors)
	}
	for _, factor := range shown.Factors {
		if factor.Kind != "totp" || len(owner.apps) != 1 {
			continue
		}
		possible := w.mayChangeFactors(session) && (len(owner.passkeys) > 0 || !w.requiresFactor(w.settings, session.identity))
		if !w.answered("removing an app", possible, browser.Call("/account/factors/remove", `{"id": "`+factor.ID+`"}`)) {
			return
		}
		owner.apps = nil
		if !owner.exist() {
			owner.recoveryCodes = nil
		}
	}
}

func (w *world) renewRecoveryCodes(session credential) {
	browser := w.present(session)
	reply := browser.Call("/account/factors/recovery/renew", "")
	possible := w.mayChangeFactors(session) && w.factorsOf(session.identity).exist()
	if w.answeredAfterRecheck("renewing recovery codes", session, possible, reply) {
		w.replaceRecoveryCodes(w.ownerOf(session.identity), reply)
		w.giveCode(session, browser, w.lastCode)
	}
}
