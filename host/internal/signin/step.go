package signin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

var (
	errNoStep       = fault.ErrInvalidState.Because("the step has been answered, or is being answered")
	errTooManySteps = fault.New(http.StatusForbidden, "too_many_steps",
		"The sign-in asked for more than %d steps, and was stopped.", core.MaxSteps)
)

// Shape says how the answer to an attempt's present step may arrive. It is part of
// the state cookie, so the first step needs no row.
type Shape struct {
	// Form means that the step has fields.
	Form bool `json:"password,omitempty"`
	// Secret means that one of them is a secret or a code.
	Secret bool `json:"secret,omitempty"`
	// Name is the field that says who is signing in, or "". A cookie of the first release has none: its field is "username".
	Name *string `json:"name,omitempty"`

	// Page means that the step is a page of ours, and no redirect.
	Page      bool `json:"page,omitempty"`
	Fragment  bool `json:"fragment,omitempty"`
	Poll      bool `json:"poll,omitempty"`
	Challenge bool `json:"challenge,omitempty"`
}

func shapeOf(login core.Login, first bool) Shape {
	shape := Shape{
		Form: len(login.Fields) > 0, Page: login.URL == "", Fragment: login.Fragment, Poll: login.Poll > 0,
		Challenge: login.Challenge != "",
		Secret:    slices.ContainsFunc(login.Fields, func(f core.Field) bool { return f.Secret || f.Kind == core.FieldCode }),
	}
	if !shape.Form {
		return shape
	}
	shape.Name = new("")
	for _, names := range []func(core.Field) bool{
		func(f core.Field) bool { return f.Name == "username" },
		func(f core.Field) bool { return f.Kind == core.FieldEmail || f.Kind == core.FieldPhone },
		func(f core.Field) bool { return first && f.Kind == core.FieldText && !f.Secret && f.Choices == nil },
	} {
		if at := slices.IndexFunc(login.Fields, names); at >= 0 {
			shape.Name = &login.Fields[at].Name
			break
		}
	}
	return shape
}

// IsPage reports whether the step is a page of ours.
func (s Shape) IsPage() bool { return s.Page || s.Form }

func (s Shape) nameField() string {
	switch {
	case s.Name != nil:
		return *s.Name
	case s.Form:
		return "username"
	}
	return ""
}

// IsPassword reports whether the attempt is at a first form with a username and a password.
func (a Attempt) IsPassword() bool {
	return a.Step == 0 && a.nameField() == "username" && (a.Secret || a.Name == nil)
}

// storedStep is a step that waits for its answer. From the second on, it is a sealed
// row under the step's number. Answering takes the row out, so one answer at a time
// gets through on any node, and no earlier step can be answered again.
type storedStep struct {
	Login      core.Login `json:"login"`
	PersonKeys []string   `json:"person_keys,omitempty"`
	Named      named      `json:"named,omitzero"`
	// Since is where the feed of changes stood at the attempt's first answer. A password
	// that was right then must not finish a sign-in after it has been changed.
	Since  int64     `json:"since"`
	PollAt time.Time `json:"poll_at,omitzero"`
	// Verified is set, and nothing else, if the step is the second factor.
	Verified *verifiedSignIn `json:"verified,omitempty"`
}

// BareCallback is the callback of a poll or a challenge, which has no parameter but the state.
func (a Attempt) BareCallback(header http.Header) core.Callback {
	query := url.Values{"state": {a.Token}}
	return core.Callback{Method: http.MethodGet, Query: query, RawQuery: query.Encode(), Header: header}
}

func (a Attempt) stepKey() string { return credential.Hash(a.Token) + "/" + strconv.Itoa(a.Step) }

func putStep(tx store.Tx, env *live.Env, attempt Attempt, step storedStep) error {
	plain, err := json.Marshal(step)
	if err != nil {
		return err
	}
	key := attempt.stepKey()
	return tx.PutEntry(store.Entry{
		Space: store.StepSpace, Key: key, Value: env.Keys.Seal(keys.Step, key, plain), ExpiresAt: attempt.ExpiresAt.Time,
	})
}

