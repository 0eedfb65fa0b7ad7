// Package cli is the foyer command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/core/remote"
	"github.com/foyer-auth/foyer/host/internal/cli/plugincmd"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
)

// version is set by the Makefile.
var version string

// globalFlags holds the flags that every command takes.
type globalFlags struct {
	configFile string
	env        string
}

// usageError is a mistake on the command line that cobra cannot detect by itself.
type usageError struct{ error }

// Run runs a command line, and returns 0 if it is done, 1 if it failed, and 2 for wrong usage.
func Run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	ran := false
	trackRunE(root, &ran)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // so that a second signal ends the process
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if refusal, ok := errors.AsType[*fault.Error](err); ok {
		err = errors.New(refusal.Message)
		// A command has no log in which to look up the cause of an outage.
		if refusal.Status >= http.StatusInternalServerError && refusal.Cause != nil {
			err = fmt.Errorf("%s Cause: %w", refusal.Message, refusal.Cause)
		}
	}
	_, _ = fmt.Fprintln(stderr, "foyer:", err)
	if _, misused := errors.AsType[usageError](err); misused || !ran {
		_, _ = fmt.Fprintf(stderr, "See: %s --help\n", cmd.CommandPath())
		return 2
	}
	return 1
}

// trackRunE sets ran when a command starts. An error from before that is a usage error.
func trackRunE(cmd *cobra.Command, ran *bool) {
	run := cmd.RunE
	switch {
	case run != nil:
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*ran = true
			return run(cmd, args)
		}
	case cmd.HasParent() && cmd.Run == nil:
		// Left alone, cobra answers a mistyped subcommand with help and success.
		cmd.Args = cobra.NoArgs
		cmd.RunE = func(cmd *cobra.Command, _ []string) error {
			_ = cmd.Help()
			return errors.New("name a subcommand")
		}
	}
	for _, child := range cmd.Commands() {
		trackRunE(child, ran)
	}
}

func newRoot() *cobra.Command {
	g := &globalFlags{}
	root := &cobra.Command{
		Use:           "foyer",
		Short:         "A sign-in gateway whose identity providers are drop-in programs",
		Version:       describeVersion(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.PersistentFlags().StringVarP(&g.configFile, "config", "c", "",
		"configuration `file` (default: foyer.yaml here, in $XDG_CONFIG_HOME/foyer or in /etc/foyer)")
	root.PersistentFlags().StringVar(&g.env, "env", "", "environment's `name`; needed only if there are several")
	root.AddCommand(
		serveCommand(g), initCommand(g), plugincmd.Check(g.source, checkDatabase), plugincmd.Plugin(g.source),
		userCommand(g), accountCommand(g), sessionCommand(g), tokenCommand(g), auditCommand(g), explainCommand(g), databaseCommand(g),
		connectedAppCommand(g),
		keyCommand(g),
		&cobra.Command{
			Use: "version", Short: "Print the version", Args: cobra.NoArgs,
			Run: func(cmd *cobra.Command, _ []string) { printLine(cmd, "foyer %s", describeVersion()) },
		},
	)
	addOperationCommands(g, root)
	return root
}

func describeVersion() string {
	release := version
	if info, ok := debug.ReadBuildInfo(); release == "" && ok {
		release = strings.TrimPrefix(info.Main.Version, "v")
	}
	return fmt.Sprintf("%s (plugin protocol %d, %s %s/%s)",
		release, remote.ProtocolVersion, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func (g *globalFlags) source() (config.Source, error) {
	source := config.Source{Path: g.configFile, Environ: os.Environ()}
	var err error
	if source.Path == "" {
		source.Path, err = config.Find()
	}
	return source, err
}

func (g *globalFlags) load() (*config.Config, error) {
	source, err := g.source()
	if err != nil {
		return nil, err
	}
	return config.Load(source)
}
