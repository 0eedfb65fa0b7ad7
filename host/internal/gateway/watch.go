package gateway

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
)

const (
	// watchInterval is how long a request runs before it is watched, and how often it is
	// then checked for what happens without a change to the database, such as an expiry.
	watchInterval = time.Second
	// maxUnchecked is how long a request goes on while its credential cannot be read. Without
	// it, one slow read would end many connections whose access is intact.
	maxUnchecked = 5 * time.Second
)

var errAccessChanged = fault.Forbidden("Your access changed while this request was under way. Send it again.")

// openRequest is a request that has passed, and that an app is still serving.
type openRequest struct {
	*Gateway
	app      *live.App
	req      access.Request
	decision Decision
	// cancel ends the request. Its cause is nil at a shutdown.
	cancel context.CancelCauseFunc
	// mustEnd reports a reason of the server's own to end the request, such as a visitor who has stalled.
	mustEnd func() bool

	// watchTimer starts the watch of a request that is not over quickly.
	watchTimer *time.Timer
	// endless is set for a WebSocket or an event stream, which a shutdown cannot wait for.
	endless atomic.Bool
}

func (o *openRequest) startWatch(ctx context.Context) {
	o.watchTimer = time.AfterFunc(watchInterval, func() { o.watch(ctx) })
}

// markEndless also starts the watch at once.
func (o *openRequest) markEndless() {
	o.endless.Store(true)
	if o.watchTimer.Stop() {
		o.watchTimer.Reset(0)
	}
}

// watch ends a request that is still open when it would no longer pass, or its visitor has stalled.
func (o *openRequest) watch(ctx context.Context) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	closing := o.closing
	var failingSince time.Time
	for {
		changed := o.credentials.Changed() // before the check, so that a change during it is not missed
		switch err := o.authorizeAgain(ctx); {
		case closing == nil && o.endless.Load():
			o.cancel(nil)
			return
		case o.mustEnd():
			o.cancel(errStalled)
			return
		case err == nil:
			failingSince = time.Time{}
		case !isPassingFailure(err) || !failingSince.IsZero() && time.Since(failingSince) > maxUnchecked:
			o.cancel(fault.Of(err))
			return
		case failingSince.IsZero():
			failingSince = time.Now()
		}
		select {
		case <-changed:
		case <-ticker.C:
		case <-ctx.Done():
			return
		case <-closing:
			closing = nil
		}
	}
}

func isPassingFailure(err error) bool {
	refusal := fault.Of(err)
	return refusal.Status == http.StatusServiceUnavailable && refusal != credential.ErrGraceOver
}

func (o *openRequest) authorizeAgain(ctx context.Context) error {
	app := o.live.Current().App(o.app.URL.Host)
	if app == nil {
		return errAccessChanged
	}
	now := o.decide(ctx, app, o.req, false)
	if now.Err != nil || !o.decision.Identified() {
		return now.Err
	}
	// The app keeps the identity that it was given at the start, even on a public path.
	if !now.Identified() {
		return cmp.Or[error](now.lookupErr, errAccessChanged)
	}
	if now.Caller != o.decision.Caller && !stillHolds(o.decision.Caller.IdentityFor(o.app.App), now.Caller.IdentityFor(app.App)) {
		return errAccessChanged
	}
	lost := func(role string) bool { return !slices.Contains(now.Caller.Roles, role) }
	if getsRoles(o.app) && slices.ContainsFunc(o.decision.Caller.Roles, lost) {
		return errAccessChanged
	}
	return nil
}

// stillHolds reports whether a person still has every group and permission that the app was
// told of.
func stillHolds(told, now backend.Identity) bool {
	return told.Subject == now.Subject && told.ExternalID == now.ExternalID &&
		!slices.ContainsFunc(told.Permissions, func(held string) bool { return !now.Can(held) }) &&
		!slices.ContainsFunc(told.Groups, func(group string) bool {
			_, found := slices.BinarySearch(now.Groups, group) // groups are stored sorted
			return !found
		})
}
