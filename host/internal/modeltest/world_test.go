package modeltest

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

var (
	providerIDs = []string{"corp", "home", "staff"}
	subjects    = []string{"corp:a", user, "home:a", "corp:b"}
	// groupLists are sorted, as Foyer keeps them.
	groupLists = [][]string{nil, {"members"}, {"writers"}, {"members", "writers"}}
)

// The one password user.
const username, user = "a", "staff:a"

// world is one environment: its model, and all that has been issued in it. Both have the same providers, apps and subjects.
type world struct {
	*history
	model
	name string
	// node has run since the start, or its last restart. fresh started at the last check, or a recent one.
	node, fresh *nodetest.Node
	credentials []credential
	codes       []*code
	// everHeld has every factor that was added, even if it is now spent or removed.
	everHeld factors
	// lastCode is the last one that was given as a second factor, or replaced.
	lastCode string

	// answer is the latest to a sign-in, and usable whether it could start a session.
	answer nodetest.Answer
	usable bool
	// recheckedAt is when a provider was last asked again about each subject.
	recheckedAt map[string]time.Time
	// editingUser is set while a command edits the password user.
	editingUser bool
}

func newWorld(h *history, name string) *world {
	w := &world{history: h, name: name, lastCode: "no code", recheckedAt: map[string]time.Time{}, model: model{
		identities: map[string]*identity{}, accounts: map[string]*account{},
		latest: map[string]nodetest.Answer{}, voidedAt: map[string]time.Time{}, rootKey: 1,
		settings: settings{
			lifetime: 12 * time.Hour, confirmWithin: 720 * time.Hour, wikiPort: 8001, wikiAllow: "anyone", editors: "writers",
		},
	}}
	fmt.Fprint(&h.log, "\n", name)
	w.providers = map[string]providerSettings{
		"corp": {authority: "one", silent: pick(w, "corp is silent", false, true)}, "home": {authority: "one"}, "staff": {authority: "one"},
	}
	return w
}

// populate gives the environment something to lose.
func (w *world) populate() {
	fmt.Fprint(&w.log, "\n", w.name, ": start")
	for _, id := range providerIDs {
		w.node.IdP(id).OnAnswer = w.onAnswer
		w.node.IdP(id).SetGroups("a", pick(w, id+":a", groupLists[1], groupLists[3])...)
		w.node.IdP(id).SetGroups("b", "members")
	}
	for _, subject := range []string{"corp:a", user} {
		w.signInAs(subject)
		w.makeTokenWith(w.newest(), subject, []string{"*"}, 0, false)
	}
	w.linkTo(w.credentials[pick(w, "linked to", 0, 2)], "home:a")
	w.signInAs("home:a")
	linked := w.newest()
	for i, session := range []credential{w.credentials[0], w.credentials[2], linked} {
		w.redeem(w.approveIn(session, i != 0, false))
	}
	admin := w.credentials[pick(w, "admin", 0, 2)]
	w.grantRole(w.node, admin.identity, "admin")
	w.inviteAs(admin)
	w.openAppWith(linked)
	if pick(w, "has an authenticator app", false, true, true) {
		w.addApp(linked)
		w.makeTokenWith(w.newest(), linked.identity, pick(w, "scopes", scopeLists...), 5*time.Hour, false)
	}
}

func (w *world) newest() credential { return w.credentials[len(w.credentials)-1] }

func (w *world) otherWorld() *world { return w.worlds[1-slices.Index(w.worlds, w)] }

// onAnswer tells the model of a provider's answer, as it reaches the node.
func (w *world) onAnswer(a nodetest.Answer) {
	w.tick()
	switch id := w.identities[a.Subject]; {
	case !a.Recheck:
		w.answer, w.usable = a, !w.failing && w.hear(a)
		return
	case w.failing:
		return
	case a.Config != w.node.ConfigOf(providerOf(a.Subject)):
		// It says nothing about the person under the new configuration.
	case a.AfterEdit && !w.editingUser && id != nil && w.changesNothing(id, a):
	default:
		w.hear(a)
		w.recheckedAt[a.Subject] = a.AskedAt
	}
	failure, _ := errors.AsType[*core.Error](a.Err)
	for _, s := range w.stored {
		if s.ended || s.isToken || !s.askedAt.Equal(a.SignedInAt) {
			continue
		}
		refused := errors.Is(a.Err, core.ErrDenied) && !errors.Is(a.Err, core.ErrGone) && failure.Subject == ""
		s.ended = refused || a.Err == nil && a.Identity.Authority != w.identities[s.identity].authority
	}
}

func (w *world) changesNothing(id *identity, a nodetest.Answer) bool {
	if w.absent(a.Subject) {
		return errors.Is(a.Err, core.ErrGone)
	}
	return a.Err == nil && id.generation == a.Identity.Generation && slices.Equal(id.groups, a.Identity.Groups) &&
		id.authority == a.Identity.Authority
}

