package web

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// TabbedPage sends a page with the tabs that the caller may open.
func (r *Request) TabbedPage(page reply.Page) {
	for _, route := range r.web.tabs {
		if (route.Needs == permission.Anyone || r.Caller.Can(route.Needs)) && (route.HasTab == nil || route.HasTab(r.Env)) {
			page.Nav = append(page.Nav, reply.Link{
				Label: route.Tab, URL: r.Env.Base + route.Path, Current: route.Path == cmp.Or(r.route.Under, r.route.Path),
			})
		}
	}
	if r.Caller.NeedsCSRF() {
		page.CSRF = r.Caller.CSRFToken(nil)
	}
	// Linking, or ending one's own session, leads on to an IdP.
	page.FormLeavesSite = true
	status := http.StatusOK
	if page.Posted = r.Posted; r.Posted != nil {
		status = r.Posted.Status
	}
	r.Page(status, page)
}

// BackURL is the page of ours that a form came from.
func (r *Request) BackURL() *url.URL {
	back := *r.Env.URL
	path, query, _ := strings.Cut(r.R.PostForm.Get("back"), "?")
	if !r.web.pages[path].HasForms {
		path, query = "/account", ""
	}
	values, _ := url.ParseQuery(query)
	back.Path, back.RawQuery = back.Path+path, values.Encode()
	return &back
}

// ShowPage answers a form with a page that [Request.BackURL] gave, if the caller may open that.
func (r *Request) ShowPage(page *url.URL) error {
	r.R = r.R.Clone(r.Ctx())
	r.R.Method, r.R.URL = http.MethodGet, page
	r.route = new(r.web.pages[strings.TrimPrefix(page.Path, r.Env.URL.Path)])
	return r.route.run(r)
}
