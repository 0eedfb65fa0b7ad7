package factor_test

import (
	"bytes"
	"encoding/base32"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

const (
	asked   = "Confirm that it is you"
	account = nodetest.Base + "/account"
)

func newNode(t *testing.T, oldAndNew ...string) *nodetest.Node {
	t.Helper()
	t.Parallel()
	return nodetest.New(t, append([]string{"#env", nodetest.FactorsOn}, oldAndNew...)...)
}

// halfSignIn returns a browser that is asked for a factor, and the page that asks.
func halfSignIn(n *nodetest.Node, subject string) (*nodetest.Client, *nodetest.Reply) {
	n.T.Helper()
	provider, name, _ := strings.Cut(subject, ":")
	browser := n.Browser(name)
	page := browser.SignIn(provider).Want(200, asked)
	browser.Get(nodetest.API + "/me").Want(401)
	return browser, page
}

func enter(page *nodetest.Reply, code string) *nodetest.Reply {
	return page.Submit(`name="code"`, "code", code)
}

func withCode(n *nodetest.Node, subject, code string) *nodetest.Reply {
	n.T.Helper()
	_, page := halfSignIn(n, subject)
	return enter(page, code)
}

func TestASecretCountsOnlyOnceItIsConfirmed(t *testing.T) {
	n := newNode(t)
	alice, app := n.SignIn("staff:alice"), &nodetest.App{Site: n.Site}
	alice.Call("/account/factors/totp/confirm", `{"code": "123456"}`).Want(400, "expired")
	alice.Call("/account/factors/totp/begin", "").Want(200, "otpauth://totp/Foyer:alice?").Decode(app)
	alice.Call("/account/factors/totp/confirm", `{"code": "`+app.Code(2)+`"}`).Want(400, "wrong")
	n.SignIn("staff:alice").Call("/account/factors/totp/confirm", `{"code": "`+app.Code(0)+`"}`).Want(400)
	alice.Call("/account/factors/totp/confirm", `{"code": "`+app.Code(0)+`"}`).Want(200).Decode(app)
	if len(app.RecoveryCodes) != 10 {
		t.Errorf("got %q", app.RecoveryCodes)
	}
	withCode(n, "staff:alice", app.Code(0)).Want(401, "has been used")
	withCode(n, "staff:alice", app.Code(1)).Want(200, "Your account")
}

func TestACodeWorksOneStepEitherWayAndOnce(t *testing.T) {
	n := newNode(t)
	app := n.SignIn("corp:alice").AddTOTP()
	n.Wait(5 * time.Minute)
	for _, try := range []struct{ steps, status int }{{-2, 401}, {2, 401}, {-1, 200}, {-1, 401}, {1, 200}, {0, 401}, {1, 401}} {
		withCode(n, "corp:alice", app.Code(try.steps)).Want(try.status)
	}
}

func TestACodeMayBeTypedAsPeopleDo(t *testing.T) {
	n := newNode(t)
	app := n.SignIn("corp:alice").AddTOTP()
	n.Wait(time.Minute)
	for _, gap := range []string{" ", "\u00a0", "-", "\u200b"} {
		code := app.Next(n)
		withCode(n, "corp:alice", " "+code[:3]+gap+code[3:]+"\n").Want(200, "Your account")
	}
	withCode(n, "corp:alice", strings.ToUpper(strings.ReplaceAll(app.RecoveryCodes[0], "-", " "))).Want(200, "Your account")
	withCode(n, "corp:alice", strings.NewReplacer("o", "0", "l", "1").Replace(app.RecoveryCodes[1])).Want(200, "Your account")
	withCode(n, "corp:alice", " ").Want(400, "Enter a code")
}

func TestOfManyWhoRaceWithOneCodeOverTwoNodesOneWins(t *testing.T) {
	n := newNode(t, "logins_per_minute: 0", "logins_per_minute: 0, password_failures: 100")
	app := n.SignIn("corp:alice").AddTOTP()
	nodes := []*nodetest.Node{n, n.Start()}
	for _, code := range []string{app.Code(1), app.RecoveryCodes[0]} {
		var pages []*nodetest.Reply
		for i := range 8 {
			_, page := halfSignIn(nodes[i%2], "corp:alice")
			pages = append(pages, page)
		}
		var won atomic.Int32
		var racers sync.WaitGroup
		for _, page := range pages {
			racers.Go(func() {
				if enter(page, code).Status == 200 {
					won.Add(1)
				}
			})
		}
		if racers.Wait(); won.Load() != 1 {
			t.Errorf("%s worked %d times", code, won.Load())
		}
	}
}

func TestRecoveryCodesWorkOnceUntilTheyAreRenewed(t *testing.T) {
	n := newNode(t)
	alice := n.SignIn("corp:alice")
	app := alice.AddTOTP()
	old := slices.Clone(app.RecoveryCodes)
	withCode(n, "corp:alice", old[0]).Want(200, "9 left")
	withCode(n, "corp:alice", old[0]).Want(401)
	withCode(n, "corp:alice", n.SignIn("corp:bob").AddTOTP().RecoveryCodes[0]).Want(401)
	alice.Call("/account/factors/recovery/renew", "").Want(200).Decode(app)
	withCode(n, "corp:alice", old[1]).Want(401)
	withCode(n, "corp:alice", app.RecoveryCodes[1]).Want(200, "Your account")
	n.SignIn("corp:carol").Call("/account/factors/recovery/renew", "").Want(409)
}

func TestTheDatabaseHoldsNoSecretOfAFactor(t *testing.T) {
	n := newNode(t)
	app := n.SignIn("corp:alice").AddTOTP()
	raw, err := base32.StdEncoding.DecodeString(app.Secret)
	nodetest.Must(t, err)
	dump := n.Backup()
	for _, secret := range []string{app.Secret, string(raw), app.RecoveryCodes[0], strings.ReplaceAll(app.RecoveryCodes[0], "-", "")} {
		if bytes.Contains(dump, []byte(secret)) || strings.Contains(n.Log(), secret) {
			t.Errorf("found %q", secret)
		}
	}
	if !bytes.Contains(dump, []byte("Authenticator app")) {
		t.Error("the backup lacks the factor")
	}
}

func TestWrongCodesAreCountedForTheAccount(t *testing.T) {
	n := newNode(t, "logins_per_minute: 0", "logins_per_minute: 0, password_failures: 3")
	alice, other := n.SignIn("staff:alice"), n.Start()
	app := alice.AddTOTP()
	alice.Link("home", "alias").Want(200, "home:alias")
	passkey := alice.AddPasskey()
	// Each guess follows a right password, or comes by another identity, node or route.
	withCode(n, "staff:alice", "000000").Want(401)
	withCode(other, "home:alias", "000000").Want(401)
	alice.Call("/account/factors/verify", `{"code": "aaaaa-aaaaa-aaaaa-aaaaa"}`).Want(401)
	withCode(other, "staff:alice", app.Code(1)).Want(429)
	nodetest.Must(t, n.Operator().SetPassword(t.Context(), "staff", "alice", "another password"))
	withCode(n, "staff:alice", app.Code(1)).Want(429)

	_, page := halfSignIn(n, "staff:alice")
	passkey.Answer(page).Want(200, "Your account")
	n.Wait(16 * time.Minute)
	withCode(n, "staff:alice", app.Code(0)).Want(200, "Your account")
}

func TestADaysWrongCodesOutlastRightOnes(t *testing.T) {
	n := newNode(t, "logins_per_minute: 0", "logins_per_minute: 0, password_failures: 2")
	app := n.SignIn("corp:alice").AddTOTP()
	for range 9 {
		withCode(n, "corp:alice", "000000").Want(401)
		withCode(n, "corp:alice", app.Next(n)).Want(200)
	}
	withCode(n, "corp:alice", "000000").Want(401)
	n.Wait(time.Hour)
	withCode(n, "corp:alice", app.Code(0)).Want(429)
	n.Wait(23 * time.Hour)
	withCode(n, "corp:alice", app.Code(0)).Want(200)
}

func TestTheFifthWrongCodeEndsTheAttempt(t *testing.T) {
	n := newNode(t)
	app := n.SignIn("corp:alice").AddTOTP()
	_, page := halfSignIn(n, "corp:alice")
	for range 4 {
		enter(page, "000000").Want(401, `autocomplete="one-time-code"`, "autofocus")
	}
	enter(page, "000000").Want(403, "too many wrong answers")
	enter(page, app.Code(1)).Want(403)
	withCode(n, "corp:alice", app.Code(1)).Want(200)
}

func TestChangesNeedARecentSessionAndAreAudited(t *testing.T) {
	n := newNode(t)
	alice := n.SignIn("staff:alice")
	app := alice.AddTOTP()
	alice.Token().Call("/account/factors/totp/begin", "").Want(403, "cannot be changed with a token")
	n.Wait(11 * time.Minute)
	alice.Call("/account/factors/totp/begin", "").Want(403, "not_recent")
	alice.Call("/account/factors/recovery/renew", "").Want(403, "not_recent")
	again := alice.Open(account).Submit("factors/remove").Want(403, "Sign in again")
	if !strings.Contains(again.Body, "/login/staff?next=") {
		t.Errorf("no way to sign in again in %s", again.Body)
	}
	enter(alice.SignIn("staff"), app.Code(0)).Submit("factors/remove").Want(200, "Add one, and you are asked")
	// The recovery codes went with the last factor.
	n.SignIn("staff:alice")
	for _, action := range []string{"factor.added", "factor.codes_renewed", "factor.removed"} {
		if !slices.Contains(n.Actions(), action) {
			t.Errorf("no %s in %v", action, n.Actions())
		}
	}
}

func TestAnAdminSeesAndResetsFactors(t *testing.T) {
	n := newNode(t)
	n.IdP("corp").SetGroups("root", "admins")
	root, alice := n.SignIn("corp:root"), n.SignIn("staff:alice")
	app := alice.AddTOTP()
	root.Get(nodetest.API+"/admin/accounts").Want(200, `"factor_kinds":["totp"]`)
	alice.Call("/admin/accounts/factors/reset", `{"subject": "staff:alice"}`).Want(403)
	nodetest.Must(t, n.Operator().SetPassword(t.Context(), "staff", "alice", "another password"))
	withCode(n, "staff:alice", app.Code(1)).Want(200)
	alice, page := halfSignIn(n, "staff:alice")
	enter(page, app.RecoveryCodes[0]).Want(200)

	root.Open(nodetest.Base+"/admin/accounts/show?subject=staff:alice").Want(200, "Authenticator app").Submit("factors/reset").Want(200)
	alice.Get(nodetest.API + "/me").Want(401)
	n.SignIn("staff:alice")
}

func TestTurningFactorsOffKeepsThem(t *testing.T) {
	n := newNode(t)
	app := n.SignIn("corp:alice").AddTOTP()
	n.Reconfigure("totp: true", "totp: false")
	withCode(n, "corp:alice", app.Code(1)).Want(401, "Recovery code")
	withCode(n, "corp:alice", app.RecoveryCodes[0]).Want(200, "It no longer works here")
	n.Reconfigure("passkey: true", "passkey: false")
	n.SignIn("corp:alice").Call("/account/factors/totp/begin", "").Want(403, "not turned on")
	n.Reconfigure("totp: false", "totp: true")
	withCode(n, "corp:alice", app.Code(1)).Want(200, "Your account")
}
