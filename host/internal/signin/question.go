package signin

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Question is the choice put to a signed-in person who has just proved another identity.
type Question struct {
	// Who is the other identity, which Provider verified.
	Who      string
	Provider *live.Provider
	// Known means that it is another account's, and so can never be linked.
	Known bool
	// NoLink and NoSwitch say why that answer is not possible, and are nil if it is.
	NoLink   error
	NoSwitch error
}

// The answers.
const (
	answerLink   = "link"
	answerSwitch = "switch"
	answerStay   = "stay"
)

var errNoQuestion = fault.ErrInvalidState.Because("the question has expired, was answered, or was put to another session")

// questionSpace keeps each session's questions apart, which binds them to its browser.
func questionSpace(session string) store.Space { return store.QuestionSpace.Of(session) }

func (v verifiedSignIn) question(r store.Reader, resolved account.Resolved, current *credential.Caller) Question {
	who := access.NewPrincipal(current.Env.Environment, resolved.Person, current.Env.Now())
	_, noLink := v.linked(r, resolved, current)
	return Question{
		Who:      who.ShortName(),
		Provider: current.Env.Provider(v.Provider),
		Known:    resolved.Known,
		NoLink:   noLink,
		NoSwitch: resolved.CheckSignIn(current.Env),
	}
}

func (t *signInTx) askQuestion(resolved account.Resolved, current *credential.Caller) (Outcome, error) {
	if question := t.question(t.tx.Reader, resolved, current); question.NoLink != nil && question.NoSwitch != nil {
		return Outcome{}, question.NoSwitch
	}
	if err := resolved.SaveProfile(t.tx, t.env); err != nil {
		return Outcome{}, err
	}
	plain, err := json.Marshal(t.verifiedSignIn)
	if err != nil {
		return Outcome{}, err
	}
	outcome := keepSession(current)
	outcome.Question = keys.Random()
	return outcome, t.tx.PutEntry(store.Entry{
		Space:     questionSpace(current.SessionID()),
		Key:       credential.Hash(outcome.Question),
		Value:     t.env.Keys.Seal(keys.Question, current.SessionID(), plain),
		ExpiresAt: t.tx.Now().Add(StateLife),
	})
}

func readQuestion(r store.Reader, env *live.Env, session, question string) (verifiedSignIn, error) {
	sealed, err := r.Entry(questionSpace(session), credential.Hash(question))
	if errors.Is(err, store.ErrNotFound) {
		return verifiedSignIn{}, errNoQuestion
	}
	if err != nil {
		return verifiedSignIn{}, err
	}
	plain, err := env.Keys.Open(keys.Question, session, sealed)
	if err != nil {
		return verifiedSignIn{}, err
	}
	var v verifiedSignIn
	if err := json.Unmarshal(plain, &v); err != nil || v.Asked.Time.IsZero() {
		return verifiedSignIn{}, errNoQuestion // an earlier release asked it, and cannot say what has been voided since
	}
	return v, nil
}

// Question returns a question that is open to the caller.
func (s *Service) Question(ctx context.Context, caller *credential.Caller, id string) (Question, error) {
	r := s.store.Read(ctx, caller.Env.Name)
	v, err := readQuestion(r, caller.Env, caller.SessionID(), id)
	if err != nil {
		return Question{}, err
	}
	if caller.Env.Provider(v.Provider) == nil {
		return Question{}, errNoQuestion
	}
	resolved, err := account.Resolve(r, v.Answer)
	if err != nil {
		return Question{}, err
	}
	return v.question(r, resolved, caller), nil
}

// Answer settles a question, once. All is judged anew, as it may have changed.
func (s *Service) Answer(ctx context.Context, env *live.Env, id, answer string, visitor Visitor) (Outcome, error) {
	v, err := readQuestion(s.store.Read(ctx, env.Name), env, visitor.SessionID, id)
	if err != nil {
		return Outcome{}, err
	}
	if answer == answerLink {
		if err := s.awaitRecheck(ctx, env, visitor.SessionID); err != nil {
			return Outcome{}, err
		}
	}
	return s.inTx(ctx, signInTx{env: env, visitor: visitor, verifiedSignIn: v}, func(t *signInTx) (Outcome, error) {
		first, err := t.tx.DeleteEntry(questionSpace(visitor.SessionID), credential.Hash(id))
		if err != nil {
			return Outcome{}, err
		}
		current, err := t.currentSession()
		if err != nil {
			return Outcome{}, err
		}
		if !first || current == nil || env.Provider(v.Provider) == nil {
			return Outcome{}, errNoQuestion
		}
		return t.answer(answer, current)
	})
}

func (t *signInTx) answer(answer string, current *credential.Caller) (Outcome, error) {
	if answer == answerStay {
		return keepSession(current), nil
	}
	resolved, err := account.Resolve(t.tx.Reader, t.Answer)
	switch {
	case err != nil:
		return Outcome{}, err
	// Linking a known identity is refused anyway, and with a better reason.
	case resolved.Outdated && (answer != answerLink || !resolved.Known):
		return Outcome{}, fault.ErrInvalidState.Because("the identity has been confirmed again since the question was asked")
	case answer == answerLink:
		return t.link(resolved, current)
	case answer == answerSwitch:
		return t.signIn(resolved, current)
	}
	return Outcome{}, fault.Invalid("answer", "Answer link, switch or stay.")
}
