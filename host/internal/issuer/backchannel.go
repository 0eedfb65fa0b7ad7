package issuer

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// Each client has its own worker on each node, so one that hangs delays no other.
	maxLogoutWorkers = 256
	logoutsAtOnce    = 8
	logoutTimeout    = 5 * time.Second
	// logoutLease is when a message is tried again if its node dies while sending it.
	logoutLease    = 30 * time.Second
	maxLogoutDelay = 5 * time.Minute
	// reviewBatch is how many sessions of an environment one review reads.
	reviewBatch = 2000
)

// logoutWorkers knows which clients this node is sending messages to.
type logoutWorkers struct {
	mu   sync.Mutex
	busy map[store.LogoutQueue]bool
}

func (w *logoutWorkers) start(queue store.LogoutQueue) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.busy[queue] || len(w.busy) >= maxLogoutWorkers {
		return false
	}
	if w.busy == nil {
		w.busy = map[store.LogoutQueue]bool{}
	}
	w.busy[queue] = true
	return true
}

func (w *logoutWorkers) stop(queue store.LogoutQueue) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.busy, queue)
}

// DeliverLogouts starts to send the back-channel messages that are due.
func (s *Service) DeliverLogouts(ctx context.Context) {
	snapshot := s.Live.Current()
	if !snapshot.HasIssuer() || s.Credentials.DatabaseError() != nil {
		return
	}
	queues, err := s.Store.DueLogoutQueues(ctx)
	if err != nil && ctx.Err() == nil {
		s.Logger.Warn("cannot look for back-channel logouts", "error", err)
	}
	for _, queue := range queues {
		if snapshot.Envs[queue.Env] != nil && s.logouts.start(queue) {
			s.Spawn(func(ctx context.Context) {
				defer s.logouts.stop(queue)
				for s.deliverBatch(ctx, queue) {
					continue
				}
			})
		}
	}
}

// deliverBatch reports whether to go on at once: more may be due, and the client is taking them.
func (s *Service) deliverBatch(ctx context.Context, queue store.LogoutQueue) bool {
	env := s.Live.Current().Envs[queue.Env]
	if env == nil {
		return false
	}
	// The next look for messages reports an outage.
	messages, _ := s.Store.Read(ctx, env.Name).DueLogouts(queue.Client, logoutsAtOnce)
	var failed atomic.Bool
	var sending sync.WaitGroup
	for _, message := range messages {
		sending.Go(func() {
			if err := s.deliver(ctx, env, message); err != nil {
				if failed.Store(true); ctx.Err() == nil {
					s.Logger.Warn("cannot deliver a back-channel logout", "env", env.Name, "client", message.Client, "error", err)
				}
			}
		})
	}
	sending.Wait()
	return len(messages) == logoutsAtOnce && !failed.Load()
}

// deliver makes one attempt at a message, unless another node is making it.
func (s *Service) deliver(ctx context.Context, env *live.Env, message store.ClientSession) error {
	write := func(do func(store.Tx) error) error { return s.Store.Tx(ctx, env.Name, do) }
	remove := func(tx store.Tx) error { return tx.DeleteLogout(message.ID) }
	client, err := findClient(env, message.Client, ErrInvalidClient)
	if err != nil || client.BackchannelLogoutURI == "" {
		return write(remove)
	}
	if message.Attempts == 0 {
		message.ExpiresAt = env.Now().Add(store.LogoutRetryPeriod)
	}
	var mine bool
	err = write(func(tx store.Tx) (err error) {
		mine, err = tx.ClaimLogout(message, env.Now().Add(logoutLease))
		return err
	})
	if err != nil || !mine {
		return err
	}

	failure := s.postLogoutToken(ctx, env, client, message)
	next := env.Now().Add(min(time.Second<<min(message.Attempts, 10), maxLogoutDelay))
	outcome, finish := "delivered", remove
	switch {
	case failure != nil && next.Before(message.ExpiresAt):
		outcome, finish = "retried", func(tx store.Tx) error { return tx.RetryLogout(message.ID, next) }
		failure = fmt.Errorf("%w; it will be tried again", failure)
	case failure != nil:
		outcome, failure = "abandoned", fmt.Errorf("%w; giving up after %d attempts", failure, message.Attempts+1)
	}
	s.Metrics.BackchannelLogout(env.Name, outcome)
	if err := write(finish); err != nil {
		return err
	}
	return failure
}

// logoutClient follows no redirect of a POST. The configuration has accepted the URI's scheme.
var logoutClient = sync.OnceValues(func() (*http.Client, error) {
	return core.Instance{InsecureHTTP: true}.NewHTTPClient(core.HTTPOptions{})
})

func (s *Service) postLogoutToken(ctx context.Context, env *live.Env, client *live.Client, message store.ClientSession) error {
	signing, err := s.keyring.get(ctx, env, client.Signing)
	if err != nil {
		return err
	}
	claims := jwt.MapClaims{
		"sub": message.Sub, "sid": message.SID, "jti": keys.Random(),
		"events": map[string]struct{}{"http://schemas.openid.net/event/backchannel-logout": {}},
	}
	addEnvelope(claims, env, client)
	token, err := signing.current.sign("logout+jwt", claims)
	if err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, logoutTimeout)
	defer cancel()
	body := strings.NewReader(url.Values{"logout_token": {token}}.Encode())
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, client.BackchannelLogoutURI, body)
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	sender, err := logoutClient()
	if err != nil {
		return err
	}
	response, err := sender.Do(req)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("backchannel_logout_uri answered %d", response.StatusCode)
	}
	return nil
}

// ReviewSessions queues logouts for sessions that are no longer good although no transaction has
// deleted them, such as idle ones. Each call reads the next batch. Only one may run at a time.
func (s *Service) ReviewSessions(ctx context.Context) {
	reviewed := map[string]string{}
	for name, env := range s.Live.Current().Envs {
		if !env.IsIssuer() {
			continue
		}
		var err error
		if reviewed[name], err = s.review(ctx, env, s.reviewedUpTo[name]); err != nil && ctx.Err() == nil {
			s.Logger.Warn("cannot look for ended sessions of clients", "env", name, "error", err)
		}
	}
	s.reviewedUpTo = reviewed
}

// review returns where the next review starts.
func (s *Service) review(ctx context.Context, env *live.Env, after string) (string, error) {
	sessions, err := s.Store.Read(ctx, env.Name).SessionsWithClients(store.Page{After: after, Limit: reviewBatch})
	if err != nil {
		return after, err
	}
	var ended []string
	for _, session := range sessions {
		_, validity := credential.Validate(env, credential.Stored{
			Kind: credential.SessionCookie, Person: session.Person, Credential: session.Credential,
		})
		// A voided session is about to be deleted or restored.
		if !session.Voided && validity.At(env.Now().UnixMilli(), session.UsedAt.UnixMilli()) != nil {
			ended = append(ended, session.ID)
		}
	}
	if len(ended) > 0 {
		if err := s.Store.ExclusiveTx(ctx, env.Name, func(tx *store.ExclusiveTx) error { return tx.QueueLogouts(ended) }); err != nil {
			return after, err
		}
	}
	if len(sessions) < reviewBatch {
		return "", nil
	}
	return sessions[len(sessions)-1].ID, nil
}
