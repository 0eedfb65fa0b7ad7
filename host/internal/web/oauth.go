package web

import (
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/issuer"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// issuerRoutes exist only in an environment that has a client.
func issuerRoutes() []route {
	const get, post, options = http.MethodGet, http.MethodPost, http.MethodOptions
	return []route{
		{getOnce, config.AuthorizationRoute, beginAuthorization},
		{post, config.AuthorizationRoute, beginAuthorization},
		{getOnce, resumeRoute, resumeAuthorization},
		{post, resumeRoute, resumeAuthorization},
		{getOnce, config.EndSessionRoute, clientLogout},
		{post, config.EndSessionRoute, clientLogout},
		{get, issuer.DeviceRoute, devicePage},
		{post, issuer.DeviceRoute, devicePage},

		{get, config.DiscoveryRoute, discovery},
		{get, config.KeysRoute, issuerKeys},
		{get, config.UserinfoRoute, userinfo},
		{post, config.UserinfoRoute, userinfo},
		{post, config.TokenRoute, clientEndpoint(exchange)},
		{post, config.RevocationRoute, clientEndpoint(revokeToken)},
		{post, config.IntrospectionRoute, clientEndpoint(introspect)},
		{post, config.DeviceAuthorizationRoute, clientEndpoint(beginDevice)},
		{options, config.UserinfoRoute, clientPreflight},
		{options, config.TokenRoute, clientPreflight},
		{options, config.RevocationRoute, clientPreflight},
		{options, config.DeviceAuthorizationRoute, clientPreflight},
	}
}

// isClientEndpoint reports whether a route's refusals are for a client's code, and not for a person.
func isClientEndpoint(path string) bool {
	switch path {
	case config.TokenRoute, config.UserinfoRoute, config.KeysRoute, config.RevocationRoute,
		config.IntrospectionRoute, config.DeviceAuthorizationRoute:
		return true
	}
	return false
}

func discovery(r *request) error {
	r.W.Header().Set("Access-Control-Allow-Origin", "*")
	r.JSON(http.StatusOK, issuer.Describe(r.Env))
	return nil
}

func issuerKeys(r *request) error {
	r.W.Header().Set("Access-Control-Allow-Origin", "*")
	set, err := r.web.Issuer.PublicKeys(r.ctx(), r.Env)
	if err == nil {
		r.JSON(http.StatusOK, set)
	}
	return err
}

// clientEndpoint serves a form that a client posts with its own credentials. No cookie counts.
func clientEndpoint[Out any](serve func(*request, *live.Client, url.Values) (Out, error)) handler {
	return func(r *request) error {
		var client *live.Client
		var out Out
		err := r.parseForm()
		if err == nil {
			client, err = issuer.Authenticate(r.Env, r.R)
		}
		if err == nil {
			out, err = serve(r, client, r.R.PostForm)
			err = issuer.NameClient(client, err)
		}
		r.allowClientOrigin(client)
		r.W.Header().Set("Pragma", "no-cache")
		if err == nil {
			r.JSON(http.StatusOK, out)
		}
		return err
	}
}

func exchange(r *request, client *live.Client, form url.Values) (issuer.Tokens, error) {
	return r.web.Issuer.Token(r.ctx(), r.Env, client, form, r.visitor())
}

func revokeToken(r *request, client *live.Client, form url.Values) (nothing, error) {
	return nothing{}, r.web.Issuer.Revoke(r.ctx(), r.Env, client, form.Get("token"), r.visitor())
}

func introspect(r *request, client *live.Client, form url.Values) (issuer.Introspection, error) {
	return r.web.Issuer.Introspect(r.ctx(), r.Env, client, form.Get("token"))
}

func beginDevice(r *request, client *live.Client, form url.Values) (issuer.DeviceAuthorization, error) {
	return r.web.Issuer.BeginDevice(r.ctx(), r.Env, client, form.Get("scope"), r.visitor())
}

func userinfo(r *request) error {
	token := credential.Bearer(r.R.Header.Get("Authorization"))
	if token == "" && r.R.Method == http.MethodPost {
		token = r.R.PostFormValue("access_token")
	}
	client, claims, err := r.web.Issuer.Userinfo(r.ctx(), r.Env, token)
	r.allowClientOrigin(client)
	if err == nil {
		r.JSON(http.StatusOK, claims)
		return nil
	}
	// RFC 6750, section 3.1.
	if refusal := fault.Of(err); token == "" {
		r.W.Header().Set("WWW-Authenticate", "Bearer")
	} else if refusal.Status < http.StatusInternalServerError {
		r.W.Header().Set("WWW-Authenticate", `Bearer error="`+refusal.Code+`"`)
	}
	return err
}

// refuseClient sends a refusal in the shape of RFC 6749.
func (r *request) refuseClient(err error) {
	refusal := fault.Of(err)
	if !refusal.Is(issuer.ErrPending) {
		refusal = r.LogRefusal(refusal)
	}
	if refusal.Is(issuer.ErrInvalidClient) && r.R.Header.Get("Authorization") != "" {
		r.W.Header().Set("WWW-Authenticate", `Basic realm="`+r.Env.URL.Host+`"`)
	}
	r.JSON(refusal.Status, issuer.ProblemOf(refusal))
}

// allowClientOrigin lets a client's own pages read the reply, without cookies. If the client is not
// known, and so nil, any client's pages may.
func (r *request) allowClientOrigin(client *live.Client) {
	origin := r.R.Header.Get("Origin")
	if origin == "" || !r.Env.IsClientOrigin(origin) || client != nil && !client.HasOrigin(origin) {
		return
	}
	header := r.W.Header()
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", "WWW-Authenticate")
	header.Set("Vary", "Origin")
}

func clientPreflight(r *request) error {
	r.allowClientOrigin(nil)
	r.W.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
	r.W.Header().Set("Access-Control-Max-Age", "600")
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}
