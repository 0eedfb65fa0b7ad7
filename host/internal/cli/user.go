package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/foyer-auth/foyer/core/text"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

func userCommand(g *globalFlags) *cobra.Command {
	var provider string
	passwd := withPasswordFlag(&cobra.Command{
		Use: "passwd NAME", Short: "Set a password, and end the user's sessions", Args: cobra.ExactArgs(1),
		RunE: g.withUsers(store.Create, func(cmd *cobra.Command, manager users.Manager, args []string) error {
			password, err := readPassword(cmd)
			if err != nil {
				return err
			}
			return printOnSuccess(cmd, manager.SetPassword(cmd.Context(), provider, args[0], password),
				"Changed the password and ended the sessions.")
		}),
	})
	remove := &cobra.Command{
		Use: "remove NAME", Short: "Remove a user, and disable their account", Args: cobra.ExactArgs(1),
		RunE: g.withUsers(store.Write, func(cmd *cobra.Command, manager users.Manager, args []string) error {
			return printOnSuccess(cmd, manager.RemoveUser(cmd.Context(), provider, args[0]), "Removed the user and ended their access.")
		}),
	}
	list := withJSONFlag(&cobra.Command{
		Use: "list", Short: "List users", Args: cobra.NoArgs,
		RunE: g.withUsers(store.Read, func(cmd *cobra.Command, manager users.Manager, _ []string) error {
			listed, err := manager.Users(cmd.Context(), provider)
			if err != nil {
				return err
			}
			return printRows(cmd, listed, "SUBJECT\tNAME\tEMAIL\tGROUPS\tKEPT IN", func(u users.ListedUser) []string {
				keptIn := map[bool]string{true: "file", false: "database"}[u.ReadOnly]
				return []string{u.Subject, u.Name, u.Email, strings.Join(u.Groups, ","), keptIn}
			})
		}),
	})

	parent := commandGroup("user", "Manage password users",
		addUserCommand(g, &provider), editUserCommand(g, &provider), inviteUserCommand(g, &provider), passwd, remove, list)
	parent.PersistentFlags().StringVar(&provider, "provider", "", "provider's `id`; needed only if several providers keep users")
	return parent
}

func withDetailFlags(cmd *cobra.Command, user *users.User) *cobra.Command {
	cmd.Flags().StringVar(&user.Name, "name", "", "display name")
	cmd.Flags().StringVar(&user.Email, "email", "", "email address, which counts as verified")
	cmd.Flags().StringSliceVar(&user.Groups, "group", nil, "a group, without the provider's id; may be repeated")
	return cmd
}

func addUserCommand(g *globalFlags, provider *string) *cobra.Command {
	var user users.User
	cmd := withPasswordFlag(withDetailFlags(&cobra.Command{Use: "add NAME", Short: "Add a user", Args: cobra.ExactArgs(1)}, &user))
	invite := cmd.Flags().Bool("invite", false, "ask for no password, and print a link with which they set their own")
	cmd.MarkFlagsMutuallyExclusive("invite", "password-stdin")
	cmd.RunE = g.withUsers(store.Create, func(cmd *cobra.Command, manager users.Manager, args []string) (err error) {
		var added users.InvitedUser
		var password string
		if user.Username = args[0]; *invite {
			added, err = manager.AddInvitedUser(cmd.Context(), *provider, user)
		} else if password, err = readPassword(cmd); err == nil {
			added.ListedUser, err = manager.AddUser(cmd.Context(), *provider, user, password)
		}
		if err != nil {
			return err
		}
		printWarnings(cmd, added.Warnings)
		if added.Disabled {
			printNote(cmd, "An earlier user named %s left a disabled account. To give it to the new user: foyer account enable %[2]s\n"+
				"To start afresh: foyer account remove %[2]s", added.Username, added.Subject)
		}
		if added.Invite == nil {
			return printOnSuccess(cmd, nil, "Added %s.", added.Subject)
		}
		printNote(cmd, "Added %s.", added.Subject)
		printInvite(cmd, *added.Invite)
		return nil
	})
	return cmd
}

