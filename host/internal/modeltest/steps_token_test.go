package modeltest

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// recheckEvery is session.refresh.
const recheckEvery = 15 * time.Minute

var scopeLists = [][]string{
	{"*"}, {"app:wiki"}, {"app:near", "wiki:write"}, {"app:wiki", "*:read"}, {"app:near", "*:*"}, {"foyer:read"},
	{"foyer:self", "app:*"}, {"foyer:self", "app:near", "wiki:*"}, {"foyer:self", "foyer:admin", "app:wiki"},
}

type madeToken struct {
	ID, Token string
	ExpiresAt time.Time `json:"expires_at"`
}

// makeToken has a new token try to make another, as that must have no more scopes and no later expiry.
func (w *world) makeToken() {
	maker, found := w.pickCredential(sessionCookie, apiToken)
	if !found {
		return
	}
	issued := len(w.credentials)
	scopes, life := pick(w, "scopes", scopeLists...), pick(w, "life", 0, 10*time.Minute, 5*time.Hour)
	stalled := pick(w, "stalled", false, false, true)
	switch pick(w, "how", "for oneself", "for oneself", "for someone else", "by a command") {
	case "by a command":
		made, err := w.createToken(maker.identity, scopes, expiresIn(life))
		if w.done("making a service token", !w.providers[providerOf(maker.identity)].missing, err) {
			w.keepToken(&stored{identity: maker.identity, service: true, scopes: scopes, factorAt: w.now()}, life, made)
		}
	case "for someone else":
		w.makeTokenWith(maker, pick(w, "subject", subjects...), scopes, life, stalled)
	default:
		w.makeTokenWith(maker, maker.identity, scopes, life, stalled)
	}
	if len(w.credentials) > issued {
		child := oneOf(w, scopes, pick(w, "other scopes", scopeLists...))
		w.makeTokenWith(w.newest(), w.newest().identity, child, pick(w, "its life", 0, 10*time.Minute), false)
	}
}

func expiresIn(life time.Duration) string {
	if life == 0 {
		return "never"
	}
	return life.String()
}

func (w *world) makeTokenWith(maker credential, subject string, scopes []string, life time.Duration, stalled bool) {
	path, permission := "/account/tokens/create", "foyer:self"
	body := fmt.Sprintf(`"name": "t", "scopes": ["%s"], "expires_in": %q`, strings.Join(scopes, `", "`), expiresIn(life))
	if subject != maker.identity {
		path, permission, body = "/admin/tokens/create", "foyer:admin", fmt.Sprintf(`%s, "subject": %q`, body, subject)
	}
	// The recheck that the call waits for may take a permission away. One that it brings comes too late for this call.
	permitted, client := w.decideAPI(maker, permission) == passes, w.present(maker)
	csrf := client.Me().CSRFToken
	if stalled {
		w.stallTokenWrite()
		defer w.node.Intercept(nil)
	}
	reply := client.Do(http.MethodPost, w.node.Base+"/api/v1"+path, "{"+body+"}", "Content-Type", "application/json", "X-CSRF-Token", csrf)
	widens := slices.ContainsFunc(scopes, func(scope string) bool { return !maker.hasScope(scope) })
	possible := permitted && w.decideAPI(maker, permission) == passes && !w.lacksFactor(maker) && !widens && w.mayOwnToken(subject)
	if !w.answeredAfterRecheck("making a token", maker, possible, reply) {
		return
	}
	// Its recheck was not due, or has just been made.
	if w.now().Sub(maker.askedAt) > recheckEvery && w.now().Sub(w.recheckedAt[maker.identity]) > recheckEvery {
		w.t.Fatalf("a token was made with a %s that is due a recheck", maker.kind)
	}
	token := &stored{identity: subject, scopes: scopes, factorAt: maker.issued.factorAt}
	if w.identities[subject].account != w.identities[maker.identity].account {
		token.factorAt = w.now()
	}
	if maker.isToken {
		token.parent = maker.stored
	}
	var made madeToken
	reply.Decode(&made)
	w.keepToken(token, life, made)
}

// mayOwnToken reports whether a new token would not be suspended at once.
func (m *model) mayOwnToken(subject string) bool {
	id := m.identities[subject]
	return id != nil && !m.providers[providerOf(subject)].missing && m.now().Before(id.confirmedAt.Add(m.confirmWithin))
}

func (w *world) keepToken(token *stored, life time.Duration, made madeToken) {
	token.isToken, token.id = true, made.ID
	if life != 0 {
		token.expiresAt = w.now().Add(life)
	}
	if parent := token.parent; parent != nil && !parent.expiresAt.IsZero() && (life == 0 || parent.expiresAt.Before(token.expiresAt)) {
		token.expiresAt = parent.expiresAt
	}
	if made.ExpiresAt.Sub(token.expiresAt).Abs() > time.Second { // a stalled write has taken a few ticks
		w.t.Fatalf("a new token expires at %s, want %s", made.ExpiresAt, token.expiresAt)
	}
	w.stored = append(w.stored, token)
	w.issue(token, apiToken, "Authorization", "Bearer "+made.Token)
}

// stallTokenWrite has an operator act just before the next transaction that would have changed something.
func (w *world) stallTokenWrite() {
	w.node.BeforeNextWrite(func() {
		w.tick()
		oneOf(w, w.operate, w.operate, w.changeRoleGrant)()
		w.tick()
	})
}
