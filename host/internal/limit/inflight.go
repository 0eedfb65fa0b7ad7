package limit

import (
	"sync/atomic"

	"github.com/foyer-auth/foyer/host/internal/fault"
)

// maxInFlight is for each provider, so that people who wait for one hung IdP delay nobody else.
const maxInFlight = 256

var errTooManyInFlight = fault.ErrUnavailable.Because("more than %d such requests are waiting for the provider", maxInFlight)

// InFlight counts the requests that wait for one provider.
type InFlight struct{ size atomic.Int32 }

// Acquire refuses a request past the limit. Call release when the request is done.
func (l *InFlight) Acquire() (release func(), err error) {
	release = func() { l.size.Add(-1) }
	if l.size.Add(1) > maxInFlight {
		release()
		return nil, errTooManyInFlight
	}
	return release, nil
}
