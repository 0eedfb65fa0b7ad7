package modeltest

import (
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

// factors belong to an account. It has several authenticator apps only after a merge.
type factors struct {
	passkeys      []*nodetest.Authenticator
	apps          []*authenticatorApp
	recoveryCodes []string
}

type authenticatorApp struct {
	*nodetest.App
	usedStep int64
}

func (f factors) exist() bool { return len(f.passkeys)+len(f.apps) > 0 }

func (f factors) with(other factors) factors {
	return factors{
		slices.Concat(f.passkeys, other.passkeys), slices.Concat(f.apps, other.apps), slices.Concat(f.recoveryCodes, other.recoveryCodes),
	}
}

func (m *model) factorsOf(subject string) factors {
	if m.identities[subject] == nil {
		return factors{}
	}
	return m.ownerOf(subject).factors
}

func (m *model) timeStep() int64 { return m.now().Unix() / 30 }

// spendCode reports whether a code is right for an identity's account, and uses it up. A recovery code works once.
// An app's code works one time step either way, unless that step or a later one has been used.
func (m *model) spendCode(subject, code string) bool {
	held := m.factorsOf(subject)
	if at := slices.Index(held.recoveryCodes, code); at >= 0 {
		m.ownerOf(subject).recoveryCodes = slices.Delete(slices.Clone(held.recoveryCodes), at, at+1)
		return true
	}
	for _, app := range held.apps {
		for _, offset := range []int{1, 0, -1} {
			if step := m.timeStep() + int64(offset); step > app.usedStep && app.Code(offset) == code {
				app.usedStep = step
				return true
			}
		}
	}
	return false
}

// proved holds only if the factor came before the credential.
func (c credential) proved() bool { return !c.issued.factorAt.IsZero() }

func (m *model) requiresFactor(cfg settings, subject string) bool {
	return cfg.providers[providerOf(subject)].needsFactor || cfg.providers[providerOf(m.identities[subject].account)].needsFactor
}

// lacksFactor reports whether a credential may not make a token or a link, or approve a device or an offline grant.
func (m *model) lacksFactor(c credential) bool { return !c.proved() && m.factorsOf(c.identity).exist() }

func (m *model) mayChangeFactors(session credential) bool {
	return m.good(session) && !m.lacksFactor(session) && m.now().Sub(session.createdAt) <= 10*time.Minute
}
