package signin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const nameLockTimeout = 30 * time.Second

var errTooManyDenials = fault.New(http.StatusForbidden, "too_many_denials", "There have been too many wrong answers. Start again.")

// guess is one answer to a step that could be guessed, such as a password or a code.
// All nodes count it: by address, by attempt, and against the person whom it is for.
type guess struct {
	*Service
	env     *live.Env
	attempt Attempt
	limits  config.Limits

	// personKeys are the keys of the names that this step and those before it have given.
	personKeys []string
	named      named
	// number is this guess's among the attempt's.
	number int
}

// named counts the different names that an attempt's forms have given, and the different people that its provider has.
type named struct {
	ByForms    int `json:"forms"`
	ByProvider int `json:"provider"`
}

func (s *Service) newGuess(env *live.Env, attempt Attempt, step storedStep) *guess {
	limits := s.live.Current().Config.Limits
	return &guess{Service: s, env: env, attempt: attempt, limits: limits, personKeys: step.PersonKeys, named: step.Named}
}

// check has the provider check the answer, within the limits on guessing.
//
// A guess is counted before it is checked, so that parallel guesses cannot exceed the limit.
// Guesses at one name run one at a time, so that a person's own simultaneous sign-ins are not
// counted as failures.
func (g *guess) check(ctx context.Context, private []byte, cb core.Callback, visitor Visitor) (core.Identity, error) {
	env, attempt := g.env, g.attempt
	// A first form that names nobody, such as one for a shared passphrase, has one count for everybody.
	if field := attempt.nameField(); cb.Method == http.MethodPost && (field != "" || attempt.Form && attempt.Step == 0) {
		key := limit.NameKey(env.Keys, attempt.Provider, cb.Form.Get(field))
		if g.addKey(key) {
			g.named.ByForms++
		}
		wait, cancel := context.WithTimeout(ctx, nameLockTimeout)
		defer cancel()
		unlock, err := g.names.Lock(wait, key)
		if err != nil {
			return core.Identity{}, fault.Throttled(nameLockTimeout)
		}
		defer unlock()
	}

	// Hanging up must not undo the count.
	ctx = context.WithoutCancel(ctx)
	if err := g.count(ctx, env.Keys.Tag(keys.Throttle, "address", limit.NetworkOf(visitor.Address).String())); err != nil {
		return core.Identity{}, err
	}
	id, err := env.Provider(attempt.Provider).Remote.HandleCallback(ctx, cb, attempt.state(env, private))
	switch next, continues := core.NextStep(err); {
	case err == nil:
		err = g.recordResult(ctx, id.Subject, nil)
	case continues:
		err = cmp.Or(g.recordNextStep(ctx, next), err)
	case deniedSubject(err) != "", errors.Is(err, core.ErrCancelled):
		// The answer was not a wrong one.
	case errors.Is(err, core.ErrDenied):
		denial, _ := errors.AsType[*core.Error](err)
		err = g.recordResult(ctx, cmp.Or(denial, &core.Error{}).ThrottleKey, err)
	case errors.Is(err, core.ErrInvalid) && !attempt.IsPassword():
		// It stays counted, as a provider may call a wrong code invalid.
	default:
		err = errors.Join(err, g.refund(ctx, g.personKeys))
	}
	return id, err
}

// addKey reports whether the key is new.
func (g *guess) addKey(key string) bool {
	if slices.Contains(g.personKeys, key) {
		return false
	}
	g.personKeys = append(slices.Clone(g.personKeys), key)
	return true
}

func (a Attempt) counter(env *live.Env) limit.Counter {
	return limit.Counter{Key: env.Keys.Tag(keys.Throttle, "attempt", a.Token), Max: core.MaxDenials, Window: StateLife}
}

// countGuess returns the guess's number among the attempt's.
func (a Attempt) countGuess(tx store.Tx, env *live.Env) (int, error) {
	number, err := a.counter(env).Count(tx)
	if number > core.MaxDenials {
		err = errTooManyDenials
	}
	return number, err
}

func (g *guess) counters(personKeys ...string) limit.Counters {
	return limit.ForKeys(g.limits.PasswordFailures, personKeys...)
}

func (g *guess) count(ctx context.Context, addressKey string) error {
	return g.store.Tx(ctx, g.env.Name, func(tx store.Tx) error {
		_, err := limit.Counter{Key: addressKey, Max: g.limits.LoginsPerMinute, Window: time.Minute}.Count(tx)
		// A password form names whom it is for each time, so their count is limit enough.
		if err == nil && !g.attempt.IsPassword() {
			g.number, err = g.attempt.countGuess(tx, g.env)
		}
		if err != nil {
			return err
		}
		return g.counters(g.personKeys...).Count(tx)
	})
}