// tick gives each event a time of its own.
func (w *world) tick() { w.node.MoveClock(time.Millisecond) }

const refused = "refused"

// describe is all that the model and the nodes must agree on about a good credential.
func describe(account string, groups, roles []string, can func(string) bool, factorAt time.Time) string {
	permissions := slices.DeleteFunc([]string{"wiki:read", "wiki:write", "mail:read", "foyer:self", "foyer:read", "foyer:admin"},
		func(permission string) bool { return !can(permission) })
	return fmt.Sprint(account, " groups: ", groups, " roles: ", roles, " can: ", permissions, " factor: ", factorAt.UTC())
}

func (p person) prefixedGroups() (groups []string) {
	for _, group := range p.groups {
		groups = append(groups, p.provider+":"+group)
	}
	return groups
}

func (w *world) checkCredentials() {
	for i, c := range w.credentials {
		want := refused
		if w.good(c) {
			p, can := w.personOf(c), func(permission string) bool { return w.can(c, permission) }
			want = describe(p.account, p.prefixedGroups(), p.roles, can, c.issued.factorAt)
		}
		if running, fresh := w.ask(w.node, c), w.ask(w.fresh, c); running != want || fresh != want {
			w.t.Fatalf("%s: credential %d, the %s of %s\nthe model:        %s\nthe running node: %s\na fresh node:     %s",
				w.name, i, c.kind, c.identity, want, running, fresh)
		}
	}
}

func (w *world) issue(s *stored, kind, header, value string) *credential {
	fmt.Fprintf(&w.log, "; issued %d, %s of %s", len(w.credentials), kind, s.identity)
	w.credentials = append(w.credentials, credential{stored: s, issued: *s, kind: kind, header: http.Header{header: {value}}})
	return &w.credentials[len(w.credentials)-1]
}

func (w *world) use(c credential) {
	if w.good(c) && w.now().After(c.usedAt) {
		c.usedAt = w.now()
	}
}

// present returns a client that holds a session cookie or an API token, and counts that as a use.
func (w *world) present(c credential) *nodetest.Client {
	w.use(c)
	client := w.node.Browser("")
	if c.kind != sessionCookie {
		client.Header, client.Jar = c.header, nil
	} else {
		client.Jar.SetCookies(w.node.Env().URL, (&http.Request{Header: c.header}).Cookies())
	}
	return client
}

// pickCredential returns one of the newest of some kinds, as old ones have mostly ended.
func (w *world) pickCredential(kinds ...string) (credential, bool) {
	return w.pickWhere(func(c credential) bool { return slices.Contains(kinds, c.kind) && !c.revoked() && !c.replaced() })
}

func (w *world) pickWhere(suits func(credential) bool) (credential, bool) {
	var numbers []int
	for i, c := range slices.Backward(w.credentials) {
		if suits(c) && len(numbers) < 6 {
			numbers = append(numbers, i)
		}
	}
	if len(numbers) == 0 {
		return credential{}, false
	}
	return w.credentials[pick(w, "credential", numbers...)], true
}

// expect fails unless something succeeded just when the model says that it can.
func (w *world) expect(what string, possible, succeeded bool, detail string) bool {
	w.t.Helper()
	if possible = possible && !w.failing; possible != succeeded {
		w.t.Fatalf("%s: possible: %t, but succeeded: %t: %s", what, possible, succeeded, detail)
	}
	return succeeded
}

// done is expect for a command.
func (w *world) done(what string, possible bool, err error) bool {
	w.t.Helper()
	return w.expect(what, possible, err == nil, fmt.Sprint(err))
}

// answered is expect for a request.
func (w *world) answered(what string, possible bool, reply *nodetest.Reply) bool {
	w.t.Helper()
	text := reply.Body[max(strings.Index(reply.Body, "<main"), 0):]
	return w.expect(what, possible, reply.Status == http.StatusOK, fmt.Sprint(reply.Status, " ", text))
}

// answeredAfterRecheck is answered for a request that waits for a recheck, and gets 503 if a provider that it asks is down.
func (w *world) answeredAfterRecheck(what string, c credential, possible bool, reply *nodetest.Reply) bool {
	w.t.Helper()
	if id := w.identities[c.identity]; reply.Status == http.StatusServiceUnavailable && id != nil &&
		(w.isDown(c.identity) || w.isDown(id.account)) {
		return false
	}
	return w.answered(what, possible, reply)
}

func (w *world) isDown(subject string) bool {
	return errors.Is(w.atIdP(subject).Err, core.ErrUnavailable)
}

// atIdP is what the IdP knows now, which no node may have heard yet.
func (w *world) atIdP(subject string) (known nodetest.Person) {
	provider, name, _ := strings.Cut(subject, ":")
	w.node.IdP(provider).Update(name, func(p *nodetest.Person) { known = *p })
	return known
}
