// Package signin owns a sign-in from its first step to the session that results, and linking
// and logout. It knows no route or page.
package signin

import (
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/metrics"
	"github.com/foyer-auth/foyer/host/internal/recheck"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/registry"
)

// Service signs people in and out.
type Service struct {
	store    *store.Store
	live     *live.Snapshots
	rechecks *recheck.Service
	metrics  *metrics.Metrics
	logger   *slog.Logger
	failures *audit.FailureLog
	// These limits are this node's own. Guesses are also counted in the database, for all nodes together.
	addresses *otter.Cache[rateKey, *rate.Limiter]
	names     limit.KeyedMutex
}

// New returns a service.
func New(db *store.Store, snapshots *live.Snapshots, rechecks *recheck.Service, meters *metrics.Metrics, logger *slog.Logger) *Service {
	return &Service{
		store: db, live: snapshots, rechecks: rechecks, metrics: meters, logger: logger,
		failures:  &audit.FailureLog{Store: db},
		addresses: otter.Must(&otter.Options[rateKey, *rate.Limiter]{MaximumSize: maxAddresses}),
	}
}

// Visitor is the browser or program that makes a request.
type Visitor struct {
	Address   netip.Addr
	UserAgent string
	Reference string
	// SessionID is the id of the session that its cookie holds, if any.
	SessionID string
}

// Actor is the visitor as the audit log records it.
func (v Visitor) Actor(name string) audit.Actor {
	return audit.NewActor(name, v.Address, v.Reference)
}

// Refusals of a sign-in.
var (
	ErrCancelled     = fault.New(http.StatusForbidden, "cancelled", "The sign-in was cancelled.")
	ErrWrongPassword = fault.New(http.StatusUnauthorized, "wrong_password", "The name or password is wrong.")
	errInvalidReply  = fault.New(http.StatusForbidden, "invalid_reply", "The identity provider's reply could not be verified.")
)

// providerFault says what a person may know of a provider's error.
func providerFault(provider *live.Provider, err error) error {
	switch _, explained := errors.AsType[*fault.Error](err); {
	case err == nil || explained || errors.Is(err, core.ErrContinue):
		return err
	case errors.Is(err, core.ErrCancelled):
		return ErrCancelled
	case errors.Is(err, core.ErrDenied):
		return fault.New(http.StatusForbidden, "denied", "%s refused the sign-in: %s", provider.Label, audit.Printable(err.Error(), 500))
	case registry.IsTooManyGroups(err):
		return fault.New(http.StatusForbidden, "too_many_groups",
			"%s reports too many groups for you: the limit is %d, and 1 MiB in all. An administrator must have it send fewer.",
			provider.Label, registry.MaxGroups).Because("%w", err)
	case errors.Is(err, core.ErrInvalid):
		return errInvalidReply.Because("%w", err)
	case errors.Is(err, core.ErrMisconfigured):
		return fault.New(http.StatusServiceUnavailable, "provider_misconfigured",
			"Signing in with %s is set up wrongly. Tell an administrator, who will find the cause in the log.",
			provider.Label).Because("%w", err)
	}
	outage := fault.New(http.StatusServiceUnavailable, "provider_unavailable",
		"%s is not answering at the moment. Try again shortly.", provider.Label)
	outage.RetryAfter = 5 * time.Second
	return outage.Because("%w", err)
}
