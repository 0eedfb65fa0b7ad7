package signin

import (
	"context"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/cookie"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
)

const (
	// StateLife is how long a person has to sign in.
	StateLife     = 10 * time.Minute
	stateAudience = "foyer:state"
)

// Intent is what a sign-in is for.
type Intent struct {
	// Next has passed access.ReturnURL.
	Next string `json:"next"`
	// Link asks to add the identity to the account of the session SessionID.
	Link bool `json:"link,omitempty"`
	// Fresh asks the IdP for a new sign-in, and replaces the session.
	Fresh bool `json:"fresh,omitempty"`
	// SessionID is the session that began the attempt. It is kept here because a Strict
	// session cookie is missing when the IdP sends the browser back.
	SessionID string `json:"login,omitempty"`
}

// Attempt is one sign-in under way: the claims of its state cookie.
type Attempt struct {
	jwt.RegisteredClaims
	Intent
	Env      string `json:"env"`
	Provider string `json:"provider"`
	Token    string `json:"state"`
	// Step counts from 0. Each step gets a new cookie.
	Step int `json:"step,omitempty"`
	Shape
	// Sealed is the first step's private bytes. A cookie of the first release has them in Private.
	Sealed  []byte `json:"sealed,omitempty"`
	Private []byte `json:"private,omitempty"`
}

func newAttempt(env *live.Env, provider string, intent Intent) Attempt {
	return Attempt{
		RegisteredClaims: jwt.RegisteredClaims{
			Issuer:    env.Base,
			Audience:  jwt.ClaimStrings{stateAudience},
			ExpiresAt: jwt.NewNumericDate(env.Now().Add(StateLife)),
		},
		Intent:   intent,
		Env:      env.Name,
		Provider: provider,
		Token:    keys.Random(),
	}
}

// state derives the nonce and verifier, so that the browser never holds them.
func (a Attempt) state(env *live.Env, private []byte) core.State {
	return core.State{
		Environment: env.Name,
		Token:       a.Token,
		Nonce:       env.Keys.Tag(keys.Nonce, "nonce", a.Token),
		Verifier:    env.Keys.Tag(keys.Nonce, "verifier", a.Token),
		Private:     private,
		ForceLogin:  a.Fresh,
	}
}

// Begin starts an attempt. It stores nothing.
func (s *Service) Begin(
	ctx context.Context, env *live.Env, provider *live.Provider, intent Intent, visitor Visitor,
) (Attempt, core.Login, error) {
	// Showing a form asks no IdP and guesses at nothing, so only its answer counts against the address.
	step := starts
	if provider.StartsWithForm() {
		step = unlimited
	}
	release, err := s.checkLimits(provider, step, visitor)
	if err != nil {
		return Attempt{}, core.Login{}, err
	}
	defer release()

	intent.SessionID = visitor.SessionID
	attempt := newAttempt(env, provider.ID, intent)
	first, err := firstStep(ctx, env, attempt)
	if attempt.Shape = shapeOf(first, true); len(first.Private) > 0 {
		attempt.Sealed = env.Keys.Seal(keys.Step, attempt.Token, first.Private)
	}
	return attempt, first, err
}

// firstStep asks an attempt's provider how the person should sign in.
func firstStep(ctx context.Context, env *live.Env, attempt Attempt) (core.Login, error) {
	provider := env.Provider(attempt.Provider)
	first, err := provider.Remote.LoginURL(ctx, attempt.state(env, nil))
	return first, providerFault(provider, err)
}

// Sign returns the value of the attempt's cookie.
func (a Attempt) Sign(env *live.Env) (string, error) {
	signed, err := jwt.NewWithClaims(jwt.SigningMethodHS256, a).SignedString(env.Keys.Key(keys.State))
	if len(env.StateCookies.Member(a.Token).Name)+len(signed) >= cookie.MaxSize {
		return "", access.ErrLongURL
	}
	return signed, err
}

// ParseAttempt verifies a state cookie against the callback that it came with.
func ParseAttempt(env *live.Env, provider, token, signed string) (Attempt, error) {
	switch {
	case token == "":
		return Attempt{}, fault.ErrInvalidState.Because("the callback has no state")
	case signed == "":
		return Attempt{}, fault.ErrInvalidState.Because("the browser has no cookie for this state")
	}
	var attempt Attempt
	key := func(*jwt.Token) (any, error) { return env.Keys.Key(keys.State), nil }
	_, err := jwt.ParseWithClaims(signed, &attempt, key,
		jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Alg()}), jwt.WithStrictDecoding(),
		jwt.WithIssuer(env.Base), jwt.WithAudience(stateAudience), jwt.WithExpirationRequired(), jwt.WithTimeFunc(env.Now))
	switch {
	case err != nil:
		return Attempt{}, fault.ErrInvalidState.Because("state cookie: %w", err)
	case !keys.Equal(attempt.Token, token):
		return Attempt{}, fault.ErrInvalidState.Because("the state does not match its cookie")
	case attempt.Env != env.Name || attempt.Provider != provider:
		return Attempt{}, fault.ErrInvalidState.Because("the state is for %s in %s", attempt.Provider, attempt.Env)
	}
	return attempt, nil
}
