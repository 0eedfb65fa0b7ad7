package cli

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

const firstAdmin = "admin"

func initCommand(g *globalFlags) *cobra.Command {
	cmd := &cobra.Command{Use: "init", Short: "Write foyer.yaml and create the first admin, overwriting nothing", Args: cobra.NoArgs}
	address := cmd.Flags().String("url", defaultURL, "the `URL` at which people sign in; with https, Foyer gets its own certificates")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		start, err := newStarter(*address)
		if err != nil {
			return usageError{err}
		}
		if g.configFile == "" {
			g.configFile = localConfigPath()
		}
		written, err := writeStarter(cmd, g.configFile, start)
		if err == nil && !written && cmd.Flags().Changed("url") {
			err = g.checkHasURL(start.URL.String())
		}
		if err == nil {
			err = g.withUsers(store.Create, createFirstAdmin)(cmd, args)
		}
		if err == nil && written {
			start.printNextSteps(cmd, g.configFile)
		}
		return err
	}
	return cmd
}

// checkHasURL keeps --url from being ignored because the configuration exists.
func (g *globalFlags) checkHasURL(url string) error {
	cfg, err := g.load()
	if err != nil {
		return err
	}
	for _, env := range cfg.Environments {
		if env.URL.String() == url {
			return nil
		}
	}
	return fmt.Errorf("%s exists, and is not for %s; edit it, or name a new file with --config", g.configFile, url)
}

// localConfigPath names the configuration in the working directory, whether or not it exists yet.
func localConfigPath() string {
	for _, name := range []string{"foyer.yaml", "foyer.yml", "foyer.toml", "foyer.json"} {
		if _, err := os.Lstat(name); err == nil {
			return name
		}
	}
	return "foyer.yaml"
}

func writeStarter(cmd *cobra.Command, path string, start starter) (written bool, err error) {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	if ext := filepath.Ext(path); ext != ".yaml" && ext != ".yml" {
		return false, usageError{errors.New("init writes YAML, so the file's name must end in .yaml")}
	}
	content, err := start.render()
	if err != nil {
		return false, err
	}
	if err := os.MkdirAll(filepath.Join(filepath.Dir(path), "plugins"), 0o750); err != nil {
		return false, err
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return false, err
	}
	_, err = file.Write(content)
	return true, printOnSuccess(cmd, errors.Join(err, file.Close()), "Wrote %s.", path)
}

func createFirstAdmin(cmd *cobra.Command, manager users.Manager, _ []string) error {
	ctx := cmd.Context()
	accounts, err := manager.Accounts(ctx, account.Query{Limit: 1})
	if err != nil || len(accounts.Items) > 0 {
		return printOnSuccess(cmd, err, "Already set up. If you are locked out, run: foyer user passwd NAME")
	}
	listed, err := manager.Users(ctx, "")
	if refusal, ok := errors.AsType[*fault.Error](err); ok {
		return printOnSuccess(cmd, nil, "No admin was created. %s", refusal.Message)
	}
	if err != nil || len(listed) > 0 {
		return printOnSuccess(cmd, err, "No admin was created, since there are users already.")
	}

	password := strings.ToLower(rand.Text())
	admin, err := manager.AddUser(ctx, "", users.User{Username: firstAdmin, Name: "Administrator"}, password)
	if err != nil {
		return err
	}
	printLine(cmd, "Created the first admin. The password is shown only this once.\n\n  username: %s\n  password: %s\n",
		firstAdmin, password)
	if manager.Env.Roles[firstAdmin] == nil {
		printNote(cmd, "There is no role named admin to grant. Add one, then: foyer account grant %s admin", admin.Subject)
		return nil
	}
	if err := manager.Grant(ctx, admin.Subject, firstAdmin); err != nil {
		return err
	}
	printNote(cmd, "Once foyer serve runs, sign in at %s", manager.Env.Home())
	return nil
}
