package rotation_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/rotation"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	toolSecret   = "a-secret-of-the-tool-0123456789abcdef"
	toolCallback = "http://tool.localhost/cb"
	toolApp      = `tool: {allow: {signed_in: true}, oidc: {client_secret: ` + toolSecret + `, redirect_uris: ["` + toolCallback + `"]}}`
)

func rootOf(n *nodetest.Node) rotation.Root {
	own, _ := rotation.RootsOf(n.Store, n.Live, n.Env())
	return own
}

// rotate acts as the command does, in a process of its own. It leaves the resealing to the caller.
func rotate(t *testing.T, site *nodetest.Site) rotation.Root {
	root := rootOf(site.Start())
	nodetest.Must(t, root.Rotate(t.Context(), audit.System))
	return root
}

func wantTally(t *testing.T, scan func(context.Context) (rotation.Tally, error), retired int) {
	t.Helper()
	if tally, err := scan(t.Context()); err != nil || tally != (rotation.Tally{Retired: retired}) {
		t.Fatalf("got %+v, %v; want %d under a retired key", tally, err, retired)
	}
}

func wantStored(t *testing.T, n *nodetest.Node, key string) {
	t.Helper()
	if value, _, err := n.Storage("staff").Get(t.Context(), key); err != nil || string(value) != key {
		t.Fatalf("%s holds %q: %v", key, value, err)
	}
}

func put(t *testing.T, n *nodetest.Node, key string) {
	nodetest.Must(t, n.Storage("staff").Put(t.Context(), key, []byte(key), 0))
}

func verify(t *testing.T, n *nodetest.Node) error {
	_, err := audit.Verify(t.Context(), n.Store, n.Env())
	return err
}

func TestPeopleStaySignedInAndWhatTheOldKeySignedEnds(t *testing.T) {
	n := nodetest.New(t, "#apps", toolApp)
	tool := nodetest.OpenIDClient{Node: n, ID: "tool", Secret: toolSecret, RedirectURI: toolCallback}
	alice := n.SignIn("corp:alice")
	alice.Open(nodetest.Wiki).Want(http.StatusOK)
	var grant struct {
		JWT string `json:"access_token"`
	}
	alice.Call("/token", `{"app": "wiki"}`).Want(http.StatusOK).Decode(&grant)
	program, tokens, code, csrf := alice.Token(), tool.SignIn(alice), tool.Code(alice), alice.Me().CSRFToken
	keyIDs := func() (ids []string) {
		for _, path := range []string{"/.well-known/jwks.json", "/oauth/jwks"} {
			var set keys.KeySet
			alice.Get(nodetest.Base + path).Want(http.StatusOK).Decode(&set)
			for _, key := range set.Keys {
				ids = append(ids, `"`+key.ID+`"`)
			}
		}
		return ids
	}
	wantSigned := func(status int) {
		t.Helper()
		alice.Get(nodetest.Wiki).Want(status)
		n.Program(grant.JWT).Get(nodetest.Wiki).Want(status)
		n.Userinfo(tokens.AccessToken).Want(status)
	}
	wantSigned(http.StatusOK)
	formerIDs, revision := keyIDs(), n.Env().Provider("corp").Revision

	rotate(t, n.Site)
	n.Sync()
	wantSigned(http.StatusUnauthorized)
	tool.Redeem(code).Want(http.StatusBadRequest, "invalid_grant")
	alice.Do(http.MethodPost, nodetest.API+"/token", "{}", "Content-Type", "application/json", "X-CSRF-Token", csrf).
		Want(http.StatusForbidden)
	for _, id := range formerIDs {
		if strings.Contains(fmt.Sprint(keyIDs()), id) {
			t.Errorf("the key %s is still published", id)
		}
	}

	n.IdP("corp").SetOutage(nodetest.ErrInjected) // so that nobody can sign in again unnoticed
	for _, node := range []*nodetest.Node{n, n.Start()} {
		alice.At(node).Open(nodetest.Wiki).Want(http.StatusOK, "corp:alice")
		program.At(node).Get(nodetest.Wiki).Want(http.StatusOK)
		tokens = tool.At(node).Refresh(tokens.RefreshToken).Tokens()
		node.Userinfo(tokens.AccessToken).Want(http.StatusOK)
		if node.Env().Provider("corp").Revision != revision {
			t.Error("the provider counts as edited")
		}
	}
}

func TestAnotherEnvironmentIsLeftAlone(t *testing.T) {
	n := nodetest.New(t, "#envs", "test: {url: 'http://test.localhost'}")
	rotate(t, n.Site)
	if versions := n.Restart().Live.Current().Envs["test"].Keys.Versions(); len(versions) != 1 {
		t.Errorf("it has had %d keys", len(versions))
	}
}

