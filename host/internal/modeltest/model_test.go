package modeltest

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

type identity struct {
	account, authority string
	groups             []string
	gone               bool
	generation         int64
	confirmedAt        time.Time
}

func (id identity) in(group string) bool { return slices.Contains(id.groups, group) }

type account struct {
	disabled, suspended bool
	// roles are those that it was granted.
	roles []string
	factors
}

// stored is a session, an API token or a client's offline grant, which is a token too.
type stored struct {
	identity         string
	isToken, service bool
	parent           *stored
	askedAt          time.Time
	createdAt        time.Time
	usedAt           time.Time
	expiresAt        time.Time
	ended            bool
	// factorAt is when a second factor was last given, if ever.
	factorAt time.Time
	offline  bool
	// id and scopes are those of an API token.
	id     string
	scopes []string
	// renewals counts the new cookies that a session has been given.
	renewals int
}

// The kinds of credential.
const (
	sessionCookie = "session cookie"
	appCookie     = "app cookie"
	accessJWT     = "access JWT"
	apiToken      = "API token"
	accessToken   = "access token"
	refreshToken  = "refresh token"
)

// credential is something that a request can present.
type credential struct {
	*stored
	kind   string
	header http.Header
	// Both are zero unless it is bound to the wiki's origin, or has an expiry of its own.
	wikiPort int
	notAfter time.Time
	// rootKey is the number of the key that signed it, or zero if it outlasts a rotation.
	rootKey int
	// issued is what was stored when it was issued.
	issued stored
	// grant is set for a client's tokens.
	grant *grant
}

func (c credential) revoked() bool { return c.stored.revoked() || c.grant != nil && c.grant.ended }

func (c credential) replaced() bool {
	return c.kind == sessionCookie && c.issued.renewals != c.renewals
}

type model struct {
	settings
	now        func() time.Time
	identities map[string]*identity
	accounts   map[string]*account
	stored     []*stored
	// latest is each provider's last answer, and voidedAt when a subject's access was last ended.
	latest   map[string]nodetest.Answer
	voidedAt map[string]time.Time
	// rootKey is the number of the key in use.
	rootKey int
	// invitations are all those of the one password user, oldest first.
	invitations []*invitation
}

func providerOf(subject string) string { return strings.Split(subject, ":")[0] }

func (m *model) ownerOf(subject string) *account { return m.accounts[m.identities[subject].account] }

func (m *model) good(c credential) bool {
	now := m.now()
	before := func(end time.Time) bool { return end.IsZero() || now.Before(end) }
	if c.revoked() || !before(c.expiresAt) || !before(c.notAfter) || c.wikiPort != 0 && c.wikiPort != m.wikiPort {
		return false
	}
	if c.rootKey != 0 && c.rootKey != m.rootKey || c.grant != nil && (m.clientMissing || !before(c.grant.expiresAt)) {
		return false
	}
	if c.replaced() || (!c.isToken || c.offline) && !c.proved() && m.requiresFactor(m.settings, c.identity) {
		return false
	}
	if c.isToken && !c.service && !before(m.identities[c.identity].confirmedAt.Add(m.confirmWithin)) {
		return false
	}
	if !c.isToken && (!before(c.createdAt.Add(m.lifetime)) || m.idle > 0 && !before(c.usedAt.Add(m.idle))) {
		return false
	}
	return m.admitted(m.settings, c.identity, *m.identities[c.identity], *m.ownerOf(c.identity))
}

func (s *stored) revoked() bool { return s.ended || s.parent != nil && s.parent.revoked() }

func (m *model) admitted(cfg settings, subject string, id identity, owner account) bool {
	own, first := cfg.providers[providerOf(subject)], cfg.providers[providerOf(id.account)]
	if own.missing || first.missing || owner.disabled || owner.suspended || id.gone || own.membersOnly && !id.in("members") {
		return false
	}
	if subject != id.account && (own.noLinking || first.noLinking || m.identities[id.account].authority != m.authority(cfg, id.account)) {
		return false
	}
	return id.authority == m.authority(cfg, subject)
}

func (m *model) authority(cfg settings, subject string) string {
	if provider := cfg.providers[providerOf(subject)]; !provider.silent {
		return provider.authority
	}
	return m.latest[providerOf(subject)].Identity.Authority
}

// hear takes in what a provider says about a person, and reports whether that could start a session.
func (m *model) hear(a nodetest.Answer) bool {
	id := m.identities[a.Subject]
	if failure, _ := errors.AsType[*core.Error](a.Err); errors.Is(a.Err, core.ErrGone) && a.Recheck ||
		failure != nil && failure.Subject != "" {
		m.deny(a, id)
	}
	if a.Err != nil {
		return false
	}
	if latest := m.latest[providerOf(a.Subject)]; latest.Identity.Authority != a.Identity.Authority &&
		(!latest.AskedAt.After(a.AskedAt) || latest.AskedAt.After(m.now())) {
		m.latest[providerOf(a.Subject)] = a
	}
	switch {
	case m.voidedSince(a.AskedAt, a.Subject):
		return false
	case id == nil:
		return true
	case id.authority != a.Identity.Authority || m.voidedSince(a.AskedAt, id.account):
		return false
	case m.confirmedSince(id, a):
		return id.generation == a.Identity.Generation
	case id.generation != a.Identity.Generation:
		m.replaceHolder(a.Subject, a.Identity.Generation)
		if id = m.identities[a.Subject]; id == nil {
			return true
		}
	}
	id.groups = a.Identity.Groups
	// Without a generation, only a sign-in shows that this is the same person.
	if !m.absent(a.Subject) || id.generation != 0 {
		m.resume(a)
	}
	return true
}

