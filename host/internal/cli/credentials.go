package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func sessionCommand(g *globalFlags) *cobra.Command {
	return commandGroup("session", "List and end sessions",
		listCredentialsCommand(g, "List sessions", account.Manager.Sessions, printSessions),
		revokeCommand(g, store.Sessions, "End one session, or all of an account's"))
}

func tokenCommand(g *globalFlags) *cobra.Command {
	return commandGroup("token", "Manage API tokens",
		createTokenCommand(g),
		listCredentialsCommand(g, "List tokens", account.Manager.Tokens, printTokens),
		revokeCommand(g, store.Tokens, "Revoke one token, or all of an account's"))
}

func printSessions(cmd *cobra.Command, sessions []store.Session) error {
	return printRows(cmd, sessions, "LOGIN\tIDENTITY\tADDRESS\tSIGNED IN\tLAST USED\tEXPIRES", func(s store.Session) []string {
		return []string{s.ID, s.Identity, s.Address, formatTime(s.CreatedAt), formatTime(s.UsedAt), formatTime(s.ExpiresAt)}
	})
}

func printTokens(cmd *cobra.Command, tokens []store.Token) error {
	return printRows(cmd, tokens, "TOKEN\tIDENTITY\tNAME\tSCOPES\tLAST USED\tEXPIRES", func(t store.Token) []string {
		return []string{t.ID, t.Identity, t.Name, strings.Join(t.Scopes, ","), formatTime(t.UsedAt), formatTime(t.ExpiresAt)}
	})
}

func listCredentialsCommand[T any](
	g *globalFlags, short string,
	list func(account.Manager, context.Context, account.Query) (account.List[T], error),
	show func(*cobra.Command, []T) error,
) *cobra.Command {
	var query account.Query
	cmd := withJSONFlag(&cobra.Command{
		Use: "list", Short: short, Args: cobra.NoArgs,
		RunE: g.withAccounts(store.Read, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
			rows, err := readPages(cmd.Context(), query, 0, func(ctx context.Context, q account.Query) (account.List[T], error) {
				return list(manager, ctx, q)
			})
			if err != nil {
				return err
			}
			return show(cmd, rows)
		}),
	})
	cmd.Flags().StringVar(&query.Subject, "subject", "", "list only those that belong to this account")
	return cmd
}

func revokeCommand(g *globalFlags, kind store.Table, short string) *cobra.Command {
	var subject string
	cmd := &cobra.Command{
		Use: "revoke (ID | --subject SUBJECT)", Short: short,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 1 || (len(args) == 1) == (subject != "") {
				return errors.New("give either one id or --subject")
			}
			return nil
		},
		RunE: g.withAccounts(store.Write, func(cmd *cobra.Command, manager account.Manager, args []string) error {
			if subject == "" {
				return printOnSuccess(cmd, manager.Revoke(cmd.Context(), kind, args[0], ""), "Revoked %s.", args[0])
			}
			ended, err := manager.RevokeAll(cmd.Context(), kind, subject)
			return printOnSuccess(cmd, err, "Revoked %s of %s: %d.", kind, subject, ended)
		}),
	}
	cmd.Flags().StringVar(&subject, "subject", "", "revoke all that belong to this account")
	return cmd
}

func createTokenCommand(g *globalFlags) *cobra.Command {
	var subject string
	var req credential.TokenRequest
	cmd := withJSONFlag(&cobra.Command{
		Use: "create --subject SUBJECT --name NAME --scope SCOPE", Short: "Make a token, which is shown only once", Args: cobra.NoArgs,
		RunE: g.withAccounts(store.Write, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
			made, err := manager.CreateToken(cmd.Context(), subject, req, nil)
			if err != nil {
				return err
			}
			printWarnings(cmd, made.Warnings)
			if wantsJSON(cmd) {
				return printJSON(cmd, made)
			}
			printNote(cmd, "Made %s (expires: %s). Copy the token now; it will not be shown again.", made.ID, formatTime(made.ExpiresAt))
			printLine(cmd, "%s", made.Secret)
			return nil
		}),
	})
	cmd.Flags().StringVar(&subject, "subject", "", "the identity that the token acts as")
	cmd.Flags().StringVar(&req.Name, "name", "", "what the token is for")
	cmd.Flags().StringSliceVar(&req.Scopes, "scope", nil, "app:NAME or a permission; may be repeated")
	cmd.Flags().StringVar(&req.ExpiresIn, "expires", "90d", "a `duration` such as 12h or 30d, or never")
	cmd.Flags().BoolVar(&req.Service, "service", false, "keep working even if the identity never signs in")
	requireFlags(cmd, "subject", "name", "scope")
	return cmd
}
