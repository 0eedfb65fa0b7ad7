package access

import (
	"net/http"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
)

// ErrFactorRequired refuses a credential that would pass after a second factor.
var ErrFactorRequired = fault.New(http.StatusUnauthorized, "second_factor_required", "This needs a second factor.")

// CheckFactor refuses a principal who has not proved a second factor as recently as is demanded.
func CheckFactor(demand config.Demand, who *Principal, now time.Time) error {
	if demand != 0 && (who.FactorAt == 0 || now.UnixMilli()-who.FactorAt > time.Duration(demand).Milliseconds()) {
		return ErrFactorRequired
	}
	return nil
}

// Demand is the strictest second_factor that applies to a request.
func Demand(app *config.App, req Request) config.Demand {
	demand, path := app.SecondFactor, parsePath(req.Path)
	for i := range app.Rules {
		if rule := &app.Rules[i]; applies(rule, &path, req) {
			demand = demand.And(rule.SecondFactor)
		}
	}
	return demand
}

// FactorTime is [Principal.FactorAt] for what someone has proved through a provider, which may be nil.
func FactorTime(provider *config.Provider, methods identity.Methods) (latest int64) {
	byIdP := provider != nil && provider.SecondFactor == config.FactorByIdP && showsMFA(methods)
	for _, method := range methods {
		if method.Factor != "" || byIdP {
			// An unknown time counts as long ago.
			latest = max(latest, method.At.UnixMilli(), 1)
		}
	}
	return latest
}

// showsMFA reports whether a provider named "mfa", or a secret that is known beside a factor of another kind.
func showsMFA(methods identity.Methods) bool {
	named := func(names ...string) bool {
		return slices.ContainsFunc(methods, func(m identity.Method) bool { return m.Factor == "" && slices.Contains(names, m.Name) })
	}
	return named("mfa") || named("pwd", "pin") && named("otp", "hwk", "swk", "sc", "sms", "tel", "fpt", "face", "iris", "retina")
}

// RequiresFactor reports whether a person may have no session without a second factor. A linked
// identity is no way around what the provider of the account's first identity requires.
func RequiresFactor(env *config.Environment, person identity.Person) bool {
	return slices.ContainsFunc([]string{person.Identity.Subject, person.Account.Subject}, func(subject string) bool {
		provider := providerOf(env, subject)
		return provider != nil && provider.SecondFactor == config.FactorRequired
	})
}
