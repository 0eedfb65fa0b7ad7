package account

import (
	"flag"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func newManager(t *testing.T) Manager {
	t.Helper()
	db, err := store.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "foyer.db"), store.Create)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	master, err := keys.NewMaster("a secret for this test")
	if err != nil {
		t.Fatal(err)
	}
	owner := live.NewSnapshots(db, master, nil, nil)
	_, err = owner.Apply(t.Context(), &config.Config{Environments: map[string]*config.Environment{"prod": {
		Name:      "prod",
		URL:       &url.URL{Scheme: "https", Host: "login.example.com"},
		Session:   config.Session{Recent: time.Hour},
		Providers: []*config.Provider{{ID: "corp", Linking: true}},
	}}})
	if err != nil {
		t.Fatal(err)
	}
	owner.Close()
	return Manager{Store: db, Env: owner.Current().Envs["prod"]}
}

// world runs operations on the database and on a map from identity to account.
type world struct {
	Manager
	model map[string]string
}

var subjects = []string{"corp:a", "corp:b", "corp:c", "corp:d", "corp:e", "corp:f"}

func pick(t *rapid.T, label string) string { return rapid.SampledFrom(subjects).Draw(t, label) }

// expect checks that an operation was refused, for a stated reason, unless it was possible.
func expect(t *rapid.T, err error, possible bool) bool {
	if (err == nil) != possible || err != nil && fault.Of(err).Status >= http.StatusInternalServerError {
		t.Fatalf("possible: %v, but got %v", possible, err)
	}
	return possible
}

func (w world) arrive(t *rapid.T, subject string, then func(store.Reader, Resolved) (Resolved, error)) error {
	asked, err := w.Store.Read(t.Context(), "prod").Timestamp()
	expect(t, err, true)
	return w.Store.ExclusiveTx(t.Context(), "prod", func(tx *store.ExclusiveTx) error {
		resolved, err := Resolve(tx.Reader, Answer{
			Provider: "corp", Identity: core.Identity{Subject: subject[len("corp:"):]}, Asked: asked,
		})
		if err == nil {
			resolved, err = then(tx.Reader, resolved)
		}
		if err != nil {
			return err
		}
		return resolved.Save(tx)
	})
}

func (w world) signIn(t *rapid.T) {
	subject := pick(t, "subject")
	expect(t, w.arrive(t, subject, func(_ store.Reader, a Resolved) (Resolved, error) {
		a.Account.LastSignInAt = time.Now()
		return a, nil
	}), true)
	if w.model[subject] == "" {
		w.model[subject] = subject
	}
}

func (w world) link(t *rapid.T) {
	subject, current := pick(t, "subject"), pick(t, "signed in as")
	err := w.arrive(t, subject, func(r store.Reader, a Resolved) (Resolved, error) {
		person, err := find(r, "subject", current)
		if err != nil {
			return a, err
		}
		caller := &credential.Caller{Env: w.Env, Principal: access.Principal{Person: person}}
		caller.Credential.CreatedAt = time.Now()
		return a.LinkedTo(r, caller)
	})
	if expect(t, err, w.model[subject] == "" && w.model[current] != "") {
		w.model[subject] = w.model[current]
	}
}

func (w world) unlink(t *rapid.T) {
	subject := pick(t, "subject")
	if expect(t, w.Unlink(t.Context(), subject), w.model[subject] != "" && w.model[subject] != subject) {
		delete(w.model, subject)
	}
}

func (w world) merge(t *rapid.T) {
	subject, other := pick(t, "subject"), pick(t, "into")
	from, into := w.model[subject], w.model[other]
	if expect(t, w.Merge(t.Context(), subject, other), from != "" && into != "" && from != into) {
		for identity, account := range w.model {
			if account == from {
				w.model[identity] = into
			}
		}
	}
}

func (w world) remove(t *rapid.T) {
	subject := pick(t, "subject")
	if expect(t, w.Remove(t.Context(), subject), w.model[subject] == subject) {
		maps.DeleteFunc(w.model, func(_, account string) bool { return account == subject })
	}
}

func (w world) check(t *rapid.T) {
	accounts, err := w.Accounts(t.Context(), Query{})
	expect(t, err, true)
	stored := map[string]string{}
	for _, account := range accounts.Items {
		detail, err := w.Show(t.Context(), account.Subject)
		expect(t, err, true)
		if !slices.ContainsFunc(detail.Identities, func(i identity.Identity) bool { return i.Subject == account.Subject }) {
			t.Fatalf("%s lacks its canonical identity", account.Subject)
		}
		for _, identity := range detail.Identities {
			if stored[identity.Subject] != "" {
				t.Fatalf("%s has two accounts", identity.Subject)
			}
			stored[identity.Subject] = identity.Account
		}
	}
	if !maps.Equal(stored, w.model) {
		t.Fatalf("stored %v, want %v", stored, w.model)
	}
	for identity, account := range stored {
		if stored[account] != account {
			t.Fatalf("%s is more than one hop from its account: %v", identity, stored)
		}
	}
}

func TestEachIdentityHasOneAccountOneHopAway(t *testing.T) {
	for name, value := range map[string]int{"rapid.seed": 1, "rapid.checks": 40} {
		if err := flag.Set(name, fmt.Sprint(value)); err != nil {
			t.Fatal(err)
		}
	}
	manager := newManager(t)
	rapid.Check(t, func(t *rapid.T) {
		for _, subject := range subjects {
			_ = manager.Remove(t.Context(), subject) // what the run before left; check would see a failure
		}
		w := world{Manager: manager, model: map[string]string{}}
		t.Repeat(map[string]func(*rapid.T){
			"sign in": w.signIn, "link": w.link, "unlink": w.unlink, "merge": w.merge, "remove": w.remove, "": w.check,
		})
	})
}
