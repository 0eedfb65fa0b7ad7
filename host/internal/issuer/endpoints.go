package issuer

import (
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/web"
)

func discovery(r request) error {
	r.W.Header().Set("Access-Control-Allow-Origin", "*")
	r.JSON(http.StatusOK, Describe(r.Env))
	return nil
}

func issuerKeys(r request) error {
	r.W.Header().Set("Access-Control-Allow-Origin", "*")
	set, err := r.issuer.PublicKeys(r.Ctx(), r.Env)
	if err == nil {
		r.JSON(http.StatusOK, set)
	}
	return err
}

// clientEndpoint serves a form that a client posts with its own credentials. No cookie counts.
func clientEndpoint[Out any](serve func(request, *live.Client, url.Values) (Out, error)) func(request) error {
	return func(r request) error {
		var client *live.Client
		var out Out
		err := r.ParseForm()
		if err == nil {
			client, err = Authenticate(r.Env, r.R)
		}
		if err == nil {
			out, err = serve(r, client, r.R.PostForm)
			err = NameClient(client, err)
		}
		r.allowClientOrigin(client)
		r.W.Header().Set("Pragma", "no-cache")
		if err == nil {
			r.JSON(http.StatusOK, out)
		}
		return err
	}
}

func exchange(r request, client *live.Client, form url.Values) (Tokens, error) {
	return r.issuer.Token(r.Ctx(), r.Env, client, form, r.Visitor())
}

func revokeToken(r request, client *live.Client, form url.Values) (ops.Nothing, error) {
	return ops.Nothing{}, r.issuer.Revoke(r.Ctx(), r.Env, client, form.Get("token"), r.Visitor())
}

func introspect(r request, client *live.Client, form url.Values) (Introspection, error) {
	return r.issuer.Introspect(r.Ctx(), r.Env, client, form.Get("token"))
}

func beginDevice(r request, client *live.Client, form url.Values) (DeviceAuthorization, error) {
	return r.issuer.BeginDevice(r.Ctx(), r.Env, client, form.Get("scope"), r.Visitor())
}

func userinfo(r request) error {
	token := credential.Bearer(r.R.Header.Get("Authorization"))
	if token == "" && r.R.Method == http.MethodPost {
		token = r.R.PostFormValue("access_token")
	}
	client, claims, err := r.issuer.Userinfo(r.Ctx(), r.Env, token)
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
func refuseClient(r *web.Request, err error) {
	refusal := fault.Of(err)
	if !refusal.Is(ErrPending) {
		refusal = r.LogRefusal(refusal)
	}
	if refusal.Is(ErrInvalidClient) && r.R.Header.Get("Authorization") != "" {
		r.W.Header().Set("WWW-Authenticate", `Basic realm="`+r.Env.URL.Host+`"`)
	}
	r.JSON(refusal.Status, ProblemOf(refusal))
}

// allowClientOrigin lets a client's own pages read the reply, without cookies. If the client is not
// known, and so nil, any client's pages may.
func (r request) allowClientOrigin(client *live.Client) {
	origin := r.R.Header.Get("Origin")
	if origin == "" || !r.Env.IsClientOrigin(origin) || client != nil && !client.HasOrigin(origin) {
		return
	}
	header := r.W.Header()
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", "WWW-Authenticate")
	header.Set("Vary", "Origin")
}

func clientPreflight(r request) error {
	r.allowClientOrigin(nil)
	r.W.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
	r.W.Header().Set("Access-Control-Max-Age", "600")
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}
