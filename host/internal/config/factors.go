package config

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/protocol"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/config/document"
)

// Factors says which second factors people may add.
type Factors struct {
	Passkey bool   // passkey
	TOTP    bool   // totp
	Admin   Demand // admin: what the admin pages and their API need
}

// On reports whether Foyer asks for factors at all.
func (f Factors) On() bool { return f.Passkey || f.TOTP }

// The values of a provider's second_factor, besides the default, "optional".
const (
	FactorRequired = "required"
	FactorByIdP    = "idp"
)

// Demand is how recently a second factor must have been proved. Zero demands none.
type Demand time.Duration

// AnyTime demands a second factor, however long ago it was proved.
const AnyTime = Demand(200 * 365 * 24 * time.Hour)

// ParseDemand reads true, false or a duration.
func ParseDemand(text string) (Demand, bool) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "on":
		return AnyTime, true
	case "false", "no", "off":
		return 0, true
	}
	var age core.Duration
	if err := age.UnmarshalText([]byte(text)); err != nil || time.Duration(age) < time.Second {
		return 0, false
	}
	return min(Demand(age), AnyTime), true
}

// String is the inverse of ParseDemand.
func (d Demand) String() string {
	switch d {
	case 0:
		return "false"
	case AnyTime:
		return "true"
	}
	return time.Duration(d).String()
}

// And returns the stricter of two demands.
func (d Demand) And(other Demand) Demand {
	if d == 0 || other != 0 && other < d {
		return other
	}
	return d
}

func decodeFactors(v document.Value, base *url.URL) Factors {
	factors := Factors{Passkey: v.Get("passkey").IsTrue(), TOTP: v.Get("totp").IsTrue()}
	if !factors.Passkey || base == nil {
		return factors
	}
	switch host := base.Hostname(); {
	case protocol.ValidateRPID(host) != nil:
		v.Get("passkey").Fail("browsers refuse %s as a passkey's relying party id; "+
			"give url a domain name such as login.example.com, or localhost", host)
	case base.Scheme != "https" && !strings.HasSuffix("."+host, ".localhost"):
		v.Get("passkey").Fail("browsers offer passkeys only over https, or at localhost; change url")
	}
	return factors
}

func (s ruleNames) decodeProviderFactors(p *Provider, v document.Value) {
	p.SecondFactor, p.PasskeySignIn = v.Get("second_factor").Text, v.Get("passkey_sign_in").IsTrue()
	if p.SecondFactor == FactorRequired && !s.factors.On() {
		v.Get("second_factor").Fail("nobody could sign in, as there is no factor to add; set factors.passkey or factors.totp")
	}
	if p.PasskeySignIn && !s.factors.Passkey {
		v.Get("passkey_sign_in").Fail("needs factors.passkey: true in the environment")
	}
	if p.SecondFactor == FactorByIdP {
		s.factorByIdP[p.ID] = true
	}
}

// demand reads a second_factor key that guards people from some providers, or from any if there are none.
func (s ruleNames) demand(v document.Value, providers []string) Demand {
	if !v.IsSet() {
		return 0
	}
	demand, ok := ParseDemand(v.Text)
	if !ok {
		v.Fail("%s is not true, false or a duration such as 10m", v.Quoted())
	}
	if len(providers) == 0 {
		providers = s.providers.list
	}
	if demand != 0 && !s.factors.On() && !slices.ContainsFunc(providers, func(id string) bool { return s.factorByIdP[id] }) {
		v.Fail("nobody could give a second factor; set factors.passkey or factors.totp, or second_factor: idp on a provider")
	}
	return demand
}
