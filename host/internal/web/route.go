package web

import (
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/permission"
)

// GetOnce is the method of a GET route that spends a state or a code. The route
// refuses HEAD, so that a link checker cannot spend one.
const GetOnce = "GET, but not HEAD"

// APIPrefix starts the paths of the JSON API.
const APIPrefix = "/api/v1"

// Handler answers a request, or returns why it is refused.
type Handler func(*Request) error

// Route is one method of one [http.ServeMux] path. A path below /_foyer/ is on each app's host, and any other is
// below the environment's URL. The wildcard {provider} must name a provider of the environment.
type Route struct {
	Method, Path string
	// Needs is a permission, or one of its stand-ins such as [permission.Anyone]. It is checked before Handle runs.
	Needs  string
	Handle Handler

	// Tab is the label of the page's tab, which those see who may open it, if HasTab is nil or agrees.
	// A page without one may be shown Under the path of another's.
	Tab, Under string
	HasTab     func(*live.Env) bool
	// HasForms lets the forms of operations return to the page.
	HasForms bool
	// JSON is the form of its refusals. Refuse, if set, sends them instead.
	JSON   bool
	Refuse func(*Request, error)
	// IssuerOnly routes exist only in an environment that has an OpenID client.
	IssuerOnly bool
	// LeadsTo is set if a sign-in that ends here is for an app. It finds that by the query.
	LeadsTo func(*Request, url.Values) *config.App
}

// Get declares a page.
func Get(path, needs string, handle Handler) Route {
	return Route{Method: http.MethodGet, Path: path, Needs: needs, Handle: handle}
}

// Post declares where a form goes.
func Post(path, needs string, handle Handler) Route {
	return Route{Method: http.MethodPost, Path: path, Needs: needs, Handle: handle}
}

// run is the only caller of Handle, so that no page can forget to authorize.
func (route *Route) run(r *Request) error {
	if route.Needs != permission.Anyone {
		if err := r.Authorize(route.Needs); err != nil {
			return err
		}
	}
	return route.Handle(r)
}
