package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

const oneEnvironment = `
environments:
  prod:
    url: http://login.localhost:$PORT
    providers: {staff: {plugin: local}}
`

var readingCommands = []string{
	"db backup copy.db", "audit", "audit verify", "account list", "account show staff:carol",
	"session list", "token list", "user list",
}

func wantFailure(t *testing.T, f *rig.Foyer, command, text string) {
	t.Helper()
	if result := f.Try("", strings.Fields(command)...); result.Code != 1 || !strings.Contains(result.Stderr, text) {
		t.Errorf("foyer %s: %+v, want a failure with %q", command, result, text)
	}
}

func TestOnlyCommandsThatAddSomeoneCreateADatabase(t *testing.T) {
	t.Parallel()
	postgres := rig.NewDatabase(t)
	for _, storage := range []string{"", postgres.Config()} {
		f := rig.NewFoyer(t).Configure(storage + oneEnvironment)
		for _, command := range append([]string{"account disable staff:carol", "user remove carol"}, readingCommands...) {
			wantFailure(t, f, command, "there is no database")
		}
		f.Run("check")
		files, err := os.ReadDir(f.Dir)
		rig.Must(t, err)
		if len(files) != 1 || postgres.SQL("SELECT count(*) FROM pg_namespace WHERE nspname = 'foyer'") != "0" {
			t.Errorf("something was created: %v", files)
		}
		f.AddUser("carol")
		if listed := f.Run("user", "list"); !strings.Contains(listed, "staff:carol") {
			t.Errorf("listed %s", listed)
		}
	}
}

func TestReadingChangesNothingAndNeedsTheSecret(t *testing.T) {
	t.Parallel()
	f := rig.NewFoyer(t).Configure(oneEnvironment)
	f.AddUser("carol")
	before, secret := f.ReadFile("data/foyer.db"), f.ReadFile("data/secret")

	f.WriteFile("data/secret", rig.Secret)
	for _, command := range append([]string{"check"}, readingCommands...) {
		wantFailure(t, f, command, "the secret does not open this database")
	}
	rig.Must(t, os.Remove(filepath.Join(f.Dir, "data", "secret")))
	wantFailure(t, f, "check", "restore that file")

	const newEnvironment = `  new: {url: "http://new.localhost", providers: {staff: {plugin: local}}}`
	f.Configure(fmt.Sprintf("previous_secrets: [%q]", strings.TrimSpace(secret)) + oneEnvironment + newEnvironment)
	for _, command := range append([]string{"check"}, readingCommands...) {
		f.Run(append(strings.Fields(command), "--env=prod")...)
	}
	f.Run("account", "list", "--env=new")
	wantFailure(t, f, "audit verify --env=new", "no data for the environment new")
	if files, err := os.ReadDir(filepath.Join(f.Dir, "data")); len(files) != 1 || f.ReadFile("data/foyer.db") != before {
		t.Errorf("the data directory changed: %v, %v", files, err)
	}
}

func TestCheckFailsForADatabaseOutOfReachOnlyWhenOnline(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer silent.Close()
	db := rig.Database{URL: "postgres://foyer@" + silent.Addr().String() + "/foyer"}
	f := rig.NewFoyer(t).Configure(db.Config() + oneEnvironment)
	if output := f.Run("check"); !strings.Contains(output, "could not check that the secret opens") {
		t.Errorf("printed %s", output)
	}
	rig.Must(t, silent.Close())
	wantFailure(t, f, "check --online", "connection refused")
}

func TestARemovedEnvironmentsDataIsReportedUntilItIsDeleted(t *testing.T) {
	t.Parallel()
	f := rig.NewFoyer(t).Configure(oneEnvironment)
	f.AddUser("carol")
	wantFailure(t, f, "db delete-environment prod --yes", "is configured")
	f.Configure(rig.Edit(t, oneEnvironment, "prod:", "next:"))
	wantFailure(t, f, "db delete-environment prod", "nothing was deleted")
	wantFailure(t, f, "db delete-environment prdo --yes", "holds no environment")
	const advice = "foyer db delete-environment prod"
	if output := f.Run("check"); !strings.Contains(output, advice) || !strings.Contains(output, "accounts: 1") {
		t.Errorf("check printed %s", output)
	}
	if result := f.Try("prod\r\n", "db", "delete-environment", "prod"); result.Code != 0 || strings.Contains(f.Run("check"), advice) {
		t.Errorf("deleting: %+v", result)
	}
	if users := f.Configure(oneEnvironment).Run("user", "list", "--json"); users != "[]" {
		t.Errorf("a new environment of that name has %s", users)
	}
}
