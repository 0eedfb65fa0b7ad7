// Package issuer owns the OpenID provider: its routes, what clients ask for, and the codes, tokens and logout
// messages that they get.
//
// Its refusals are [fault.Error] values with OAuth's error codes. The message goes to the client as
// error_description, so it is plain ASCII and quotes no input. The cause goes to the log.
package issuer

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/metrics"
	"github.com/foyer-auth/foyer/host/internal/recheck"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Services is what the provider works with.
type Services struct {
	Store       *store.Store
	Live        *live.Snapshots
	Credentials *credential.Cache
	Rechecks    *recheck.Service
	SignIn      *signin.Service
	Metrics     *metrics.Metrics
	Logger      *slog.Logger
	// Spawn runs work in the background, with a context that ends when the node stops.
	Spawn func(work func(context.Context))
}

// Service is the OpenID provider of every environment that has a client.
type Service struct {
	Services
	failures *audit.FailureLog
	keyring  keyring
	logouts  logoutWorkers
	// reviewedUpTo is the last session that [Service.ReviewSessions] has seen, by environment.
	reviewedUpTo map[string]string
}

// New returns a service.
func New(services Services) *Service {
	return &Service{Services: services, failures: &audit.FailureLog{Store: services.Store}, keyring: keyring{store: services.Store}}
}

// Visitor is the browser or program that makes a request. Here, "client" always means an OpenID client.
type Visitor = signin.Visitor

const (
	scopeOpenID  = "openid"
	scopeOffline = "offline_access"
)

// knownScopes keeps the scopes that mean something, in one order.
func knownScopes(scope string) []string {
	asked := strings.Fields(scope)
	return slices.DeleteFunc(slices.Clone(config.Scopes), func(known string) bool { return !slices.Contains(asked, known) })
}

// awaitRecheck returns the caller as it is after any recheck that is due, or why it is not good.
// An outage of the provider does not refuse it.
func (s *Service) awaitRecheck(ctx context.Context, caller *credential.Caller) (*credential.Caller, error) {
	if now := caller.Env.Now(); now.Before(caller.RecheckDueAt()) {
		return caller, caller.Check(now)
	}
	if err := s.Rechecks.Await(ctx, caller); errors.Is(err, fault.ErrUnavailable) {
		s.Logger.Warn("cannot recheck an identity; the client's request is allowed",
			"env", caller.Env.Name, "subject", caller.Identity.Subject, "error", err)
	}
	return s.Rechecks.Reload(s.Store.Read(ctx, caller.Env.Name), caller)
}

// decide applies a client's policy. address is that of the browser in which the person agreed,
// since a client's later requests come from its server.
func (s *Service) decide(client *live.Client, caller *credential.Caller, address string) error {
	from, _ := netip.ParseAddr(address) // no address is in no network
	req := access.Request{Method: http.MethodGet, Path: "/", Client: s.Live.Current().NetworkAddressOf(from), Now: caller.Env.Now()}
	_, err := access.Decide(caller.Env.Environment, client.Policy, &caller.Principal, req)
	if err != nil {
		refusal := fault.Of(err)
		return refusal.Because("apps.%s refuses %s: %s", client.ID, caller.Account.Subject, refusal.Reason())
	}
	return nil
}

// reportRefusal counts and audits a person whom a client's policy refuses.
func (s *Service) reportRefusal(ctx context.Context, client *live.Client, caller *credential.Caller, visitor Visitor, err error) {
	subject := caller.Account.Subject
	s.Metrics.ClientSignIn(caller.Env.Name, client.ID, "refused")
	event := audit.Event{Action: audit.ClientSignInFailed, Subject: subject, Detail: fault.Of(err).Reason()}
	if err := s.failures.Record(context.WithoutCancel(ctx), caller.Env, visitor.Actor(subject), event); err != nil {
		s.Logger.Warn("cannot record a failed sign-in", "error", err)
	}
}