// refund uncounts the guess for its attempt, and under some people's keys.
func (g *guess) refund(ctx context.Context, personKeys []string) error {
	return g.store.Tx(ctx, g.env.Name, append(limit.Counters{g.attempt.counter(g.env)}, g.counters(personKeys...)...).Refund)
}

// recordNextStep handles an answer that leads to another step. That is no denial, but
// it stays counted against the person until they are signed in: it may have sent them a message.
func (g *guess) recordNextStep(ctx context.Context, next core.Login) error {
	var refunded []string
	if next.URL != "" && g.attempt.Step == 0 && !g.attempt.Secret {
		// A name that only chooses where to go has guessed at nothing, and may be anybody's.
		refunded, g.personKeys, g.named = g.personKeys, nil, named{}
	}
	return g.refund(ctx, refunded)
}

// countThrottleKey counts a next step against the person whom the provider says it is for.
func (g *guess) countThrottleKey(ctx context.Context, next core.Login) error {
	key := limit.SubjectKey(g.env.Keys, g.attempt.Provider, next.ThrottleKey)
	if next.ThrottleKey == "" || !g.addKey(key) {
		return nil
	}
	g.named.ByProvider++
	err := g.store.Tx(ctx, g.env.Name, g.counters(key).Count)
	if err != nil && g.attempt.IsPassword() && fault.Of(err).Status == http.StatusTooManyRequests {
		return g.refusal(next.ThrottleKey, errPersonThrottled)
	}
	return err
}

var errPersonThrottled = errors.New("there have been too many wrong answers for this person")

// recordResult counts a checked guess against the person whom the provider says it was for.
//
// When that count is used up, the right password is refused just as a wrong one
// is: a 429 would reveal that two names are one person's. For the same reason an
// unknown name costs the same write.
func (g *guess) recordResult(ctx context.Context, subject string, denial error) error {
	person := subject
	if person == "" && len(g.personKeys) > 0 {
		person = g.personKeys[0]
	}
	if g.limits.PasswordFailures > 0 && person != "" {
		key := limit.SubjectKey(g.env.Keys, g.attempt.Provider, person)
		counted := !g.addKey(key)
		err := g.store.Tx(ctx, g.env.Name, func(tx store.Tx) error {
			if !counted {
				// This count is kept even past the limit.
				if number, err := g.counters(key)[0].Count(tx); number > g.limits.PasswordFailures {
					denial = errPersonThrottled
				} else if err != nil {
					return err
				}
			}
			if denial == nil {
				return g.counters(g.keysToClear(key)...).Clear(tx)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if denial == nil {
		return nil
	}
	return g.refusal(subject, denial)
}

// keysToClear returns the counts that a sign-in ends. If the attempt has named several people, that is only the
// count of the one who signed in. Otherwise they could end the count of guesses at someone else.
func (g *guess) keysToClear(subjectKey string) []string {
	if g.named.ByForms > 1 || g.named.ByProvider > 1 {
		return []string{subjectKey}
	}
	return g.personKeys
}

// refusal says what the person is told of a denial.
func (g *guess) refusal(subject string, denial error) error {
	var refusal error
	failure, _ := errors.AsType[*core.Error](denial)
	switch wrongPassword := failure != nil && failure.IsWrongPassword; {
	case g.number == core.MaxDenials:
		refusal = errTooManyDenials.Because("%w", denial)
	// "No such person" would tell a stranger which names exist.
	case wrongPassword || g.attempt.IsPassword() && (errors.Is(denial, core.ErrGone) || errors.Is(denial, errPersonThrottled)):
		refusal = ErrWrongPassword.Because("%w", denial)
	case errors.Is(denial, errPersonThrottled):
		refusal = fault.Throttled(limit.GuessWindow)
	case !g.attempt.Form:
		refusal = providerFault(g.env.Provider(g.attempt.Provider), denial)
	default:
		shown := fault.New(http.StatusUnauthorized, "denied", "%s", audit.Printable(denial.Error(), 500))
		if failure != nil {
			shown.Field = failure.Field
		}
		refusal = shown
	}
	if subject == "" {
		return refusal
	}
	return subjectError{subject: g.attempt.Provider + ":" + subject, error: refusal}
}
