package issuer_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// inbox is grafana's backchannel_logout_uri.
type inbox struct {
	mu     sync.Mutex
	tokens []string
	// status is the answer to give, if it is not zero.
	status int
}

func (b *inbox) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tokens = append(b.tokens, r.PostFormValue("logout_token"))
	if b.status != 0 {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(b.status)
	}
}

func (b *inbox) take() (tokens []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	tokens, b.tokens = b.tokens, nil
	return tokens
}

func (b *inbox) answer(status int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.status = status
}

func withInbox(t *testing.T, edits ...string) (*site, *inbox) {
	t.Helper()
	box := &inbox{}
	server := httptest.NewServer(box)
	t.Cleanup(server.Close)
	return newSite(t, append([]string{"#grafana-oidc", "backchannel_logout_uri: " + server.URL}, edits...)...), box
}

func (s *site) deliver() { deliver(s.Node) }

func deliver(n *nodetest.Node) {
	n.Issuer.DeliverLogouts(n.T.Context())
	n.Settle()
}

// sids delivers what is due, and returns the sessions that the messages name.
func (s *site) sids(box *inbox) (sids []string) {
	s.deliver()
	for _, token := range box.take() {
		sids = append(sids, s.read(token).SID)
	}
	return sids
}

func TestEndingASessionInAnyWayTellsItsClients(t *testing.T) {
	ctx := t.Context()
	for name, end := range map[string]func(*site, *nodetest.Client){
		"a logout":           func(_ *site, alice *nodetest.Client) { alice.Call("/logout", "") },
		"signing out of all": func(_ *site, alice *nodetest.Client) { alice.Call("/account/logins/revoke-all", "") },
		"revoking the app": func(_ *site, alice *nodetest.Client) {
			alice.Call("/account/connected-apps/revoke", `{"app": "grafana"}`)
		},
		"disabling":        func(s *site, _ *nodetest.Client) { nodetest.Must(s.t, s.Operator().Disable(ctx, "home:alice")) },
		"removing":         func(s *site, _ *nodetest.Client) { nodetest.Must(s.t, s.Operator().Remove(ctx, "home:alice")) },
		"unlinking":        func(s *site, _ *nodetest.Client) { nodetest.Must(s.t, s.Operator().Unlink(ctx, "corp:alice")) },
		"the IdP's logout": func(s *site, _ *nodetest.Client) { s.Browser("").Post(base+"/logout/corp", "id", "1", "sub", "alice") },
		"another identity": func(_ *site, alice *nodetest.Client) { alice.SignIn("home") },
		"a recheck": func(s *site, alice *nodetest.Client) {
			s.IdP("corp").Refuse("alice", core.Deniedf("the session is over"))
			s.Wait(16 * time.Minute)
			alice.Me()
			s.Settle()
		},
		"expiry": func(s *site, _ *nodetest.Client) {
			s.Wait(12 * time.Hour)
			_, err := s.Store.Sweep(ctx, s.Now())
			nodetest.Must(s.t, err)
		},
		"idling": func(s *site, _ *nodetest.Client) {
			s.Wait(2 * time.Hour)
			s.Maintain(ctx, false)
		},
		"a provider's stricter rule": func(s *site, _ *nodetest.Client) {
			s.Reconfigure("#corp", `allow: {groups: ["corp:admins"]}`)
			s.Maintain(ctx, false)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, box := withInbox(t, "#env", "session: {idle: 1h}")
			s.SignIn("home:alice").Link("corp", "alice").Want(http.StatusOK)
			alice := s.SignIn("corp:alice")
			s.gitea.SignIn(alice)
			s.grafana.SignIn(alice)
			sid := s.read(s.grafana.SignIn(alice, "scope", offline).IDToken).SID
			s.Maintain(ctx, false)
			equal(t, s.sids(box), nil)
			end(s, alice)
			equal(t, s.sids(box), []string{sid})
			s.Wait(time.Minute)
			equal(t, s.sids(box), nil)
		})
	}
}

func TestALogoutThatIsRolledBackTellsNobody(t *testing.T) {
	s, box := withInbox(t)
	s.grafana.SignIn(s.SignIn("corp:alice"))
	err := s.Store.ExclusiveTx(t.Context(), "prod", func(tx *store.ExclusiveTx) error {
		_, err := credential.EndAccess(tx, s.Env(), audit.System, credential.Subject{Account: "corp:alice"}, credential.SessionsRevoked)
		nodetest.Must(t, err)
		return context.Canceled
	})
	equal(t, err, context.Canceled)
	equal(t, s.sids(box), nil)
}

