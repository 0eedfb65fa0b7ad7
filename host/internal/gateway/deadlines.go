package gateway

import (
	"net/http"
	"sync"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
)

var (
	errUpstreamTimeout = fault.New(http.StatusGatewayTimeout, "app_timeout", "The app took too long to answer. Try again shortly.")
	errStalled         = fault.New(http.StatusRequestTimeout, "request_timeout", "The request stopped arriving. Send it again.")
)

// deadlines knows whom a proxied request is waiting for, and ends a wait that is too long.
type deadlines struct {
	request *proxiedRequest

	mu sync.Mutex
	// upstreamTimer runs until the reply's headers come, except while the visitor is waited for.
	upstreamTimer *time.Timer
	// Each is zero unless the request is blocked on the visitor in that direction.
	readingSince, writingSince time.Time
	answered, finished         bool
}

func (d *deadlines) start(p *proxiedRequest) {
	d.request = p
	if timeout := p.app.UpstreamTimeout; timeout > 0 {
		d.upstreamTimer = time.AfterFunc(timeout, func() {
			p.cancel(errUpstreamTimeout.Because("app %s sent no reply within its upstream_timeout of %s", p.app.Name, timeout))
		})
	}
}

// markAnswered records that the reply's headers have come.
func (d *deadlines) markAnswered() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.answered = true
	d.stopUpstreamTimer()
}

func (d *deadlines) isAnswered() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.answered
}

// finish must be called before the handler returns, after which its writer may not be used.
func (d *deadlines) finish() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.finished = true
	d.stopUpstreamTimer()
}

func (d *deadlines) stopUpstreamTimer() {
	if d.upstreamTimer != nil {
		d.upstreamTimer.Stop()
		d.upstreamTimer = nil
	}
}

// stalled reports whether the visitor has held the request up for too long. Once the app has
// answered, a request's body may be a stream with long pauses.
func (d *deadlines) stalled() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	tooLong := func(since time.Time) bool { return !since.IsZero() && time.Since(since) > d.request.proxy.maxStall }
	return tooLong(d.writingSince) || !d.answered && tooLong(d.readingSince)
}

// interrupt ends a write to the visitor, which a cancelled context does not.
func (d *deadlines) interrupt() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.answered && !d.finished {
		_ = http.NewResponseController(d.request.visitor).SetWriteDeadline(time.Now())
	}
}

func (d *deadlines) setReading(since time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.readingSince = since
	switch {
	case d.upstreamTimer == nil:
	case since.IsZero():
		d.upstreamTimer.Reset(d.request.app.UpstreamTimeout)
	default:
		d.upstreamTimer.Stop()
	}
}

func (d *deadlines) setWriting(since time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.writingSince = since
}
