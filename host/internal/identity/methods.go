package identity

import (
	"slices"
	"time"
)

// FactorKind is a kind of second factor.
type FactorKind string

// The kinds. Operator is never a row: it marks a token that an operator made.
const (
	Passkey      FactorKind = "passkey"
	TOTP         FactorKind = "totp"
	RecoveryCode FactorKind = "recovery"
	Operator     FactorKind = "operator"
)

// Method is one way in which someone proved who they are. Its JSON form is stored.
type Method struct {
	// Name is a value of RFC 8176, such as "pwd".
	Name string `json:"name,omitempty"`
	// At is zero if the provider did not say when.
	At time.Time `json:"at,omitzero"`
	// Factor is set if Foyer checked it, and empty if a provider did.
	Factor FactorKind `json:"factor,omitempty"`
}

// Methods is all that a credential's owner has proved.
type Methods []Method

// With adds a method, in place of an earlier use of the same one.
func (all Methods) With(method Method) Methods {
	others := slices.DeleteFunc(slices.Clone(all), func(m Method) bool { return m.Name == method.Name && m.Factor == method.Factor })
	return append(others, method)
}

// Names is the sorted value of an "amr" claim.
func (all Methods) Names() []string {
	names := []string{}
	for _, method := range all {
		if method.Name != "" {
			names = append(names, method.Name)
			if method.Factor != "" {
				names = append(names, "mfa")
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
