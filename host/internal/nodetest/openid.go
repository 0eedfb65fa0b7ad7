package nodetest

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/issuer"
)

// A pair for PKCE, from RFC 7636.
const (
	Verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	Challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

// OpenIDClient is the server of an app with an oidc block. Where a method takes names and
// values, they replace the usual parameters, and an empty value removes one.
type OpenIDClient struct {
	Node                    *Node
	ID, Secret, RedirectURI string
}

// At returns the same client, talking to another node.
func (c OpenIDClient) At(n *Node) OpenIDClient {
	c.Node = n
	return c
}

func withChanges(params url.Values, namesAndValues []string) url.Values {
	for i := 0; i < len(namesAndValues); i += 2 {
		if params.Set(namesAndValues[i], namesAndValues[i+1]); namesAndValues[i+1] == "" {
			params.Del(namesAndValues[i])
		}
	}
	return params
}

// Request is the parameters of an authorization request, with PKCE.
func (c OpenIDClient) Request(namesAndValues ...string) url.Values {
	return withChanges(url.Values{
		"response_type": {"code"}, "client_id": {c.ID}, "redirect_uri": {c.RedirectURI}, "scope": {"openid profile email groups"},
		"state": {"the-state"}, "nonce": {"the-nonce"}, "code_challenge": {Challenge}, "code_challenge_method": {"S256"},
	}, namesAndValues)
}

// URL is where the client sends a browser to sign in.
func (c OpenIDClient) URL(namesAndValues ...string) string {
	return c.Node.Base + "/oauth/authorize?" + c.Request(namesAndValues...).Encode()
}

// Answer returns the parameters with which a navigation has reached the client.
func (c OpenIDClient) Answer(end *Reply) url.Values {
	c.Node.T.Helper()
	if !strings.HasPrefix(end.URL.String(), c.RedirectURI) {
		end.Want(0, "a redirect to the client")
	}
	return end.URL.Query()
}

// Code gets a code for a browser that is signed in, which confirms if it is asked to.
func (c OpenIDClient) Code(browser *Client, namesAndValues ...string) string {
	c.Node.T.Helper()
	end := browser.Open(c.URL(namesAndValues...))
	if strings.Contains(end.Body, `value="allow"`) {
		end = end.Submit(`value="allow"`)
	}
	answer := c.Answer(end)
	if answer.Get("code") == "" {
		c.Node.T.Fatalf("no code in %v", answer)
	}
	return answer.Get("code")
}

// Post sends a form to a path, with the client's credentials.
func (c OpenIDClient) Post(path string, namesAndValues ...string) *Reply {
	c.Node.T.Helper()
	form := withChanges(url.Values{}, append([]string{"client_id", c.ID, "client_secret", c.Secret}, namesAndValues...))
	return c.Node.PostForm(path, form)
}

// PostForm sends a form to a path of the environment, as a client's server does.
func (n *Node) PostForm(path string, form url.Values, headers ...string) *Reply {
	n.T.Helper()
	server := &Client{Node: n, Address: "198.51.100.1"}
	return server.Do(http.MethodPost, n.Base+path, form.Encode(), append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

// Basic is the value of an Authorization header.
func Basic(name, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+password))
}

// Redeem trades a code for tokens.
func (c OpenIDClient) Redeem(code string, namesAndValues ...string) *Reply {
	c.Node.T.Helper()
	usual := []string{"grant_type", "authorization_code", "code", code, "redirect_uri", c.RedirectURI, "code_verifier", Verifier}
	return c.Post("/oauth/token", append(usual, namesAndValues...)...)
}

// Refresh trades a refresh token for tokens.
func (c OpenIDClient) Refresh(token string, namesAndValues ...string) *Reply {
	c.Node.T.Helper()
	return c.Post("/oauth/token", append([]string{"grant_type", "refresh_token", "refresh_token", token}, namesAndValues...)...)
}

// SignIn gets a code and redeems it.
func (c OpenIDClient) SignIn(browser *Client, namesAndValues ...string) issuer.Tokens {
	c.Node.T.Helper()
	return c.Redeem(c.Code(browser, namesAndValues...)).Tokens()
}

// Userinfo presents an access token.
func (n *Node) Userinfo(token string) *Reply { return n.Program(token).Get(n.Base + "/oauth/userinfo") }

// Tokens ends the test unless the reply is a success of the token endpoint.
func (r *Reply) Tokens() (tokens issuer.Tokens) {
	r.client.Node.T.Helper()
	r.Want(http.StatusOK).Decode(&tokens)
	return tokens
}
