package operate

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

var (
	withLate = []string{"#providers", "late: {plugin: late, config: $CORP}"}
	crashing = []byte("#!/bin/sh\necho out of order >&2\nexit 3\n")
)

func TestADroppedInBinaryGoesLive(t *testing.T) {
	for _, how := range []string{cp, mv} {
		t.Run(how, func(t *testing.T) {
			s := newSite(t, withLate...)
			s.stranger().Open(s.login("/login/late")).Want(503)
			s.signIn("corp", "alice")
			program, began := s.build(1), time.Now()
			s.install(how, "late", program)
			s.awaitSignIn("late")
			t.Logf("live after %v", time.Since(began))
		})
	}
}

func TestABadBinaryLeavesTheOldOneServingAndSaysWhy(t *testing.T) {
	s := newSite(t)
	pid, whole := s.pluginPID(), s.build(1)
	for why, program := range map[string][]byte{
		"incomplete":   whole[:len(whole)/2],
		"out of order": crashing,
		"version":      []byte("#!/bin/sh\necho '1|99|unix|/nowhere|grpc'\nexec sleep 30\n"),
	} {
		from := len(s.Output())
		s.install(cp, "oidc", program)
		rig.Eventually(t, "the log says "+why, func() bool {
			_, refusal, _ := strings.Cut(s.Output()[from:], "keeps serving")
			return strings.Contains(refusal, why)
		})
		s.signIn("corp", "alice")
		if !rig.Running(pid) {
			t.Fatalf("%s: the old process has ended", why)
		}
	}

	finish := s.holdSignIn()
	s.AwaitMore(t, fmt.Sprintf("%x", sha256.Sum256(whole)), func() { s.install(cp, "oidc", whole) })
	finish().Want(302)
	rig.Eventually(t, "the old process ends once it has drained", func() bool { return !rig.Running(pid) })
	s.signIn("corp", "alice")
}

func TestANewProviderWithABrokenBinaryDoesNotHoldUpAReload(t *testing.T) {
	for name, breakAndMend := range map[string]func(*site) func(){
		"missing": func(s *site) func() { return func() { s.install(mv, "late", s.build(1)) } },
		"crashing": func(s *site) func() {
			s.install(mv, "late", crashing)
			return func() { s.install(mv, "late", s.build(1)) }
		},
		"not pinned": func(s *site) func() {
			s.Run("plugin", "lock")
			s.install(mv, "late", s.build(1))
			return func() { s.Run("plugin", "lock") }
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			mallory, mend := s.signIn("corp", "mallory"), breakAndMend(s)
			// A provider that works is never traded for one that does not.
			s.AwaitMore(t, "the last good one stays", func() { s.Configure(s.config("plugin: oidc", "plugin: late")) })
			s.signIn("corp", "alice")

			s.Reconfigure(s.config(append(withLate, "signed_in: true", `subjects: ["late:alice"]`)...))
			mallory.Fetch(s.wiki("/")).Want(403)
			s.stranger().Open(s.login("/login/late")).Want(503)
			mend()
			s.awaitSignIn("late")
		})
	}
}

func TestAnIdPThatIsDownAtStartIsRetriedWhileOthersWork(t *testing.T) {
	s, down := prepareSite(t), rig.NewIdP(t)
	down.Set(rig.Behaviour{Intercept: func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusBadGateway)
		return true
	}})
	s.Configure(s.config("#providers", "late: {plugin: oidc, config: "+down.Config()+"}")).Start()
	marked := func() bool {
		return strings.Contains(strings.ToLower(s.stranger().Open(s.login("/login")).Want(200).Body), "unavailable")
	}
	if !marked() {
		t.Error("the chooser does not show the provider as unavailable")
	}
	s.stranger().Open(s.login("/login/late")).Want(503)
	s.signIn("corp", "alice")

	down.Set(rig.Behaviour{})
	rig.Eventually(t, "the chooser offers it", func() bool { return !marked() })
	s.signIn("late", "alice")
}

func TestAFrozenPluginIsReplacedWhileSignedInRequestsGoOn(t *testing.T) {
	s := newSite(t)
	alice, pid := s.signIn("corp", "alice"), s.pluginPID()
	rig.Freeze(t, pid)
	rig.Eventually(t, "the frozen process is ended", func() bool {
		alice.Fetch(s.wiki("/")).WantSubject("corp:alice")
		return !rig.Running(pid)
	})
	s.awaitSignIn("corp")
}

func TestANewProviderThatCrashesASharedProcessIsOnlyUnavailable(t *testing.T) {
	s := prepareSite(t)
	s.installFragile()
	const sound = "sound: {plugin: fragile}\n      "
	s.Configure(s.config("#providers", sound)).Start()
	s.Reconfigure(s.config("#providers", sound+"new: {plugin: fragile, config: {crash: true}}"))
	s.stranger().Open(s.login("/login/new")).Want(503)
	s.awaitSignIn("sound")
	s.Reconfigure(s.config("#providers", sound+"new: {plugin: fragile}"))
	s.signIn("new", "alice")
}
