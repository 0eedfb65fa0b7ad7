package nodetest

import (
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// Password is everyone's password, until it is changed.
const Password = "correct horse battery"

// IdP is the directory behind one provider id. It knows everyone, with no
// groups, until the test says otherwise.
type IdP struct {
	// Rechecks counts the calls of Refresh.
	Rechecks atomic.Int32

	// OnAnswer, if set, is told of each answer about a person as it arrives at a node.
	OnAnswer func(Answer)
	// Script is the whole sign-in of the scripted plugin.
	Script Script
	Icon   string

	mu     sync.Mutex
	people map[string]*Person
	before map[string]func()
	outage error
}

// Script is a first step, and the provider's reply to every answer.
type Script struct {
	First  core.Login
	Answer func(core.Callback, core.State) (core.Identity, error)
}

// Person is what an IdP knows about someone.
type Person struct {
	Groups   []string
	Password string
	Claims   json.RawMessage
	// Methods and AuthTime are what the IdP says of their sign-ins.
	Methods  []string
	AuthTime time.Time
	// Err, if set, is the answer to their sign-ins and rechecks.
	Err error
	// Generation is reported by the password plugin alone.
	Generation int64

	added bool
}

// Answer is what a provider said to a sign-in or a recheck.
type Answer struct {
	// Subject has the provider's prefix.
	Subject  string
	Identity core.Identity
	Err      error
	AskedAt  time.Time
	// Config is that of the instance that answered, as in [Node.ConfigOf].
	Config string
	// SignedInAt is when the sign-in of the session in question was asked for. It is zero without one.
	SignedInAt time.Time
	Recheck    bool
	// AfterEdit marks a recheck after an edit, which no request caused.
	AfterEdit bool
}

// IdP returns the directory behind a provider id.
func (n *Node) IdP(id string) *IdP { return n.idp(n.env, id) }

func (s *Site) idp(env, id string) *IdP {
	idp, _ := s.idps.LoadOrStore(env+"/"+id, &IdP{people: map[string]*Person{}, before: map[string]func(){}})
	return idp.(*IdP)
}

// Update changes what the IdP knows about someone.
func (idp *IdP) Update(name string, update func(*Person)) {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	if idp.people[name] == nil {
		idp.people[name] = &Person{Password: Password, Generation: 1}
	}
	update(idp.people[name])
}

// SetGroups replaces someone's groups.
func (idp *IdP) SetGroups(name string, groups ...string) {
	idp.Update(name, func(p *Person) { p.Groups = groups })
}

// Refuse makes err the answer about someone. nil lets them in again.
func (idp *IdP) Refuse(name string, err error) { idp.Update(name, func(p *Person) { p.Err = err }) }

// Remove deletes someone.
func (idp *IdP) Remove(name string) { idp.Refuse(name, core.Gonef("%s was removed", name)) }

// SetOutage makes every call fail with err. nil ends the outage.
func (idp *IdP) SetOutage(err error) {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	idp.outage = err
}

// BeforeAnswer makes the next call of a method slow: its answer is worked out,
// then do runs, and only then does the answer arrive.
func (idp *IdP) BeforeAnswer(method string, do func()) {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	idp.before[method] = do
}

func (idp *IdP) delay(method string) {
	idp.mu.Lock()
	do := idp.before[method]
	delete(idp.before, method)
	idp.mu.Unlock()
	if do != nil {
		do()
	}
}

func (idp *IdP) look(name string) (person Person, outage error) {
	idp.Update(name, func(p *Person) { person, outage = *p, idp.outage })
	person.Groups = slices.Clone(person.Groups)
	return person, outage
}
