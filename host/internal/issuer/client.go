package issuer

import (
	"cmp"
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// findClient is the one way from an id to a client. unknown is the refusal if there is none.
func findClient(env *live.Env, id string, unknown *fault.Error) (*live.Client, error) {
	if client := env.Client(id); client != nil {
		return client, nil
	}
	return nil, unknown.Because("no app with an oidc block has the name %.100q, which was sent as client_id", id)
}

// Authenticate returns the client that has posted a form, which must have been parsed.
func Authenticate(env *live.Env, r *http.Request) (*live.Client, error) {
	if err := checkSingle(r.PostForm); err != nil {
		return nil, err
	}
	postedID, postedSecret := r.PostForm.Get("client_id"), r.PostForm.Get("client_secret")
	name, password, _ := r.BasicAuth()
	id := cmp.Or(unescape(name), postedID)
	if id == "" {
		return nil, ErrInvalidClient.Because("the request has no client_id, in its form or in Basic credentials")
	}
	client, err := findClient(env, id, ErrInvalidClient)
	switch {
	case err != nil:
		return nil, err
	case postedID != "" && postedID != id:
		return nil, ErrInvalidClient.Because("client %s: the form has another client_id than the Basic credentials", id)
	case client.IsPublic() && password+postedSecret != "":
		return nil, ErrInvalidClient.Because("client %s sent a secret, but its oidc block has no client_secret", id)
	case !client.IsPublic() && password+postedSecret == "":
		return nil, ErrInvalidClient.Because("client %s sent no secret, but its oidc block has a client_secret", id)
	}
	// Comparing digests hides the length too.
	want := digest(string(client.Secret))
	matches := func(given string) bool { return keys.Equal(digest(given), want) }
	// RFC 6749 has Basic credentials percent-encoded, but many clients send them as they are.
	if password != "" && !matches(password) && !matches(unescape(password)) || postedSecret != "" && !matches(postedSecret) {
		return nil, ErrInvalidClient.Because("client %s sent a wrong secret; compare it with the client_secret in its oidc block", id)
	}
	return client, nil
}

func unescape(text string) string {
	if decoded, err := url.QueryUnescape(text); err == nil {
		return decoded
	}
	return text
}

// NameClient has the log say which client a refusal is about. err may be nil.
func NameClient(client *live.Client, err error) error {
	if err == nil {
		return nil
	}
	refusal := fault.Of(err)
	return refusal.Because("client %s: %s", client.ID, refusal.Reason())
}
