package cli

import (
	"errors"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func explainCommand(g *globalFlags) *cobra.Command {
	var req account.ExplainRequest
	cmd := withJSONFlag(&cobra.Command{
		Use: "explain --subject SUBJECT URL|CLIENT", Args: cobra.ExactArgs(1),
		Short: "Show why someone may or may not open a URL or use an OpenID client; exit 1 if not",
		RunE: func(cmd *cobra.Command, args []string) error {
			req.URL = args[0]
			if g.env == "" {
				g.env = g.environmentOf(req.URL)
			}
			return g.withProviders(store.Read, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
				explanation, err := manager.Explain(cmd.Context(), req)
				if err == nil {
					err = printExplanation(cmd, explanation)
				}
				if err == nil && !explanation.Allowed {
					err = errors.New("the request would be refused")
				}
				return err
			})(cmd, args)
		},
	})
	cmd.Flags().StringVar(&req.Subject, "subject", "", "the identity, as provider:subject")
	cmd.Flags().StringVar(&req.Method, "method", "GET", "the request's `method`")
	cmd.Flags().StringVar(&req.Address, "address", "", "the person's IP `address`, for rules with networks")
	requireFlags(cmd, "subject")
	return cmd
}

// environmentOf returns "" if no environment has an app at the URL. The command reports any error later.
func (g *globalFlags) environmentOf(target string) (name string) {
	cfg, err := g.load()
	u, unparsed := url.Parse(target)
	if err != nil || unparsed != nil {
		return ""
	}
	for _, env := range cfg.Environments {
		if app := account.AppAt(env, u.Host); app != nil && (name == "" || !app.IsWildcard()) {
			name = env.Name
		}
	}
	return name
}

func printExplanation(cmd *cobra.Command, explanation account.Explanation) error {
	if wantsJSON(cmd) {
		return printJSON(cmd, explanation)
	}
	for _, check := range explanation.Checks {
		outcome := map[bool]string{true: "pass", false: "FAIL"}[check.Passed]
		printLine(cmd, "%s  %s\n      wants  %s\n      has    %s", outcome, check.Rule, check.Wants, check.Has)
	}
	printLine(cmd, "%s", explanation.Verdict)
	return nil
}
