package gateway

import (
	"context"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
)

// recheckEvery catches what no change announces, such as a login's expiry.
const recheckEvery = time.Second

// watch ends a WebSocket or an event stream when its request would no longer pass.
func (p *passage) watch(ctx context.Context) {
	defer p.cancel()
	ticker := time.NewTicker(recheckEvery)
	defer ticker.Stop()
	for {
		changed := p.sessions.Changed() // taken first, so that no change slips between
		if !p.stillPasses(ctx) {
			return
		}
		select {
		case <-changed:
		case <-ticker.C:
		case <-ctx.Done():
			return
		case <-p.closing:
			return
		}
	}
}

func (p *passage) stillPasses(ctx context.Context) bool {
	app := p.live.Current().App(p.app.URL.Host)
	if app == nil {
		return false
	}
	now := p.judge(ctx, app, p.req, false)
	if now.Err != nil || !p.verdict.Identified() {
		return now.Err == nil
	}
	// The app goes on believing the identity that it was given, even on a public path.
	return now.Identified() &&
		(now.Caller == p.verdict.Caller || stillTrue(p.verdict.Caller.Public(p.app.App), now.Caller.Public(app.App)))
}

// stillTrue reports whether someone is now all that an app was told.
func stillTrue(told, now backend.Identity) bool {
	return told.Subject == now.Subject && told.ExternalID == now.ExternalID &&
		!slices.ContainsFunc(told.Permissions, func(held string) bool { return !now.Can(held) }) &&
		!slices.ContainsFunc(told.Groups, func(group string) bool {
			_, found := slices.BinarySearch(now.Groups, group) // groups are stored sorted
			return !found
		})
}
