package cli

import (
	"errors"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/store"
)

func explainCommand(g *globalFlags) *cobra.Command {
	var req account.ExplainRequest
	cmd := withJSONFlag(&cobra.Command{
		Use: "explain --subject SUBJECT URL|CLIENT", Args: cobra.ExactArgs(1),
		Short: "Show why someone may or may not open a URL or use an OpenID client; exit 1 if not",
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := g.load()
			if err != nil {
				return err
			}
			req.URL = args[0]
			hosts := access.NewHosts(cfg.Environments)
			if u, err := url.Parse(req.URL); err == nil && g.env == "" {
				g.env = hosts.Find(u.Host).Env
			}
			return g.withProviders(store.Read, func(cmd *cobra.Command, manager account.Manager, _ []string) error {
				explanation, err := manager.Explain(cmd.Context(), hosts, req)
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
