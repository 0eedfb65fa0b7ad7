package oauth_test

import (
	"context"
	"fmt"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

type config struct {
	ClientID     string      `json:"client_id" jsonschema:"The application's id."`
	ClientSecret core.Secret `json:"client_secret" jsonschema:"The application's secret."`
	URL          string      `json:"url" jsonschema:"The server's address."`
}

type provider struct {
	url    string
	client oauth.Client
}

var plugin = core.Define(core.Info{Name: "acme", Version: "0.1.0", Summary: "Sign in with Acme"}, newProvider)

func newProvider(_ context.Context, inst core.Instance, c config) (*provider, error) {
	var problems core.Problems
	problems.Check("url", inst.CheckURL(c.URL))
	return &provider{url: c.URL, client: oauth.Client{
		ID:          c.ClientID,
		Secret:      c.ClientSecret,
		AuthURL:     c.URL + "/authorize",
		TokenURL:    c.URL + "/token",
		RedirectURL: inst.CallbackURL,
		HTTP:        inst.HTTP,
	}}, problems.Err()
}

func (p *provider) LoginURL(_ context.Context, state core.State) (core.Login, error) {
	return p.client.Login(state, nil), nil
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	token, err := p.client.Exchange(ctx, cb, state)
	if err != nil {
		return core.Identity{}, err
	}
	var user struct{ ID, Name string }
	if err := p.client.API(token).Get(ctx, p.url+"/user", &user); err != nil {
		return core.Identity{}, err
	}
	return core.Identity{Subject: user.ID, Authority: p.url, Name: user.Name}, nil
}

// A whole provider. Its main function would be core.Serve(plugin).
func Example() {
	_, err := plugin.New(context.Background(), core.Instance{
		Config: []byte(`{"client_id": "foyer", "url": "https://id.example.com"}`),
	})
	fmt.Println(err)
	// Output: client_secret: is required
}