func TestStoredDataIsSealedAnewAndSurvivesAnInterruptionAtAnyWrite(t *testing.T) {
	n := nodetest.New(t, "#env", "factors: {totp: true}")
	const values = 450
	for i := range values {
		put(t, n, fmt.Sprint(i))
	}
	alice := n.SignIn("staff:alice")
	var setup struct{ Secret string }
	code := func() string {
		code, err := totp.GenerateCode(setup.Secret, n.Now())
		nodetest.Must(t, err)
		return code
	}
	alice.Call("/account/factors/totp/begin", "").Want(http.StatusOK).Decode(&setup)
	alice.Call("/account/factors/totp/confirm", `{"code": "`+code()+`"}`).Want(http.StatusOK)
	n.SignIn("staff:bob").Call("/account/factors/totp/begin", "").Want(http.StatusOK)
	leaked := n.Env().Keys.ForEvent(0)

	for allowed, done := 0, false; !done; allowed++ {
		command, writes := n.Start(), 0
		command.Intercept(func(ctx context.Context, isWrite bool, run func() error) error {
			if isWrite {
				writes++
			}
			if writes > allowed {
				return nodetest.FailAll(ctx, isWrite, run)
			}
			return run()
		})
		err := rootOf(command).Rotate(t.Context(), audit.System)
		if err == nil {
			_, err = rootOf(command).Reseal(t.Context())
		}
		done = err == nil

		n.Wait(30 * time.Second)
		wantStored(t, n, "0")
		wantStored(t, n, "99")
		n.Browser("alice").SignIn("staff").Submit(`name="code"`, "code", code()).Want(http.StatusOK, "Your account")
		nodetest.Must(t, verify(t, n))
		if allowed == 1 {
			wantTally(t, rootOf(n).Count, values+5) // with three sessions, a factor and the setup of one
		}
	}
	wantTally(t, rootOf(n).Count, 0)
	sealed, err := n.Store.Read(t.Context(), "prod").Entry(store.ProviderSpace.Of("staff"), "0")
	if _, refusal := leaked.Open(keys.Storage, "provider:staff/0", sealed); err != nil || refusal == nil {
		t.Errorf("the leaked key opens stored data, or that is gone: %v", err)
	}
}

func TestANodeThatHasNotHeardLosesNothing(t *testing.T) {
	reader := nodetest.New(t)
	writer, appender := reader.Start(), reader.Start()
	put(t, reader, "before")
	root := rotate(t, reader.Site)
	wantTally(t, root.Reseal, 1)

	wantStored(t, reader, "before")
	put(t, writer, "late")
	wantStored(t, reader.Start(), "late")
	wantTally(t, root.Reseal, 1)
	nodetest.Must(t, appender.Store.ExclusiveTx(t.Context(), "prod", func(tx *store.ExclusiveTx) error {
		return audit.Append(tx, appender.Env(), audit.System, audit.Event{Action: audit.SignIn})
	}))
	nodetest.Must(t, verify(t, reader))
	nodetest.Must(t, verify(t, writer))
}

func TestResealingKeepsAValueThatIsWrittenMeanwhile(t *testing.T) {
	n := nodetest.New(t)
	nodetest.Must(t, n.Storage("staff").Put(t.Context(), "key", []byte("former"), 0))
	rotate(t, n.Site)
	n.Sync()
	n.BeforeNextWrite(func() { put(t, n, "key") })
	wantTally(t, rootOf(n).Reseal, 1)
	wantStored(t, n, "key")
}

func TestTheRetiredKeyCannotExtendOrCutBackTheAuditLog(t *testing.T) {
	n := nodetest.New(t)
	n.SignIn("corp:alice")
	forger := *n.Env()
	forger.Keys = forger.Keys.ForEvent(0)
	rotate(t, n.Site)
	n.Sync()
	nodetest.Must(t, verify(t, n))

	nodetest.Must(t, n.Store.ExclusiveTx(t.Context(), "prod", func(tx *store.ExclusiveTx) error {
		return audit.Append(tx, &forger, audit.System, audit.Event{Action: audit.SignIn})
	}))
	if err := verify(t, n); err == nil || !strings.Contains(err.Error(), "was edited") {
		t.Errorf("with a forged event: %v", err)
	}
	nodetest.Must(t, n.Store.ExclusiveTx(t.Context(), "prod", func(tx *store.ExclusiveTx) error {
		if err := tx.DeleteEventsThrough(1000); err != nil {
			return err
		}
		return audit.Append(tx, &forger, audit.System, audit.Event{Action: audit.SignIn})
	}))
	if err := verify(t, n); err == nil || !strings.Contains(err.Error(), "is missing") {
		t.Errorf("with a log that ends before the rotation: %v", err)
	}
}

func TestANodeWithoutTheNewSecretStopsOnlyAtARotation(t *testing.T) {
	former, next := strings.Repeat("a", 32), strings.Repeat("b", 32)
	n := nodetest.New(t, "#top", "secret: "+former)
	n.Edit("secret: "+former, "secret: "+next+"\nprevious_secrets: ["+former+"]")
	n.Start()
	alice := n.SignIn("corp:alice")
	alice.Open(nodetest.Wiki).Want(http.StatusOK)

	rotate(t, n.Site)
	n.Wait(time.Minute)
	alice.Get(nodetest.Wiki).Want(http.StatusServiceUnavailable)
	if !strings.Contains(n.Log(), "rotated with a different secret") {
		t.Errorf("the log does not say why:\n%s", n.Log())
	}
	alice.At(n.Restart()).Open(nodetest.Wiki).Want(http.StatusOK)
}