func editUserCommand(g *globalFlags, provider *string) *cobra.Command {
	var user users.User
	cmd := withDetailFlags(&cobra.Command{
		Use: "edit NAME", Short: `Change a user's name or email, or replace their groups; "" clears one`, Args: cobra.ExactArgs(1),
		RunE: g.withUsers(store.Write, func(cmd *cobra.Command, manager users.Manager, args []string) error {
			var edit users.UserEdit
			if cmd.Flags().Changed("name") {
				edit.Name = &user.Name
			}
			if cmd.Flags().Changed("email") {
				edit.Email = &user.Email
			}
			if cmd.Flags().Changed("group") {
				edit.Groups = &user.Groups
			}
			edited, err := manager.EditUser(cmd.Context(), *provider, args[0], edit)
			printWarnings(cmd, edited.Warnings)
			return printOnSuccess(cmd, err, "Changed %s, whose groups are %s.", edited.Subject, config.ShortList(edited.Groups))
		}),
	}, &user)
	cmd.MarkFlagsOneRequired("name", "email", "group")
	return cmd
}

func inviteUserCommand(g *globalFlags, provider *string) *cobra.Command {
	return &cobra.Command{
		Use: "invite NAME", Short: "Print a single-use link with which a user sets their own password", Args: cobra.ExactArgs(1),
		RunE: g.withUsers(store.Create, func(cmd *cobra.Command, manager users.Manager, args []string) error {
			invite, err := manager.InviteUser(cmd.Context(), *provider, args[0])
			if err == nil {
				printInvite(cmd, invite)
			}
			return err
		}),
	}
}

func printInvite(cmd *cobra.Command, invite users.Invite) {
	printNote(cmd, "Send this link to %s. It works once, until %s.", invite.Username, formatTime(invite.ExpiresAt))
	printLine(cmd, "%s", invite.URL)
}

func withPasswordFlag(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("password-stdin", false, "read the password from standard input")
	return cmd
}

func readPassword(cmd *cobra.Command) (string, error) {
	if piped, _ := cmd.Flags().GetBool("password-stdin"); piped {
		return pipedPassword(cmd.InOrStdin())
	}
	terminal, ok := cmd.InOrStdin().(*os.File)
	if !ok || !term.IsTerminal(int(terminal.Fd())) {
		return "", usageError{errors.New("there is no terminal to ask for a password on; use --password-stdin")}
	}
	var typed [2]string
	for i, prompt := range []string{"Password: ", "Again: "} {
		_, _ = fmt.Fprint(cmd.ErrOrStderr(), prompt)
		line, err := term.ReadPassword(int(terminal.Fd()))
		printNote(cmd, "")
		if err != nil {
			return "", err
		}
		typed[i] = string(line)
	}
	if typed[0] != typed[1] {
		return "", errors.New("the two passwords differ")
	}
	return typed[0], nil
}

func pipedPassword(stdin io.Reader) (string, error) {
	const limit = 8 << 10
	data, err := io.ReadAll(io.LimitReader(stdin, limit+1))
	if err != nil {
		return "", err
	}
	if len(data) > limit {
		return "", errors.New("standard input is too long to be a password")
	}
	decoded, err := text.Decode(data)
	if err != nil {
		return "", fmt.Errorf("standard input: %w", err)
	}
	password := strings.Trim(decoded, "\n")
	if strings.Contains(password, "\n") {
		return "", errors.New("standard input holds more than one line")
	}
	return password, nil
}

func (g *globalFlags) withUsers(mode store.Mode, work func(*cobra.Command, users.Manager, []string) error) runFunc {
	return g.withProviders(mode, func(cmd *cobra.Command, manager account.Manager, args []string) error {
		return work(cmd, users.Manager{Manager: manager}, args)
	})
}
