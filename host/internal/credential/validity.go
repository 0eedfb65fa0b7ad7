package credential

import (
	"cmp"
	"math"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// Reasons why a credential is not good. Only a sign-in is told which.
var (
	errDisabled     = refusal("disabled", "Your account is disabled. Ask your administrator.")
	errSuspended    = refusal("suspended", "Your account is suspended until you sign in the way that you first did.")
	errProviderGone = refusal("provider_gone", "That way of signing in is no longer offered.")
	errFirstGone    = refusal("provider_gone", "The way that you first signed in is no longer offered. Ask your administrator.")
	errLinkingOff   = refusal("linking_off", "Sign in with the provider that you first used for this account.")
	errVoided       = fault.ErrInvalidState.Because("the identity's access was ended while this was under way")
	errExpired      = fault.ErrNotSignedIn.Because("expired")

	errUnknownKind = fault.ErrNotSignedIn.Because("this is no kind of credential that is accepted here")

	// ErrAuthorityChanged refuses an identity whose provider now speaks for another IdP.
	ErrAuthorityChanged = refusal("authority_changed",
		"This way of signing in has changed, and your administrator has yet to confirm that.")
)

func refusal(code, message string) *fault.Error {
	return fault.New(http.StatusForbidden, code, "%s", message)
}

// Stored is all that the database holds about one credential.
type Stored struct {
	Kind *Kind
	// ID is what the kind reads it by.
	ID     string
	Person identity.Person
	// Credential is the API token or offline grant, or else the session that the credential belongs to.
	Credential store.Credential
	Table      store.Table
	// Token is nil unless Kind is APIToken.
	Token *store.Token
	// Grant is nil unless Kind is ClientToken.
	Grant *store.ClientGrant
	Limits
}

// Limits is what an app cookie, an access JWT, a code or an access token says about itself, under its signature.
type Limits struct {
	// NotAfter is its own expiry, if it has one.
	NotAfter time.Time
	// FactorAt is the session's [access.Principal.FactorAt] when the cookie or JWT was made. Whoever
	// has stolen one gains nothing when the session steps up later.
	FactorAt int64
	// Audience is the one app that it opens, if it names one.
	Audience string
	// ClientScopes are those of an access token.
	ClientScopes []string
}

// Validity says at which times a credential is good. It is cheap to ask, so the cache keeps it.
type Validity struct {
	refusal error
	// These are milliseconds. An idleLimit of zero is none.
	expiresAt int64
	idleLimit int64
	// From rolesUntil on, the credential must be validated again.
	rolesUntil int64
}

// Validate is the one function that says whether a credential is good, whatever
// its kind and whoever asks: the cache, a transaction or an open stream. Its
// answer depends only on its arguments.
func Validate(env *live.Env, stored Stored) (access.Principal, Validity) {
	v := validation{env: env, Stored: stored, who: access.NewPrincipal(env.Environment, stored.Person, env.Now())}
	v.Validity = Validity{refusal: checkOwner(env, &v.who), expiresAt: math.MaxInt64, rolesUntil: math.MaxInt64}
	if !v.who.RolesUntil.IsZero() {
		v.rolesUntil = v.who.RolesUntil.UnixMilli()
	}
	if stored.Credential.Voided {
		v.refuse(errVoided)
	}
	if provider := env.Provider(v.who.Identity.Provider); provider != nil {
		v.who.FactorAt = access.FactorTime(provider.Provider, stored.Credential.Methods)
	}
	v.endAt(stored.Credential.ExpiresAt)
	v.endAt(stored.NotAfter)
	if stored.Kind == nil || stored.Kind.restrict == nil {
		v.refuse(errUnknownKind)
	} else {
		stored.Kind.restrict(&v)
	}
	return v.who, v.Validity
}

// validation is the work of [Validate], which each kind can only restrict.
type validation struct {
	env *live.Env
	Stored
	who access.Principal
	Validity
}

// refuse keeps the first reason.
func (v *validation) refuse(reason error) { v.refusal = cmp.Or(v.refusal, reason) }

// endAt ignores the zero time.
func (v *validation) endAt(end time.Time) {
	if !end.IsZero() {
		v.expiresAt = min(v.expiresAt, end.UnixMilli())
	}
}

// whileConfirmed is for what outlasts a session: it stops when its provider has not confirmed the identity lately.
func (v *validation) whileConfirmed() {
	v.endAt(v.Person.Identity.ConfirmedAt.Add(v.env.Tokens.ConfirmWithin))
}

// At returns nil if the credential is good at a time, and otherwise the reason.
func (v *Validity) At(now, lastUse int64) error {
	if v.Expired(now, lastUse) {
		return errExpired
	}
	return v.refusal
}

// Expired reports whether the passing of time alone has ended the credential.
func (v *Validity) Expired(now, lastUse int64) bool {
	return now >= v.expiresAt || v.idle(now, lastUse)
}

func (v *Validity) idle(now, lastUse int64) bool { return v.idleLimit > 0 && now-lastUse > v.idleLimit }

func checkOwner(env *live.Env, who *access.Principal) error {
	provider, first := providersOf(env, who.Person)
	switch {
	case provider == nil:
		return errProviderGone
	case who.Account.Disabled:
		return errDisabled
	case who.Account.Suspended, who.Identity.State == identity.Gone:
		return errSuspended
	case first == nil:
		return errFirstGone
	case who.IsLinked() && (!provider.Linking || !first.Linking):
		return errLinkingOff
	}
	if err := checkAuthority(provider, who.Identity.Subject, who.Identity.Origin); err != nil {
		return err
	}
	if who.IsLinked() {
		if err := checkAuthority(first, who.Account.Subject, who.First); err != nil {
			return err
		}
	}
	if provider.Allow != nil && !who.Meets(provider.Allow) {
		return fault.New(http.StatusForbidden, access.CodeNotAllowed,
			"%s confirmed that you are %s, but that person may not sign in here.", provider.Label, who.ShortName()).
			Because("%s", who.CheckRule("providers."+provider.ID+".allow", provider.Allow, netip.Addr{}).Refusal(who))
	}
	return nil
}

// providersOf returns the providers of a person's identity and of their account's
// first identity. Either is nil if it is not configured.
func providersOf(env *live.Env, person identity.Person) (provider, first *live.Provider) {
	firstID, _, _ := strings.Cut(person.Account.Subject, ":")
	return env.Provider(person.Identity.Provider), env.Provider(firstID)
}

func checkAuthority(provider *live.Provider, subject string, origin identity.Origin) error {
	current, known := provider.Authority(origin.LatestAuthority)
	// An identity that an operator added has no authority until its first sign-in.
	if known && !origin.ConfirmedAt.IsZero() && origin.Authority != current {
		return AuthorityChanged(subject, origin.Authority, current)
	}
	return nil
}

// AuthorityChanged is [ErrAuthorityChanged] with the remedy, for the log.
func AuthorityChanged(subject, before, now string) error {
	provider, _, _ := strings.Cut(subject, ":")
	return ErrAuthorityChanged.Because("%s came from %q and now from %q; if both are the same people, run: "+
		"foyer account rehome --provider %s --from OLD --to NEW", subject, before, now, provider)
}
