// Package email signs people in with a code, or a link that holds it, sent to their address.
package email

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"net/http"
	"net/url"
	"strings"

	"github.com/wneessen/go-mail/smtp"

	"github.com/foyer-auth/foyer/core"
)

//go:embed icon.svg
var icon string

// Plugin is the email provider.
var Plugin = core.Define(core.Info{
	Name:    "email",
	Version: "0.2.0",
	Summary: "A code and a link, sent by email",
	Icon:    icon,
}, newProvider)

type config struct {
	SMTPURL      core.Secret `json:"smtp_url" jsonschema:"smtp://USER@HOST:587 for STARTTLS, or smtps://USER@HOST:465."`
	SMTPPassword core.Secret `json:"smtp_password,omitempty" jsonschema:"The password of the user in smtp_url, with no encoding."`
	SMTPAuth     string      `json:"smtp_auth,omitempty" jsonschema:"The one mechanism to sign in with, such as plain, login or cram-md5."`
	SMTPTLS      *bool       `json:"smtp_tls,omitempty" jsonschema:"Whether smtp:// uses STARTTLS. Default: true, except to loopback."`
	SMTPCA       string      `json:"smtp_ca,omitempty" jsonschema:"PEM certificates to trust in place of the system's."`

	From      string   `json:"from" jsonschema:"The sender, such as: Example <login@example.com>."`
	Domains   []string `json:"domains,omitempty" jsonschema:"Every address at these domains may sign in. Subdomains are not included."`
	Addresses []string `json:"addresses,omitempty" jsonschema:"These addresses may sign in."`
}

type provider struct {
	list   allowList
	from   string
	server server
	outbox *outbox
	logger *slog.Logger

	callbackURL *url.URL
}

func newProvider(_ context.Context, inst core.Instance, c config) (*provider, error) {
	callbackURL, err := url.Parse(inst.CallbackURL)
	if err != nil {
		return nil, err
	}
	var problems core.Problems
	server := newServer(inst, c, callbackURL.Hostname(), &problems)
	p := &provider{
		list: newAllowList(c, &problems), from: c.From, server: server, outbox: newOutbox(inst, server.send),
		logger: inst.Logger, callbackURL: callbackURL,
	}
	if _, err := p.compose("someone@example.com", "", ""); err != nil {
		problems.Add("from", "must be one address, such as: Example <login@example.com>")
	}
	return p, problems.Err()
}

// Authority is the same for every instance, as an address means one mailbox whichever server relays to it.
func (*provider) Authority() string { return "email" }

func (*provider) LoginURL(context.Context, core.State) (core.Login, error) {
	return core.Login{Fields: []core.Field{{Name: "email", Label: "Email address", Kind: core.FieldEmail}}}, nil
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	code, address, asked := strings.Cut(string(state.Private), " ")
	if !asked {
		return core.Identity{}, p.askForCode(cb, state)
	}
	typed := strings.Join(strings.Fields(cb.Get("code")), "")
	if subtle.ConstantTimeCompare([]byte(typed), []byte(code)) != 1 || !p.list.has(address) {
		return core.Identity{}, core.BadFieldf("code", "That is not the code that we sent.")
	}
	p.outbox.quota.reset(ctx, address)
	return p.identity(address), nil
}

// askForCode answers alike, and as fast, whether or not the address gets a message.
func (p *provider) askForCode(cb core.Callback, state core.State) error {
	if cb.Method != http.MethodPost {
		return core.Invalidf("the address was not posted")
	}
	address, ok := parseAddress(cb.Form.Get("email"))
	if !ok {
		return core.BadFieldf("email", "Enter one address, such as name@example.com.")
	}
	number, err := rand.Int(rand.Reader, big.NewInt(1e8))
	if err != nil {
		return err
	}
	code := fmt.Sprintf("%08d", number)
	if p.list.has(address) {
		link := *p.callbackURL
		link.RawQuery = url.Values{"state": {state.Token}, "code": {code}}.Encode()
		// A wait or a failure would show a stranger that the address is listed.
		go p.sendCode(address, code, link.String())
	}
	return core.Continue(core.Login{
		Message: "If " + address + " may sign in here, a message is on its way.\nEnter its code, or open its link in this browser.",
		Fields:  []core.Field{{Name: "code", Label: "Code", Kind: core.FieldCode}},
		Private: []byte(code + " " + address), ThrottleKey: address,
	})
}

func (p *provider) sendCode(address, code, link string) {
	m, err := p.compose(address, code, link)
	if err == nil {
		err = p.outbox.send(address, m)
	}
	if err != nil {
		p.logger.Error("a code was not sent", "to", address, "error", err)
	}
}

func (p *provider) identity(address string) core.Identity {
	return core.Identity{
		Subject: address, Authority: p.Authority(), Username: address, Email: address, EmailVerified: core.Verified,
		Methods: []string{"otp"},
	}
}

// Refresh ends the access of someone who is no longer listed.
func (p *provider) Refresh(_ context.Context, id core.Identity) (core.Identity, error) {
	if !p.list.has(id.Subject) {
		return core.Identity{}, core.DeniedSubjectf(id.Subject, "this address may no longer sign in")
	}
	return p.identity(id.Subject), nil
}

// Probe connects to the mail server and signs in there.
func (p *provider) Probe(ctx context.Context) error {
	err := p.server.withClient(ctx, func(*smtp.Client) error { return nil })
	switch {
	case errors.Is(err, core.ErrMisconfigured):
		return core.Misconfiguredf("%w", err)
	case err != nil:
		return core.Unavailablef("%w", err)
	}
	return nil
}

// Close gives up the messages that wait for a retry, since the instance's storage is about to go.
func (p *provider) Close() error {
	p.outbox.close(errClosed)
	return nil
}
