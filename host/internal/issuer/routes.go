package issuer

import (
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// request is a request to one of the provider's routes.
type request struct {
	*web.Request
	issuer *Service
}

// Routes exist only in an environment that has a client.
func (s *Service) Routes() []web.Route {
	const get, post, options, anyone = http.MethodGet, http.MethodPost, http.MethodOptions, permission.Anyone
	page := func(method, path, needs string, handle func(request) error) web.Route {
		return web.Route{
			Method: method, Path: path, Needs: needs, IssuerOnly: true, Handle: func(r *web.Request) error { return handle(request{r, s}) },
		}
	}
	// An endpoint's refusals are for a client's code, and not for a person. A client authenticates in the handler.
	endpoint := func(method, path string, handle func(request) error) web.Route {
		route := page(method, path, anyone, handle)
		route.Refuse = refuseClient
		return route
	}
	resume := page(web.GetOnce, resumeRoute, anyone, resumeAuthorization)
	resume.LeadsTo = func(r *web.Request, query url.Values) *config.App {
		req, err := s.ResumeRequest(r.Ctx(), r.Env, query.Get("request"))
		if err != nil {
			return nil // its own page reports that
		}
		return r.Env.Clients[req.client.ID]
	}
	return []web.Route{
		page(web.GetOnce, config.AuthorizationRoute, anyone, beginAuthorization),
		page(post, config.AuthorizationRoute, anyone, beginAuthorization),
		resume,
		page(post, resumeRoute, anyone, resumeAuthorization),
		page(web.GetOnce, config.EndSessionRoute, anyone, clientLogout),
		page(post, config.EndSessionRoute, anyone, clientLogout),
		page(get, DeviceRoute, permission.Browser, devicePage),
		page(post, DeviceRoute, permission.Browser, devicePage),
		page(get, config.DiscoveryRoute, anyone, discovery),

		endpoint(get, config.KeysRoute, issuerKeys),
		endpoint(get, config.UserinfoRoute, userinfo),
		endpoint(post, config.UserinfoRoute, userinfo),
		endpoint(post, config.TokenRoute, clientEndpoint(exchange)),
		endpoint(post, config.RevocationRoute, clientEndpoint(revokeToken)),
		endpoint(post, config.IntrospectionRoute, clientEndpoint(introspect)),
		endpoint(post, config.DeviceAuthorizationRoute, clientEndpoint(beginDevice)),
		endpoint(options, config.UserinfoRoute, clientPreflight),
		endpoint(options, config.TokenRoute, clientPreflight),
		endpoint(options, config.RevocationRoute, clientPreflight),
		endpoint(options, config.DeviceAuthorizationRoute, clientPreflight),
	}
}
