package certs

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3/acme"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const attemptTimeout = 5 * time.Minute

// attempt is one order, or one request for advice. It has its own copy of certmagic's settings, so that the
// replies that it sees are its own. The calls that it makes never retry later, nor turn to a test CA.
type attempt struct {
	client *acmeClient
	name   string
	magic  *certmagic.Config
	issuer *certmagic.ACMEIssuer
	*caReplies
}

// newAttempt lasts until ctx ends.
func (c *acmeClient) newAttempt(ctx context.Context, name string) *attempt {
	a := &attempt{client: c, name: name, issuer: new(*c.issuer), caReplies: &caReplies{Core: zapcore.NewNopCore(), now: c.now}}
	a.ctx, a.abort = context.WithCancelCause(ctx)
	a.issuer.Logger = zap.New(a.caReplies)
	// certmagic names the certificate that a renewal replaces (RFC 9773) only if the issuer is of its own type.
	a.magic = c.newConfig(a.issuer)
	return a
}

// limitValidations returns the most validations that the order can fail: one for each type of challenge.
func (a *attempt) limitValidations(limit int) int {
	if a.issuer.DisableHTTPChallenge {
		return 1
	}
	if limit < 2 {
		a.issuer.DisableTLSALPNChallenge = true
		return 1
	}
	return 2
}

// order gets the name's first certificate, or renews the stored one if it is due.
func (a *attempt) order(isRenewal bool) (err error) {
	if a.issuer.Email, err = a.client.accountEmail(a.ctx); err != nil {
		return err
	}
	if isRenewal {
		err = a.renew()
	} else {
		err = a.magic.ObtainCertSync(a.ctx, a.name)
	}
	if err != nil && a.ctx.Err() != nil {
		return context.Cause(a.ctx)
	}
	return err
}

func (a *attempt) renew() error {
	err := a.magic.RenewCertSync(a.ctx, a.name, false)
	problem, answered := errors.AsType[acme.Problem](err)
	if !answered || a.mayHaveValidated || !a.retryAt.IsZero() || problem.Type == acme.ProblemTypeRateLimited {
		return err
	}
	// A CA refuses to replace a certificate that it has forgotten, or that is another account's, as after a change
	// of email. No one type of problem says so. The renewal is forced, since only advice may have made it due.
	a.magic.DisableARI = true
	return a.magic.RenewCertSync(a.ctx, a.name, true)
}

// countsAsFailure tells an order that counts against the CA's limits from one that an outage kept from being considered.
func (a *attempt) countsAsFailure(err error) bool {
	problem, answered := errors.AsType[acme.Problem](err)
	return a.mayHaveValidated || answered && problem.Status < http.StatusInternalServerError
}

var errOnlyAdvice = errors.New("only advice was asked for")

// askAdvice asks the CA when to renew (RFC 9773), and stores that. It orders nothing.
func (a *attempt) askAdvice() error {
	defer a.client.uncache(a.name)
	a.magic.OnEvent = func(_ context.Context, event string, _ map[string]any) error {
		if event == "cert_obtaining" {
			return errOnlyAdvice
		}
		return nil
	}
	err := a.magic.ManageSync(a.ctx, []string{a.name})
	if errors.Is(err, errOnlyAdvice) {
		return nil
	}
	return err
}

// accountEmail returns the configured address, or else the stored account's. It returns a space for none, which
// certmagic trims: given "", it would ask for an address on the terminal.
func (c *acmeClient) accountEmail(ctx context.Context) (string, error) {
	if c.issuer.Email != "" {
		return c.issuer.Email, nil
	}
	files, err := c.storage.keysAt(ctx, path.Join("acme", certmagic.StorageKeys.Safe(c.issuer.IssuerKey()), "users"))
	if err != nil {
		return "", err
	}
	var account acme.Account
	if first := slices.IndexFunc(files, func(file string) bool { return path.Ext(file) == ".json" }); first >= 0 {
		encoded, err := c.storage.Load(ctx, files[first])
		if err != nil {
			return "", err
		}
		if err := json.Unmarshal(encoded, &account); err != nil {
			return "", err
		}
	}
	if len(account.Contact) == 0 {
		return " ", nil
	}
	return strings.TrimPrefix(account.Contact[0], "mailto:"), nil
}
