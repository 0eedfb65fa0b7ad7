package modeltest

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/foyer-auth/foyer/core"
	credentials "github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/postgrestest"
)

// TestMain makes the run quick and repeatable. "make chaos" overrides these flags.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "8", "rapid.steps": "50", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func TestARunningNodeAFreshOneAndTheModelAgreeOnEveryCredential(t *testing.T) {
	for _, database := range []nodetest.Database{nodetest.SQLite, nodetest.Postgres} {
		t.Run(string(database), func(t *testing.T) {
			t.Parallel()
			if database == nodetest.Postgres {
				postgrestest.URL(t) // rapid would take a skip for a history to discard
			}
			rapid.Check(t, func(t *rapid.T) {
				w := newWorld(t, database)
				t.Repeat(map[string]func(*rapid.T){"step": func(*rapid.T) { w.step() }, "": func(*rapid.T) { w.check() }})
			})
		})
	}
}

var (
	providerIDs = []string{"corp", "home", "staff"}
	subjects    = []string{"corp:a", "staff:a", "home:a", "corp:b"}
)

// world is the nodes, the model, and every credential that has been issued.
type world struct {
	model
	t *rapid.T
	// node has run since the start, or its last restart. fresh started at the last check.
	node, fresh *nodetest.Node
	credentials []credential
	codes       []*code

	// answer is the latest to a sign-in, and usable whether it could start a session.
	answer nodetest.Answer
	usable bool
	// recheckedAt is when a provider was last asked again about each subject.
	recheckedAt map[string]time.Time
	// nested is set while steps run inside another's slow call or stalled write.
	nested bool
	// failing is set while no write succeeds.
	failing bool
}

func newWorld(t *rapid.T, database nodetest.Database) *world {
	w := &world{t: t, recheckedAt: map[string]time.Time{}, model: model{
		identities: map[string]*identity{}, accounts: map[string]*account{},
		latest: map[string]nodetest.Answer{}, voidedAt: map[string]time.Time{},
		settings: settings{lifetime: 12 * time.Hour, confirmWithin: 720 * time.Hour, wikiPort: 8001, providers: map[string]providerSettings{
			"corp": {authority: "one", silent: rapid.Bool().Draw(t, "silent")}, "home": {authority: "one"}, "staff": {authority: "one"},
		}},
	}}
	w.node = nodetest.NewOn(t, database, nodetest.Config, w.yaml())
	w.fresh, w.now = w.node.Start(), w.node.Now
	for _, id := range providerIDs {
		w.node.IdP(id).OnAnswer = w.onAnswer
		w.node.IdP(id).SetGroups("a", "members")
		w.node.IdP(id).SetGroups("b", "members")
	}
	// Start with something to lose.
	for _, subject := range []string{"corp:a", "staff:a"} {
		w.signInAs(subject)
		w.makeTokenWith(w.credentials[len(w.credentials)-1], false)
	}
	w.linkTo(w.credentials[pick(w, "linked to", 0, 2)], "home:a")
	w.signInAs("home:a")
	for i, session := range []credential{w.credentials[0], w.credentials[2], w.credentials[len(w.credentials)-1]} {
		w.redeem(w.approveIn(session, i != 0, false))
	}
	return w
}

func (s settings) yaml() string {
	var providers strings.Builder
	for _, id := range providerIDs {
		p, plugin, allow := s.providers[id], "redirect", "{signed_in: true}"
		if id == "staff" {
			plugin = "password"
		} else if p.silent {
			plugin = "silent"
		}
		if p.membersOnly {
			allow = "{groups: [" + id + ":members]}"
		}
		if p.needsFactor {
			allow += ", second_factor: required"
		}
		if !p.missing {
			fmt.Fprintf(&providers, "      %s: {plugin: %s, linking: %t, allow: %s, config: {authority: %s, edits: %d}}\n",
				id, plugin, !p.noLinking, allow, p.authority, p.edits)
		}
	}
	// The app "near" is on Foyer's host name, so the session cookie itself opens it.
	return fmt.Sprintf(`
limits: {logins_per_minute: 0, password_failures: 0}
environments:
  prod:
    url: http://login.localhost
    session: {lifetime: %s, idle: %s}
    tokens: {confirm_within: %s}
    factors: {passkey: true}
    apps:
      wiki: {url: "%s", upstream: "builtin:whoami", allow: {signed_in: true}}
      near: {url: "http://login.localhost:81", upstream: "builtin:whoami", share_host: true, %s}
      other: {allow: {signed_in: true}, oidc: {device: true}}
    providers:
      unused: {plugin: minimal, config: {authority: one}}
%s`, s.lifetime, s.idle, s.confirmWithin, s.wikiURL(), s.clientYAML(), &providers)
}

