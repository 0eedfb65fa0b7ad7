package ops

import (
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/permission"
)

var reportOperations = []Operation{
	get("/admin/health", permission.Read, "Describe the providers and plugins", func(c *Call, _ Nothing) (Health, error) {
		return c.Services.Health(c.Env), nil
	}),
	get("/admin/clients", permission.Read, "Show the settings to enter in OpenID clients",
		func(c *Call, _ Nothing) (config.IssuerSettings, error) { return c.Env.IssuerSettings(), nil }),
	get("/admin/explain", permission.Read, "Show why someone may or may not open a URL",
		func(c *Call, in account.ExplainRequest) (account.Explanation, error) {
			return c.Explain(c.Ctx, c.Hosts, in)
		}),
	get("/admin/audit", permission.Read, "List the audit log, newest first", method(account.Manager.Events)),
	get("/admin/audit/verify", permission.Read, "Verify the audit log's chain", func(c *Call, _ Nothing) (audit.Report, error) {
		return audit.Verify(c.Ctx, c.Store, c.Env)
	}),
}
