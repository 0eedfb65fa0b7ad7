// Package header signs in whoever a trusted proxy in front of Foyer names in a request header.
package header

import (
	"context"
	_ "embed"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/foyer-auth/foyer/core"
)

//go:embed icon.svg
var icon string

// Plugin is the header provider.
var Plugin = core.Define(core.Info{
	Name:    "header",
	Version: "0.2.0",
	Summary: "An identity from a trusted proxy in front, such as Tailscale's",
	Icon:    icon,
}, newProvider)

type config struct {
	Subject string `json:"subject" jsonschema:"The header that says who the visitor is."`
	Name    string `json:"name,omitempty" jsonschema:"The header with their name."`
	Email   string `json:"email,omitempty" jsonschema:"The header with their address. It counts as verified only with trust_email."`
	Groups  string `json:"groups,omitempty" jsonschema:"The header with their groups, separated by commas."`
}

type provider struct {
	config      config
	callbackURL string
}

func newProvider(_ context.Context, inst core.Instance, c config) (*provider, error) {
	var problems core.Problems
	for _, option := range []struct {
		name   string
		header *string
	}{{"subject", &c.Subject}, {"name", &c.Name}, {"email", &c.Email}, {"groups", &c.Groups}} {
		*option.header = http.CanonicalHeaderKey(strings.TrimSpace(*option.header))
		if (*option.header != "" || option.name == "subject") && !slices.Contains(inst.RequestHeaders, *option.header) {
			problems.Add(option.name, "Foyer would not pass this header on; list it in the provider's "+
				"request_headers: {names: [%s], from: [THE PROXY'S ADDRESS]}", *option.header)
		}
	}
	return &provider{config: c, callbackURL: inst.CallbackURL}, problems.Err()
}

// Authority is the header's name, since another header may hold other people's subjects.
func (p *provider) Authority() string { return "header:" + p.config.Subject }

// LoginURL leads straight to the callback, to which the proxy adds its headers.
func (p *provider) LoginURL(_ context.Context, state core.State) (core.Login, error) {
	return core.Login{URL: p.callbackURL + "?" + url.Values{"state": {state.Token}}.Encode()}, nil
}

func (p *provider) HandleCallback(_ context.Context, cb core.Callback, _ core.State) (core.Identity, error) {
	// A proxy that adds its header, where it should replace it, leaves the visitor's own beside it.
	for _, name := range []string{p.config.Subject, p.config.Name, p.config.Email, p.config.Groups} {
		if len(cb.Header[name]) > 1 {
			return core.Identity{}, core.Invalidf("the header %s came more than once; have the proxy replace it", name)
		}
	}
	get := func(name string) string { return strings.TrimSpace(cb.Header.Get(name)) }
	subject := get(p.config.Subject)
	if subject == "" {
		return core.Identity{}, core.Deniedf("this request did not come through the proxy that says who you are")
	}
	// Some proxies join a repeated header into one.
	if strings.Contains(subject+get(p.config.Email), ",") {
		return core.Identity{}, core.Invalidf("the subject or the email holds a comma, so the proxy may have joined repeated headers")
	}
	id := core.Identity{
		Subject: subject, Authority: p.Authority(), Username: subject, Name: decodeName(get(p.config.Name)), Email: get(p.config.Email),
	}
	for group := range strings.SplitSeq(get(p.config.Groups), ",") {
		if group = strings.TrimSpace(group); group != "" {
			id.Groups = append(id.Groups, group)
		}
	}
	return id, nil
}

// decodeName reads RFC 2047's encoded words, in which Tailscale sends a name that is not ASCII.
func decodeName(name string) string {
	if decoded, err := new(mime.WordDecoder).DecodeHeader(name); err == nil && !strings.ContainsFunc(decoded, unicode.IsControl) {
		name = decoded
	}
	return strings.ToValidUTF8(name, "?")
}
