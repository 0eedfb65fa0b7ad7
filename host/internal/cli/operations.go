package cli

import (
	"cmp"
	"reflect"
	"strings"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// addOperationCommands gives the groups the commands that operations declare.
func addOperationCommands(g *globalFlags, root *cobra.Command) {
	for _, op := range ops.All() {
		name, use, _ := strings.Cut(op.Command.Use, " ")
		for _, group := range root.Commands() {
			if group.Name() == name {
				group.AddCommand(operationCommand(g, op, use))
			}
		}
	}
}

func operationCommand(g *globalFlags, op ops.Operation, use string) *cobra.Command {
	mode := store.Write
	if op.Command.MayCreate {
		mode = store.Create
	}
	return &cobra.Command{
		Use: use, Short: cmp.Or(op.Command.Short, op.Summary), Args: cobra.ExactArgs(op.Input.NumField()),
		RunE: g.withAccounts(mode, func(cmd *cobra.Command, manager account.Manager, args []string) error {
			var given []any
			_, err := op.Run(&ops.Call{Ctx: cmd.Context(), Manager: manager}, func(in any) error {
				for i, arg := range args {
					reflect.ValueOf(in).Elem().Field(i).SetString(arg)
					given = append(given, arg)
				}
				return nil
			})
			return printOnSuccess(cmd, err, op.Command.Done, given...)
		}),
	}
}
