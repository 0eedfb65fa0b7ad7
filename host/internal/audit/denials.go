package audit

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// denialTimeout keeps a slow database from holding up a refusal that needs nothing else of it.
const denialTimeout = time.Second

// DenialLog audits the requests of signed-in people that a rule refuses, so that the reference
// on their page can be looked up. Each account has a budget, and so cannot use up another's.
type DenialLog struct {
	failures FailureLog
	logger   *slog.Logger
}

// NewDenialLog returns a log.
func NewDenialLog(db *store.Store, logger *slog.Logger) *DenialLog {
	return &DenialLog{failures: FailureLog{Store: db}, logger: logger}
}

// Record appends an event if err is a 403. The actor's name is the account.
func (d *DenialLog) Record(ctx context.Context, env *live.Env, actor Actor, target string, err error) {
	refusal := fault.Of(err)
	if refusal.Status != http.StatusForbidden {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, denialTimeout)
	defer cancel()
	event := Event{Action: AccessDenied, Subject: actor.Name, Detail: Printable(target, 100) + ": " + refusal.Reason()}
	if err := d.failures.record(ctx, env, env.Name+" "+actor.Name, actor, event); err != nil {
		d.logger.Warn("cannot record a refused request", "error", err)
	}
}
