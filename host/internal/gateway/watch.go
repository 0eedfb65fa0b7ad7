package gateway

import (
	"context"
	"time"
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
	// On a public path, the app still believes the identity that it was given.
	return now.Err == nil && (now.Identified() || !p.verdict.Identified())
}