func (m *model) confirmedSince(id *identity, a nodetest.Answer) bool {
	return id.confirmedAt.After(a.AskedAt) && !id.confirmedAt.After(m.now())
}

func (m *model) voidedSince(asked time.Time, subject string) bool {
	return m.voidedAt[subject].After(asked)
}

func (m *model) absent(subject string) bool {
	id := m.identities[subject]
	return id.gone || id.account == subject && m.accounts[subject].suspended
}

func (m *model) resume(a nodetest.Answer) {
	id := m.identities[a.Subject]
	if id.gone, id.confirmedAt = false, a.AskedAt; id.account == a.Subject {
		m.accounts[a.Subject].suspended = false
	}
}

func (m *model) deny(a nodetest.Answer, id *identity) {
	if id != nil && (m.confirmedSince(id, a) || id.authority != m.authority(m.settings, a.Subject)) {
		return
	}
	gone := errors.Is(a.Err, core.ErrGone)
	m.end(a.Subject, func(s *stored) bool { return s.identity == a.Subject && (!gone || id.generation == 0 && !s.isToken) })
	switch {
	case id == nil:
	case id.account == a.Subject:
		m.accounts[a.Subject].suspended = true
	default:
		id.gone, id.confirmedAt = true, time.Time{}
	}
}

// end ends the credentials that match for good, and voids what is under way for a subject.
func (m *model) end(subject string, matches func(*stored) bool) {
	m.voidedAt[subject] = m.now()
	for _, s := range m.stored {
		s.ended = s.ended || matches(s)
	}
}

func (m *model) endOfAccount(subject string, tokens bool) {
	m.end(subject, func(s *stored) bool {
		return s.isToken == tokens && !s.offline && m.identities[s.identity].account == subject
	})
}

// remove deletes a linked identity, or a first one with its whole account.
func (m *model) remove(subject string) {
	if held := m.identities[user]; held != nil && (subject == user || held.account == subject) {
		m.endInvitations(everyInvitation)
	}
	m.end(subject, func(s *stored) bool { return s.identity == subject || m.identities[s.identity].account == subject })
	maps.DeleteFunc(m.identities, func(other string, id *identity) bool { return other == subject || id.account == subject })
	delete(m.accounts, subject)
}

// replaceHolder leaves a namesake nothing, except a disabled account with its role grants.
func (m *model) replaceHolder(subject string, generation int64) {
	id, owner := m.identities[subject], m.accounts[subject]
	if m.remove(subject); owner != nil && owner.disabled {
		id.generation, owner.factors, m.identities[subject], m.accounts[subject] = generation, factors{}, id, owner
	}
}

// signIn follows hear. It adds the identity to an account, its own if into is empty,
// and reports whether it is admitted. cfg was in force when the sign-in's last request began.
func (m *model) signIn(cfg settings, a nodetest.Answer, into string) bool {
	known := m.identities[a.Subject]
	id := identity{
		account: a.Subject, authority: a.Identity.Authority, generation: a.Identity.Generation, groups: a.Identity.Groups,
	}
	if known != nil {
		id = *known
	} else if into != "" {
		id.account = into
	}
	var owner account
	if existing := m.accounts[id.account]; existing != nil {
		owner = *existing
	}
	if known == nil || !m.confirmedSince(known, a) {
		id.gone, id.confirmedAt, owner.suspended = false, a.AskedAt, owner.suspended && id.account != a.Subject
	}
	if !m.admitted(cfg, a.Subject, id, owner) {
		return false
	}
	m.identities[a.Subject], m.accounts[id.account] = &id, &owner
	return true
}

// deletionClock is the time that sweeps go by. It takes no jump of over an hour until nodes have run with that for a day.
type deletionClock struct {
	// lag is how far it is behind. firstJump is the oldest part of that, and waited how long nodes have run since.
	lag, firstJump, waited time.Duration
}

func (c *deletionClock) follow(jump time.Duration) {
	switch {
	case c.lag+jump <= time.Hour:
		*c = deletionClock{}
	case jump > time.Hour:
		c.lag, c.firstJump = c.lag+jump, cmp.Or(c.firstJump, jump)
	case c.waited+jump < 24*time.Hour:
		c.waited += jump
	default:
		*c = deletionClock{lag: c.lag - c.firstJump, firstJump: c.lag - c.firstJump}
	}
}
