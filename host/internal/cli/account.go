package cli

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func accountCommand(g *globalFlags) *cobra.Command {
	return commandGroup("account", "Manage accounts; name an account by the provider:subject of any of its identities",
		listAccountsCommand(g), showAccountCommand(g), factorsCommand(g), rehomeCommand(g))
}

func accountState(a identity.Account) string {
	switch {
	case a.Disabled:
		return "disabled"
	case a.Suspended:
		return "suspended"
	}
	return "active"
}

func listAccountsCommand(g *globalFlags) *cobra.Command {
	var query account.Query
	cmd := withJSONFlag(&cobra.Command{
		Use: "list", Short: "List accounts", Args: cobra.NoArgs,
		RunE: g.withAccounts(store.Read, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
			accounts, err := readPages(cmd.Context(), query, 0, manager.Accounts)
			if err != nil {
				return err
			}
			return printRows(cmd, accounts, "SUBJECT\tNAME\tEMAIL\tROLES\tSTATE\tLAST SIGN-IN", func(a account.Summary) []string {
				return []string{a.Subject, a.Name, a.Email, strings.Join(a.Roles, ","), accountState(a.Account), formatTime(a.LastSignInAt)}
			})
		}),
	})
	cmd.Flags().StringVar(&query.Search, "search", "", "only those with this `text` in a subject, name or email")
	return cmd
}

func showAccountCommand(g *globalFlags) *cobra.Command {
	return withJSONFlag(&cobra.Command{
		Use: "show SUBJECT", Short: "Show an account's identities, sessions and tokens", Args: cobra.ExactArgs(1),
		RunE: g.withAccounts(store.Read, func(cmd *cobra.Command, manager account.Manager, args []string) error {
			a, err := manager.Show(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if wantsJSON(cmd) {
				return printJSON(cmd, a)
			}
			printLine(cmd, "Account       %s (%s)", a.Subject, accountState(a.Account))
			printLine(cmd, "UUID          %s", a.UUID)
			printLine(cmd, "Name          %s", cmp.Or(a.Name, "-"))
			printLine(cmd, "Roles         %s", cmp.Or(strings.Join(a.Roles, ", "), "-"))
			printLine(cmd, "Granted       %s", cmp.Or(strings.Join(a.Grants, ", "), "-"))
			printLine(cmd, "External id   %s", cmp.Or(a.ExternalID, "-"))
			printLine(cmd, "Factors       %d, and %d recovery codes", len(a.Factors), a.RecoveryCodes)
			printLine(cmd, "Last sign-in  %s\n", formatTime(a.LastSignInAt))
			err = printRows(cmd, a.Identities, "IDENTITY\tAUTHORITY\tEMAIL\tGROUPS\tCONFIRMED", func(i identity.Identity) []string {
				confirmed := cmp.Or(string(i.State), formatTime(i.ConfirmedAt))
				return []string{i.Subject, i.Authority, i.Email, strings.Join(i.Groups, ","), confirmed}
			})
			if err == nil && len(a.Sessions) > 0 {
				printLine(cmd, "")
				err = printSessions(cmd, a.Sessions)
			}
			if err == nil && len(a.Tokens) > 0 {
				printLine(cmd, "")
				err = printTokens(cmd, a.Tokens)
			}
			if err == nil && len(a.ConnectedApps) > 0 {
				printLine(cmd, "")
				err = printConnectedApps(cmd, a.ConnectedApps)
			}
			return err
		}),
	})
}

func factorsCommand(g *globalFlags) *cobra.Command {
	cmd := withJSONFlag(&cobra.Command{
		Use: "factors SUBJECT", Short: "List or reset an account's second factors", Args: cobra.ExactArgs(1),
	})
	reset := cmd.Flags().Bool("reset", false, "remove them all, and end the account's sessions")
	list := g.withAccounts(store.Read, func(cmd *cobra.Command, manager account.Manager, args []string) error {
		a, err := manager.Show(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		defer printNote(cmd, "Recovery codes left: %d.", a.RecoveryCodes)
		return printRows(cmd, a.Factors, "ID\tKIND\tNAME\tADDED\tLAST USED", func(f store.Factor) []string {
			return []string{f.ID, string(f.Kind), f.Name, formatTime(f.CreatedAt), formatTime(f.UsedAt)}
		})
	})
	remove := g.withAccounts(store.Write, func(cmd *cobra.Command, manager account.Manager, args []string) error {
		removed, err := manager.ResetFactors(cmd.Context(), args[0])
		return printOnSuccess(cmd, err, "Second factors removed: %d. The sessions of %s have ended.", removed, args[0])
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *reset {
			return remove(cmd, args)
		}
		return list(cmd, args)
	}
	return cmd
}

func rehomeCommand(g *globalFlags) *cobra.Command {
	var provider, from, to string
	cmd := &cobra.Command{
		Use: "rehome --provider ID --to AUTHORITY", Short: "Confirm that a provider's people moved to another issuer", Args: cobra.NoArgs,
		RunE: g.withProviders(store.Write, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
			moved, err := manager.Rehome(cmd.Context(), provider, from, to)
			return printOnSuccess(cmd, err, "Identities moved to %s: %d.", to, moved)
		}),
	}
	cmd.Flags().StringVar(&provider, "provider", "", "provider's `id`")
	cmd.Flags().StringVar(&from, "from", "", "the old `authority`; needed only if several are on record")
	cmd.Flags().StringVar(&to, "to", "", "the new `authority`, as the log of the refused sign-in shows it")
	requireFlags(cmd, "provider", "to")
	return cmd
}

func requireFlags(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		_ = cmd.MarkFlagRequired(name) // fails only for a flag that does not exist
	}
}
