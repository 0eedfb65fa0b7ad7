package cli

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func connectedAppCommand(g *globalFlags) *cobra.Command {
	return commandGroup("connected-app", "List and revoke sign-ins to OpenID clients",
		listCredentialsCommand(g, "List sign-ins to clients", account.Manager.ClientGrants, printClientGrants),
		disconnectCommand(g))
}

func printClientGrants(cmd *cobra.Command, grants []store.ClientGrant) error {
	return printRows(cmd, grants, "ID\tIDENTITY\tAPP\tSCOPES\tLAST USED\tEXPIRES", func(g store.ClientGrant) []string {
		return []string{g.ID, g.Identity, g.Client, strings.Join(g.Scopes, ","), formatTime(g.UsedAt), formatTime(g.ExpiresAt)}
	})
}

func printConnectedApps(cmd *cobra.Command, apps []store.ConnectedApp) error {
	return printRows(cmd, apps, "CONNECTED APP\tSIGN-INS\tLAST USED", func(a store.ConnectedApp) []string {
		return []string{a.App, strconv.Itoa(a.Grants), formatTime(a.UsedAt)}
	})
}

func disconnectCommand(g *globalFlags) *cobra.Command {
	var subject, app string
	cmd := &cobra.Command{
		Use: "revoke (ID | --subject SUBJECT [--app NAME])", Short: "Revoke sign-ins to clients, by id or by account",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 || (len(args) == 1) == (subject != "") {
				return errors.New("give either one id or --subject")
			}
			if cmd.Flags().Changed("app") && (subject == "" || app == "") {
				return errors.New("--app needs an app's name, and works only with --subject")
			}
			return nil
		},
		RunE: g.withAccounts(store.Write, func(cmd *cobra.Command, manager account.Manager, args []string) error {
			if subject == "" {
				return printOnSuccess(cmd, manager.RevokeClientGrant(cmd.Context(), args[0]), "Revoked %s.", args[0])
			}
			ended, err := manager.Disconnect(cmd.Context(), subject, app)
			return printOnSuccess(cmd, err, "Revoked sign-ins of %s: %d.", subject, ended)
		}),
	}
	cmd.Flags().StringVar(&subject, "subject", "", "revoke all that belong to this account")
	cmd.Flags().StringVar(&app, "app", "", "only those to the app of this `name`")
	return cmd
}
