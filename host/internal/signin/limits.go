package signin

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/live"
)

const maxAddresses = 50_000

// phase is the start or the end of a sign-in. Each has its own rate limit, so that a limit of
// 60 allows 60 whole sign-ins.
type phase byte

const (
	starts phase = iota
	callbacks
	// polls have no rate limit, as each attempt's own interval limits them.
	polls
	unlimited
	// deviceRequests are the starts of the OpenID provider's device flow.
	deviceRequests
)

type rateKey struct {
	network   netip.Prefix
	phase     phase
	perMinute int
}

// checkLimits applies the limits to one phase. Call release when the phase is done.
func (s *Service) checkLimits(provider *live.Provider, step phase, visitor Visitor) (release func(), err error) {
	if err := s.checkRate(step, visitor); err != nil {
		return nil, err
	}
	return provider.SignIns.Acquire()
}

// LimitDeviceRequest applies logins_per_minute to the start of a device flow.
func (s *Service) LimitDeviceRequest(visitor Visitor) error {
	return s.checkRate(deviceRequests, visitor)
}

func (s *Service) checkRate(step phase, visitor Visitor) error {
	if perMinute := s.live.Current().Config.Limits.LoginsPerMinute; perMinute > 0 && step != polls && step != unlimited {
		interval := time.Minute / time.Duration(perMinute)
		limiter, _ := s.addresses.ComputeIfAbsent(rateKey{limit.NetworkOf(visitor.Address), step, perMinute},
			func() (*rate.Limiter, bool) { return rate.NewLimiter(rate.Every(interval), perMinute), false })
		if !limiter.AllowN(s.store.Clock()(), 1) {
			return fault.Throttled(interval)
		}
	}
	return nil
}