func openStep(env *live.Env, attempt Attempt, read func(store.Space, string) ([]byte, error)) (step storedStep, err error) {
	sealed, err := read(store.StepSpace, attempt.stepKey())
	if errors.Is(err, store.ErrNotFound) {
		return storedStep{}, errNoStep
	}
	if err != nil {
		return storedStep{}, err
	}
	plain, err := env.Keys.Open(keys.Step, attempt.stepKey(), sealed)
	if err != nil {
		return storedStep{}, err
	}
	return step, json.Unmarshal(plain, &step)
}

// takeStep returns the step that is being answered, and keeps anyone else from answering it.
func (s *Service) takeStep(ctx context.Context, env *live.Env, attempt Attempt) (step storedStep, err error) {
	if attempt.Step == 0 {
		// The transaction that ends the step spends the state. Checking it early as well keeps a replayed
		// callback from using the IdP's code twice, which would make the IdP revoke the first use.
		err = credential.CheckUnspent(s.store.Read(ctx, env.Name), attempt.Token)
		if step.Login.Private = attempt.Private; err == nil && attempt.Sealed != nil {
			step.Login.Private, err = env.Keys.Open(keys.Step, attempt.Token, attempt.Sealed)
		}
		return step, err
	}
	err = s.store.Tx(ctx, env.Name, func(tx store.Tx) (err error) {
		step, err = openStep(env, attempt, tx.TakeEntry)
		return err
	})
	return step, err
}

// CanRetry reports whether a step can still be answered after an error.
func CanRetry(err error) bool {
	refusal := fault.Of(err)
	return refusal.Status != http.StatusForbidden || refusal.Is(errInvalidReply)
}

// returnStep lets a step be answered again, if the error allows that. It returns the error.
func (s *Service) returnStep(ctx context.Context, env *live.Env, attempt Attempt, step storedStep, cause error) error {
	if attempt.Step == 0 || !CanRetry(cause) {
		return cause
	}
	step.PollAt = env.Now().Add(step.Login.Poll)
	return cmp.Or(s.store.Tx(context.WithoutCancel(ctx), env.Name, func(tx store.Tx) error {
		return putStep(tx, env, attempt, step)
	}), cause)
}

// advance stores the step that a provider asks for next. A poll that asks for another takes no new number.
func (s *Service) advance(ctx context.Context, env *live.Env, attempt Attempt, next storedStep, polled bool) (Outcome, error) {
	advanced := attempt
	advanced.Shape, advanced.Private, advanced.Sealed = shapeOf(next.Login, false), nil, nil
	if !polled || !advanced.Poll || attempt.Step == 0 {
		advanced.Step++
	}
	if advanced.Step >= core.MaxSteps {
		return Outcome{}, errTooManySteps.Because("the provider %s asked for too many steps", attempt.Provider)
	}
	next.PollAt = env.Now().Add(next.Login.Poll)
	err := s.store.Tx(context.WithoutCancel(ctx), env.Name, func(tx store.Tx) error {
		if err := attempt.spendFirstStep(tx); err != nil {
			return err
		}
		return putStep(tx, env, advanced, next)
	})
	if err != nil {
		return Outcome{}, err
	}
	return Outcome{Step: &next.Login, Attempt: advanced}, nil
}

func (a Attempt) spendFirstStep(tx store.Tx) error {
	if a.Step > 0 {
		return nil
	}
	return credential.Spend(tx, a.Token, a.ExpiresAt.Time)
}

// CurrentStep returns the step that an attempt waits at, and whether it is time to poll.
func (s *Service) CurrentStep(ctx context.Context, env *live.Env, attempt Attempt) (login core.Login, pollDue bool, err error) {
	if attempt.Step == 0 {
		login, err = firstStep(ctx, env, attempt)
		return login, attempt.Poll, err
	}
	step, err := openStep(env, attempt, s.store.Read(ctx, env.Name).Entry)
	// A browser's timer may run a little fast.
	return step.Login, step.Login.Poll > 0 && env.Now().After(step.PollAt.Add(-step.Login.Poll/4)), err
}
