package credential

import (
	"errors"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// code is an OpenID client's authorization code or device code. The issuer verifies it, and no request presents it.
var code = &Kind{name: "code", read: readSession, restrict: func(v *validation) {
	v.asSession()
	// A grant copies its session's methods, so whoever took a code before a step-up would gain that.
	if v.who.FactorAt != v.FactorAt {
		v.refuse(errSteppedUp)
	}
}}

var errSteppedUp = fault.ErrNotSignedIn.Because("the session has proved a second factor since the code was made")

// LoadCode reads the session that a code was approved in, as the code: good or not, and only until expires.
func LoadCode(r store.Reader, env *live.Env, approval store.Approval, expires time.Time) (*Caller, error) {
	stored, err := code.load(r, approval.Session, Limits{NotAfter: expires, FactorAt: approval.FactorAt})
	if errors.Is(err, fault.ErrNotSignedIn) {
		return nil, fault.ErrNotSignedIn.Because("the code's session has ended")
	}
	if err != nil {
		return nil, err
	}
	return newCaller(env, stored, 0), nil
}
