package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
)

func say(cmd *cobra.Command, format string, args ...any) {
	_, _ = fmt.Fprintf(cmd.OutOrStdout(), format+"\n", args...)
}

// remark is for what a script that reads the output should not get.
func remark(cmd *cobra.Command, format string, args ...any) {
	_, _ = fmt.Fprintf(cmd.ErrOrStderr(), format+"\n", args...)
}

// done says what was done, unless err says that it was not.
func done(cmd *cobra.Command, err error, format string, args ...any) error {
	if err == nil {
		say(cmd, format, args...)
	}
	return err
}

func offerJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("json", false, "print JSON")
	return cmd
}

func wantsJSON(cmd *cobra.Command) bool {
	wanted, _ := cmd.Flags().GetBool("json")
	return wanted
}

func printJSON[T any](cmd *cobra.Command, value T) error {
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printRows prints a table under a heading of tab-separated names, or else JSON.
func printRows[T any](cmd *cobra.Command, rows []T, heading string, cells func(T) []string) error {
	if wantsJSON(cmd) {
		return printJSON(cmd, append([]T{}, rows...))
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, heading)
	for _, row := range rows {
		texts := cells(row)
		for i, text := range texts {
			texts[i] = cmp.Or(text, "-")
		}
		_, _ = fmt.Fprintln(table, strings.Join(texts, "\t"))
	}
	return table.Flush()
}

// gather reads a list page by page, up to limit rows, or all if that is 0.
func gather[T any](
	ctx context.Context, query account.Query, limit int, list func(context.Context, account.Query) (account.List[T], error),
) ([]T, error) {
	var rows []T
	query.Limit = account.MaxPage
	for {
		page, err := list(ctx, query)
		rows = append(rows, page.Items...)
		if limit > 0 && len(rows) >= limit {
			return rows[:limit], err
		}
		if err != nil || page.Next == "" {
			return rows, err
		}
		query.After = page.Next
	}
}

func stamp(t time.Time) string {
	if t.Unix() <= 0 {
		return "never"
	}
	return t.UTC().Format(time.RFC3339)
}
