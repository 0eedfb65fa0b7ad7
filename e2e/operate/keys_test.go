package operate

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestAfterALeakTheSecretAndTheKeysAreReplacedWhileServing(t *testing.T) {
	for _, database := range []string{"sqlite", "postgres"} {
		t.Run(database, func(t *testing.T) {
			s, storage := prepareSite(t), "secret: "+rig.Secret+"\n"
			if database == "postgres" {
				storage = rig.NewDatabase(t).Config()
			}
			configure := func(top string) {
				s.Configure(s.config("#top", top, "{dir: plugins}", "{}", "#providers", "staff: {plugin: local}"))
			}
			configure(storage)
			s.Start().AddUser("bob")
			alice := s.signIn("corp", "alice")
			alice.Fetch(s.wiki("/")).WantSubject("corp:alice")

			storage = rig.Edit(t, storage, rig.Secret, strings.Repeat("x", 32))
			configure(storage + fmt.Sprintf("previous_secrets: [%q]", rig.Secret))
			s.Upgrade()
			configure(storage)
			if said := s.Run("key", "rotate"); !regexp.MustCompile(`Root key 2 of prod(?s:.*)re-encrypted: [2-9]`).MatchString(said) {
				t.Errorf("it said %s", said)
			}
			rig.Eventually(t, "the app cookie is refused", func() bool { return alice.Fetch(s.wiki("/")).Status == 401 })
			alice.Header = nil // the stand-in IdP would no longer take her for alice
			alice.Open(s.wiki("/")).WantSubject("corp:alice")
			s.stranger().SignIn(s.login("/login/staff"), "bob", rig.Password).WantSubject("staff:bob")
			s.Run("audit", "verify")

			listed := s.Try("", "key", "list")
			if !regexp.MustCompile(`root +1 .*retired.*\nroot +2 .*current`).MatchString(listed.Stdout) || listed.Stderr != "" {
				t.Errorf("%+v", listed)
			}
			if refused := s.Try("", "key", "rotate", "--env", "none"); refused.Code != 2 || s.Try("", "key", "list") != listed {
				t.Errorf("with an unknown environment: %+v", refused)
			}
		})
	}
}
