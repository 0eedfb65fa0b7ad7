package login

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Question is the choice put to a signed-in person when another identity arrives.
type Question struct {
	// Who is the arriving identity, which Provider vouched for.
	Who      string
	Provider *live.Provider
	// Known means that it is another account's, and so can never be linked.
	Known bool
	// NoLink and NoSwitch say why an answer is closed, and are nil if it is open.
	NoLink   error
	NoSwitch error
}

// The answers.
const (
	answerLink   = "link"
	answerSwitch = "switch"
	answerStay   = "stay"
)

var errNoQuestion = ErrState.Because("the question has expired, was answered, or was put to another login")

// questionSpace keeps each login's questions apart, which binds them to its browser.
func questionSpace(login string) string { return "question:" + login }

func (c claim) question(arrival account.Arrival, current *session.Caller) Question {
	who := access.Describe(current.Env.Environment, arrival.Person)
	_, noLink := c.linked(arrival, current)
	return Question{
		Who:      who.Login(),
		Provider: current.Env.Provider(c.Provider),
		Known:    arrival.Known,
		NoLink:   noLink,
		NoSwitch: arrival.Admit(current.Env),
	}
}

func (e *entrance) ask(arrival account.Arrival, current *session.Caller) (Outcome, error) {
	if question := e.question(arrival, current); question.NoLink != nil && question.NoSwitch != nil {
		return Outcome{}, question.NoSwitch
	}
	head, err := e.tx.LastEvent()
	if err != nil {
		return Outcome{}, err
	}
	e.Asked = moment{Event: head.Seq, Time: store.Now()}
	plain, err := json.Marshal(e.claim)
	if err != nil {
		return Outcome{}, err
	}
	outcome := stay(current)
	outcome.Question = keys.Random()
	return outcome, e.tx.PutEntry(store.Entry{
		Space:     questionSpace(current.LoginID()),
		Key:       hashKey(outcome.Question),
		Value:     e.env.Keys.Seal(keys.Question, current.LoginID(), plain),
		ExpiresAt: store.Now().Add(StateLife),
	})
}

// moment is a point in time and in the audit log.
type moment struct {
	Event int64     `json:"event"`
	Time  time.Time `json:"time"`
}

var errOvertaken = ErrState.Because("the identity or its account has changed since the question was asked")

// checkNothingSince keeps a waiting claim from bringing back groups that its
// provider has since withdrawn, or access that has since been ended.
func (m moment) checkNothingSince(r store.Reader, identity string) error {
	subject := identity
	switch stored, err := r.Person(identity); {
	case errors.Is(err, store.ErrNotFound):
	case err != nil:
		return err
	case stored.Identity.ConfirmedAt.After(m.Time):
		return errOvertaken
	default:
		subject = stored.Account.Subject
	}
	latest, err := r.EventsBefore(0, subject, 1)
	if len(latest) > 0 && latest[0].Seq > m.Event {
		return errOvertaken
	}
	return err
}

func readClaim(r store.Reader, env *live.Env, login, question string) (claim, error) {
	sealed, err := r.Entry(questionSpace(login), hashKey(question))
	if errors.Is(err, store.ErrNotFound) {
		return claim{}, errNoQuestion
	}
	if err != nil {
		return claim{}, err
	}
	plain, err := env.Keys.Open(keys.Question, login, sealed)
	if err != nil {
		return claim{}, err
	}
	var c claim
	return c, json.Unmarshal(plain, &c)
}

// Question returns a question that is open to the caller.
func (s *Service) Question(ctx context.Context, caller *session.Caller, id string) (Question, error) {
	r := s.store.Read(ctx, caller.Env.Name)
	c, err := readClaim(r, caller.Env, caller.LoginID(), id)
	if err != nil {
		return Question{}, err
	}
	if caller.Env.Provider(c.Provider) == nil {
		return Question{}, errNoQuestion
	}
	arrival, err := c.arrival(r)
	if err != nil {
		return Question{}, err
	}
	return c.question(arrival, caller), nil
}

// Answer settles a question, once. All is judged anew, as it may have changed.
func (s *Service) Answer(ctx context.Context, env *live.Env, id, answer string, visitor Visitor) (Outcome, error) {
	c, err := readClaim(s.store.Read(ctx, env.Name), env, visitor.Login, id)
	if err != nil {
		return Outcome{}, err
	}
	return s.enter(ctx, entrance{env: env, visitor: visitor, claim: c}, func(e *entrance) (Outcome, error) {
		first, err := e.tx.DeleteEntry(questionSpace(visitor.Login), hashKey(id))
		if err != nil {
			return Outcome{}, err
		}
		current, err := e.currentLogin()
		if err != nil {
			return Outcome{}, err
		}
		if !first || current == nil || env.Provider(c.Provider) == nil {
			return Outcome{}, errNoQuestion
		}
		return e.answer(answer, current)
	})
}

func (e *entrance) answer(answer string, current *session.Caller) (Outcome, error) {
	if answer == answerStay {
		return stay(current), nil
	}
	arrival, err := e.arrival(e.tx.Reader)
	// Linking a known identity is refused anyway, and with a better reason.
	if err == nil && (answer != answerLink || !arrival.Known) {
		err = e.Asked.checkNothingSince(e.tx.Reader, arrival.Identity.Subject)
	}
	switch {
	case err != nil:
		return Outcome{}, err
	case answer == answerLink:
		return e.link(arrival, current)
	case answer == answerSwitch:
		return e.signIn(arrival, current)
	}
	return Outcome{}, fault.Invalid("answer", "Answer link, switch or stay.")
}
