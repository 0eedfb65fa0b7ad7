package adminpages

import (
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/web"
)

type explainView struct {
	account.ExplainRequest
	Result *account.Explanation
}

func explainPage(r *web.Request) error {
	var shown explainView
	err := web.DecodeValues(r.R.URL.Query(), &shown.ExplainRequest)
	if err == nil && shown.Subject != "" && shown.URL != "" {
		var result account.Explanation
		if result, err = r.Accounts().Explain(r.Ctx(), r.Snapshot.Hosts, shown.ExplainRequest); err == nil {
			shown.Result = &result
		}
	}
	if err != nil {
		refusal := fault.Of(err)
		if refusal.Status != http.StatusBadRequest {
			return err
		}
		r.Posted = &reply.Posted{Path: "/admin/explain", Status: refusal.Status, Values: r.R.URL.Query(),
			Field: refusal.Field, Problem: refusal.Message}
	}
	r.TabbedPage(reply.Page{Template: "admin-explain", Title: "Explain access", Data: shown})
	return nil
}
