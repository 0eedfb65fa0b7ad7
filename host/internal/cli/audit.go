package cli

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func auditCommand(g *globalFlags) *cobra.Command {
	var query account.Query
	var limit int
	cmd := withJSONFlag(&cobra.Command{
		Use: "audit", Short: "Show the end of the audit log", Args: cobra.NoArgs,
		RunE: g.withAccounts(store.Read, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
			events, err := readPages(cmd.Context(), query, limit, manager.Events)
			if err != nil {
				return err
			}
			if len(events) == 0 && query.Reference != "" {
				printNote(cmd, "No event has that reference. The server's log has every refusal, under request_id.")
			}
			slices.Reverse(events)
			return printRows(cmd, events, "#\tTIME\tACTION\tSUBJECT\tACTOR\tADDRESS\tREFERENCE\tDETAIL", func(e store.Event) []string {
				return []string{
					strconv.FormatInt(e.Seq, 10), formatTime(e.At), e.Action, e.Subject, e.Actor, e.Address, e.Reference, e.Detail,
				}
			})
		}),
	})
	cmd.Flags().StringVar(&query.Subject, "subject", "", "only events about this account")
	cmd.Flags().StringVar(&query.Reference, "reference", "", "only events of the request with this `reference`, as an error page shows it")
	cmd.Flags().StringVar(&query.Action, "action", "", "only this `action`, such as sign_in.failed, or a family, such as token")
	cmd.Flags().IntVar(&limit, "limit", 100, "how many events, or 0 for all")
	cmd.AddCommand(withJSONFlag(&cobra.Command{
		Use: "verify", Short: "Check that no event has been edited or removed", Args: cobra.NoArgs,
		RunE: g.withAccounts(store.ReadUnmigrated, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
			stored, err := manager.Store.Read(cmd.Context(), "").RootKeys()
			if err != nil {
				return err
			}
			if stored[manager.Env.Name] == nil {
				return fmt.Errorf("the database has no data for the environment %s; check --env", manager.Env.Name)
			}
			report, err := audit.Verify(cmd.Context(), manager.Store, manager.Env)
			if err == nil && wantsJSON(cmd) {
				return printJSON(cmd, report)
			}
			return printOnSuccess(cmd, err, "The audit log is intact. Events: %d. Head: %d, with hash %s.\n"+
				`To check that the newest events were not deleted, compare with the last "audit head" line in the server's log.`,
				report.Events, report.Head, report.Hash)
		}),
	}))
	return cmd
}