func (s settings) wikiURL() string { return fmt.Sprint("http://wiki.localhost:", s.wikiPort) }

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
	case a.AfterEdit && id != nil && w.changesNothing(id, a):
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
	return a.Err == nil && id.generation == a.Identity.Generation && id.member == (len(a.Identity.Groups) > 0) &&
		id.authority == a.Identity.Authority
}

// tick gives each event a time of its own.
func (w *world) tick() { w.node.MoveClock(time.Millisecond) }

func (w *world) check() {
	w.node.Sync()
	nodetest.Must(w.t, w.fresh.Close())
	w.fresh = w.node.Start()
	for i, c := range w.credentials {
		want := "refused"
		if w.good(c) {
			id := w.identities[c.identity]
			want = fmt.Sprint(id.account, " member: ", id.member, " factor: ", c.proved())
		}
		if running, fresh := w.ask(w.node, c), w.ask(w.fresh, c); running != want || fresh != want {
			w.t.Fatalf("credential %d, the %s of %s: the model says %q, the running node %q, and a fresh node %q",
				i, c.kind, c.identity, want, running, fresh)
		}
	}
}

// ask presents a credential to an app as an open stream does, which is no use of it.
func (w *world) ask(n *nodetest.Node, c credential) string {
	app := "near"
	if c.wikiPort != 0 {
		app = "wiki"
	}
	caller, err := n.Credentials.ForApp(w.t.Context(), n.Env().App(app), c.header, w.now(), false)
	if c.kind == refreshToken {
		if caller, _, err = credentials.LoadRefreshToken(n.Store.Read(w.t.Context(), "prod"), n.Env(), c.grant.refresh); err == nil {
			err = caller.Check(w.now())
		}
	}
	switch {
	case errors.Is(err, fault.ErrNotSignedIn):
		return "refused"
	case err != nil:
		return err.Error()
	}
	return fmt.Sprint(caller.Account.Subject, " member: ", len(caller.Identity.Groups) > 0, " factor: ", caller.FactorAt != 0)
}

func (w *world) issue(s *stored, kind, header, value string) *credential {
	w.credentials = append(w.credentials, credential{stored: s, issued: *s, kind: kind, header: http.Header{header: {value}}})
	return &w.credentials[len(w.credentials)-1]
}

// present returns a client that holds a credential, and counts that as a use.
func (w *world) present(c credential) *nodetest.Client {
	if w.good(c) && w.now().After(c.usedAt) {
		c.usedAt = w.now()
	}
	client := w.node.Browser("")
	if c.isToken {
		client.Header, client.Jar = c.header, nil
	} else {
		client.Jar.SetCookies(w.node.Env().URL, (&http.Request{Header: c.header}).Cookies())
	}
	return client
}

// pickCredential returns one of the newest of some kinds, as old ones have mostly ended.
func (w *world) pickCredential(kinds ...string) (credential, bool) {
	var numbers []int
	for i, c := range slices.Backward(w.credentials) {
		if slices.Contains(kinds, c.kind) && !c.revoked() && !c.replaced() && len(numbers) < 6 {
			numbers = append(numbers, i)
		}
	}
	if len(numbers) == 0 {
		return credential{}, false
	}
	return w.credentials[pick(w, "credential", numbers...)], true
}

func pick[T any](w *world, label string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(w.t, label)
}

// expect fails unless something succeeded just when the model says that it can.
func (w *world) expect(what string, possible, succeeded bool, detail any) bool {
	if possible = possible && !w.failing; possible != succeeded {
		w.t.Fatalf("%s: possible: %t, but succeeded: %t: %v", what, possible, succeeded, detail)
	}
	return succeeded
}