func TestSigningInAgainKeepsTheOtherClientsSignedIn(t *testing.T) {
	s, box := withInbox(t)
	alice := s.SignIn("corp:alice")
	tokens := s.grafana.SignIn(alice)
	sid := s.read(tokens.IDToken).SID
	s.Wait(time.Second)
	s.gitea.Answer(throughCorp(alice, alice.Open(s.gitea.URL("prompt", "login"))))
	equal(t, s.sids(box), nil)
	tokens = s.wantAlive(s.grafana, tokens)

	// The first hint still names this browser's session, and the grant ends with that.
	alice.Open(logoutURL("id_token_hint", tokens.IDToken)).Want(http.StatusOK, "You are signed out")
	equal(t, s.sids(box), []string{sid})
	s.wantDead(s.grafana, tokens)
}

func TestAHintOfAnotherSessionEndsNothingWithoutAQuestion(t *testing.T) {
	s, alice := withAlice(t)
	tokens, bob := s.grafana.SignIn(alice), s.SignIn("corp:bob")
	link := logoutURL("id_token_hint", tokens.IDToken, "post_logout_redirect_uri", "https://grafana.example/bye")
	equal(t, s.Browser("nobody").Open(link).URL.String(), "https://grafana.example/bye")
	question := bob.Open(link).Want(http.StatusOK, "Sign out?")
	equal(t, bob.Me().Subject, "corp:bob")
	equal(t, question.Submit("Sign out").URL.String(), "https://grafana.example/bye")
	s.wantAlive(s.grafana, tokens)

	// A form from the client's site comes without cookies, and must not pass for a logout.
	form := url.Values{"id_token_hint": {tokens.IDToken}}
	post(s.Browser("alice"), "/oauth/logout", form, "Sec-Fetch-Site", "cross-site").Want(http.StatusOK, "One moment")
	alice.Post(base+"/oauth/logout", "id_token_hint", tokens.IDToken).Want(http.StatusOK, "You are signed out")
	s.wantDead(s.grafana, tokens)
}

func TestAMessageIsRetriedWithBackOffByAnyNodeForAnHourAndFollowsNoRedirect(t *testing.T) {
	s, box := withInbox(t)
	signOut := func() {
		alice := s.SignIn("corp:alice")
		s.grafana.SignIn(alice)
		alice.Call("/logout", "").Want(http.StatusOK)
	}
	box.answer(http.StatusTemporaryRedirect)
	signOut()
	equal(t, box.take(), nil) // the logout itself sends nothing

	nodes := []*nodetest.Node{s.Node, s.Start()}
	var attempts []int
	for second, step := 0, 1; second < 4500; second += step {
		deliver(nodes[len(attempts)%2])
		for range box.take() {
			attempts = append(attempts, second)
		}
		if second == 16 {
			step = 16
		}
		s.MoveClock(time.Duration(step) * time.Second)
	}
	equal(t, attempts[:5], []int{0, 1, 3, 7, 15})
	if last := attempts[len(attempts)-1]; last < 3300 || last > 3620 || len(attempts) > 25 {
		t.Fatalf("attempts at %v", attempts)
	}
	s.Sync()
	equal(t, strings.Count(s.Log()+nodes[1].Log(), "answered 307; giving up"), 1)

	signOut()
	equal(t, len(s.sids(box)), 1)
	box.answer(http.StatusNoContent)
	s.Wait(time.Second)
	equal(t, len(s.sids(box)), 1)
	s.Wait(10 * time.Minute)
	equal(t, s.sids(box), nil)
	s.wantMetric(`foyer_backchannel_logouts_total{env="prod",outcome="delivered"} 1`)
}

func TestTwoNodesDeliverEachMessageOnce(t *testing.T) {
	s, box := withInbox(t)
	for range 20 {
		s.grafana.SignIn(s.SignIn("corp:alice"))
	}
	nodetest.Must(t, s.Operator().Disable(t.Context(), "corp:alice"))
	var nodes sync.WaitGroup
	for _, n := range []*nodetest.Node{s.Node, s.Start()} {
		nodes.Go(func() { deliver(n) })
	}
	nodes.Wait()
	sids := s.sids(box)
	equal(t, fmt.Sprint(len(sids), len(slices.Compact(slices.Sorted(slices.Values(sids))))), "20 20")
}

func TestAClientThatHangsDelaysNoOtherClientsMessage(t *testing.T) {
	release, arrived := make(chan struct{}), make(chan struct{}, 20)
	hanging := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		arrived <- struct{}{}
		<-release
	}))
	defer hanging.Close()
	s, box := withInbox(t, "ES256} #gitea", `ES256, backchannel_logout_uri: "`+hanging.URL+`"}`)
	for range 10 {
		s.gitea.SignIn(s.SignIn("corp:bob"))
	}
	nodetest.Must(t, s.Operator().Disable(t.Context(), "corp:bob"))
	var worker sync.WaitGroup
	worker.Go(s.deliver)
	defer worker.Wait()
	defer close(release)
	for range 8 {
		<-arrived
	}

	alice := s.SignIn("corp:alice")
	s.grafana.SignIn(alice)
	alice.Call("/logout", "").Want(http.StatusOK)
	equal(t, []int{len(s.sids(box)), len(arrived)}, []int{1, 0})
}
