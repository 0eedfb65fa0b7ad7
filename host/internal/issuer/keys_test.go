package issuer_test

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

func TestAKeyIsPublishedBeforeItSignsAndAfter(t *testing.T) {
	s, alice := withAlice(t, "signing: ES256\n          #grafana-oidc", "", "#env", "tokens: {key_rotation: 1h}")
	s.Wait(time.Hour - time.Duration(s.Now().UnixNano())%time.Hour - time.Second) // the last second of a period
	verifies := func(set keys.KeySet, token, client string) bool {
		_, err := s.verify(set, token, client)
		return err == nil
	}
	early := s.keys()
	old := map[string]string{"grafana": s.grafana.SignIn(alice).IDToken, "gitea": s.gitea.SignIn(alice).IDToken}
	s.Wait(time.Second)
	for _, client := range []nodetest.OpenIDClient{s.grafana, s.gitea} {
		fresh := client.SignIn(alice).IDToken
		equal(t, fresh[:80] == old[client.ID][:80], false) // the header, with the key's id
		equal(t, verifies(early, fresh, client.ID), true)
		equal(t, verifies(s.keys(), old[client.ID], client.ID), true)
	}
	equal(t, len(s.keys().Keys), 6)

	s.Wait(time.Hour)
	later := s.keys()
	s.MoveClock(-time.Hour) // so that only the key can be at fault
	equal(t, []any{len(later.Keys), verifies(later, old["grafana"], "grafana")}, []any{6, false})
}

func TestNodesAgreeOnKeysThatOutlastARestartAndAnEditOfTheRotation(t *testing.T) {
	s, alice := withAlice(t)
	other := s.Start()
	var sets [2]string
	var nodes sync.WaitGroup
	for i, n := range []*nodetest.Node{s.Node, other} {
		nodes.Go(func() { sets[i] = n.Browser("").Get(base + "/oauth/jwks").Body })
	}
	nodes.Wait()
	equal(t, sets[0], sets[1])
	equal(t, other.Restart().Browser("").Get(base+"/oauth/jwks").Want(http.StatusOK).Body, sets[0])

	token := s.grafana.SignIn(alice).IDToken
	s.Reconfigure("#env", "tokens: {key_rotation: 7d}")
	_, err := s.verify(s.keys(), token, "grafana")
	nodetest.Must(t, err)
}

func TestTheAccessJWTAndItsKeysAreAsTheyWereWithoutClients(t *testing.T) {
	n := nodetest.New(t)
	alice := n.SignIn("corp:alice")
	var made struct {
		Token string `json:"access_token"`
	}
	alice.Call("/token", "").Want(http.StatusOK).Decode(&made)
	before := alice.Get(base + "/.well-known/jwks.json").Body

	n.Reconfigure("#apps", clients)
	equal(t, alice.Get(base+"/.well-known/jwks.json").Body, before)
	n.Program(made.Token).Get(nodetest.Wiki).Want(http.StatusOK)
	alice.Call("/token", "").Want(http.StatusOK) // the wiki is still the only app to name
	wantRefused(n.Userinfo(made.Token), "invalid_token")
	alice.Open(logoutURL("id_token_hint", made.Token)).Want(http.StatusBadRequest)
}
