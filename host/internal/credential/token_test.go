package credential_test

import (
	"runtime"
	"slices"
	"testing"
	"time"
	"weak"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

func createToken(client *nodetest.Client, fields string) *nodetest.Reply {
	return client.Call("/account/tokens/create", `{"name": "test", `+fields+`}`)
}

func programWith(n *nodetest.Node, created *nodetest.Reply) *nodetest.Client {
	var made account.NewToken
	created.Want(200).Decode(&made)
	return n.Program(made.Secret)
}

func TestATokenOpensOnlyWhatItsScopesName(t *testing.T) {
	n := nodetest.New(t)
	alice := n.SignIn("corp:alice")
	forWiki := programWith(n, createToken(alice, `"scopes": ["app:wiki"]`))
	forSelf := programWith(n, createToken(alice, `"scopes": ["foyer:self"]`))
	forWiki.Get(nodetest.Wiki).Want(200)
	forWiki.Get(nodetest.API + "/account").Want(403)
	forSelf.Get(nodetest.Wiki).Want(403, "app:wiki")
	forSelf.Get(nodetest.API + "/account").Want(200)
}

func TestABadTokenRequestNamesItsFault(t *testing.T) {
	alice := nodetest.New(t).SignIn("corp:alice")
	createToken(alice, `"scopes": []`).Want(400, "between 1 and 50")
	createToken(alice, `"scopes": ["read"]`).Want(400, "resource:verb")
	createToken(alice, `"scopes": ["app:mail"]`).Want(400, "no app named")
	createToken(alice, `"scopes": ["*"], "expires_in": "soon"`).Want(400, `"field":"expires_in"`)
	createToken(alice, `"scopes": ["*"], "service": true`).Want(403, "Only an operator")
}

func TestATokensChildIsNoStrongerAndLivesNoLonger(t *testing.T) {
	n := nodetest.New(t)
	parent := programWith(n, createToken(n.SignIn("corp:alice"), `"scopes": ["foyer:self", "app:wiki"], "expires_in": "1h"`))
	createToken(parent, `"scopes": ["*"]`).Want(403)
	child := programWith(n, createToken(parent, `"scopes": ["app:wiki"], "expires_in": "never"`))
	n.Wait(59 * time.Minute)
	child.Get(nodetest.Wiki).Want(200)
	n.Wait(time.Minute)
	child.Get(nodetest.Wiki).Want(401)
}

func TestOnlyAServiceTokenOutlastsItsIdentitysConfirmation(t *testing.T) {
	n := nodetest.New(t, "plugin: redirect", "plugin: minimal")
	personal, service := n.SignIn("corp:alice").Token(), n.ServiceToken("corp:alice")
	n.Wait(31 * 24 * time.Hour)
	personal.Get(nodetest.Wiki).Want(401)
	service.Get(nodetest.Wiki).Want(200)
	n.SignIn("corp:alice")
	personal.Get(nodetest.Wiki).Want(200)
}

func accessJWT(browser *nodetest.Client) string {
	var grant struct {
		Token string `json:"access_token"`
	}
	browser.Call("/token", `{"app": "wiki"}`).Want(200).Decode(&grant)
	return grant.Token
}

func TestAnAccessJWTOpensItsOwnAppUntilItOrItsSessionEnds(t *testing.T) {
	n := nodetest.New(t, "#apps", `mail: {url: "http://mail.localhost", upstream: "builtin:whoami", allow: {signed_in: true}}`)
	alice := n.SignIn("corp:alice")
	program := n.Program(accessJWT(alice))
	program.Get(nodetest.Wiki).Want(200, "corp:alice")
	program.Get("http://mail.localhost").Want(401)
	program.Get(nodetest.API + "/me").Want(401)
	n.Wait(5 * time.Minute)
	program.Get(nodetest.Wiki).Want(401)

	program = n.Program(accessJWT(alice))
	program.Get(nodetest.Wiki).Want(200)
	alice.Call("/logout", "").Want(200)
	program.Get(nodetest.Wiki).Want(401)
}

func TestASigningKeyIsPublishedBeforeAndAfterItsUse(t *testing.T) {
	n := nodetest.New(t, "#env", "tokens: {key_rotation: 1h}")
	published := func() (set keys.KeySet) {
		n.Browser("app").Get(nodetest.Base + "/.well-known/jwks.json").Want(200).Decode(&set)
		return set
	}
	before := published()
	n.Wait(time.Hour)
	after := published()
	if !slices.Equal(before.Keys[1:], after.Keys[:2]) || after.Keys[2] == before.Keys[2] {
		t.Errorf("before: %v\nafter: %v", before, after)
	}
}

func TestASessionEndsWhenIdleAndAtItsLifetime(t *testing.T) {
	n := nodetest.New(t, "#env", "session: {idle: 1h, lifetime: 2h}")
	busy, idle := n.SignIn("corp:alice"), n.SignIn("corp:bob")
	for range 2 {
		n.Wait(50 * time.Minute)
		busy.Get(nodetest.API + "/me").Want(200)
	}
	idle.Get(nodetest.API + "/me").Want(401)
	n.Wait(20 * time.Minute)
	busy.Get(nodetest.API + "/me").Want(401)
}

func TestCachedCredentialsKeepNoOldConfigurationInMemory(t *testing.T) {
	n := nodetest.New(t, "#env", "branding: {title: Edit0}")
	expired := n.SignIn("corp:alice")
	expired.Open(nodetest.Wiki).Want(200)
	n.Wait(13 * time.Hour)
	good := n.SignIn("corp:bob")
	good.Open(nodetest.Wiki).Want(200)
	n.Sync()
	old := weak.Make(n.Env())
	n.Reconfigure("Edit0", "Edit1")
	n.Settle()
	for deadline := time.Now().Add(20 * time.Second); old.Value() != nil; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("the old configuration is still reachable")
		}
	}
	n.Intercept(nodetest.FailAll)
	good.Get(nodetest.Wiki).Want(200) // so it is still cached
}

func TestTheCacheIsReadAgainAfterTheClockStepsBack(t *testing.T) {
	n := nodetest.New(t)
	token := n.SignIn("corp:alice").Token()
	token.Get(nodetest.Wiki).Want(200)
	n.Sync()
	n.Wait(-time.Hour)
	n.Intercept(nodetest.FailAll)
	token.Get(nodetest.Wiki).Want(503)
}
