package issuer

import (
	"context"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// maxLogoutState keeps the address to return to within a cookie.
const maxLogoutState = 1024

// Logout is a client's request that the person sign out. It is the zero value if the client sent no
// id_token_hint, as anyone can link to that.
type Logout struct {
	// ReturnTo is a registered URI with the client's state, or empty.
	ReturnTo string
	sid      string
}

// ParseLogout checks the parameters of a logout request. Its errors are for the person.
func (s *Service) ParseLogout(ctx context.Context, env *live.Env, params url.Values) (Logout, error) {
	if err := checkSingle(params); err != nil || params.Get("id_token_hint") == "" {
		return Logout{}, err
	}
	hinted, err := s.parseHint(ctx, env, params.Get("id_token_hint"))
	if err != nil {
		return Logout{}, err
	}
	client, err := findClient(env, hinted.Audience[0], errBadHint)
	logout := Logout{ReturnTo: params.Get("post_logout_redirect_uri"), sid: hinted.SID}
	switch named, state := params.Get("client_id"), params.Get("state"); {
	case err != nil || named != "" && named != client.ID:
		return Logout{}, errBadHint.Because("id_token_hint is for %s, which is not the client_id, or is gone", hinted.Audience[0])
	case logout.ReturnTo == "":
	case !client.Allows(client.LogoutRedirectURIs, logout.ReturnTo):
		return Logout{}, invalidRequest("The app asked to return you to an address that is not registered for it. Tell its administrator.").
			Because("client %s sent the post_logout_redirect_uri %.500q; its logout_redirect_uris are %q",
				client.ID, logout.ReturnTo, client.LogoutRedirectURIs)
	case len(url.QueryEscape(state)) > maxLogoutState:
		return Logout{}, NameClient(client, invalidRequest("The state of a logout must be at most 1024 bytes."))
	case state != "":
		logout.ReturnTo = WithQuery(logout.ReturnTo, url.Values{"state": {state}})
	}
	return logout, nil
}

// NamesSession reports whether a logout is about the browser's own session, which may then end with no question.
func (s *Service) NamesSession(ctx context.Context, logout Logout, session *credential.Caller) (bool, error) {
	if logout.sid == "" || logout.sid == session.SessionID() {
		return logout.sid != "", nil
	}
	return s.Store.Read(ctx, session.Env.Name).SessionReplaced(logout.sid, session.SessionID())
}
