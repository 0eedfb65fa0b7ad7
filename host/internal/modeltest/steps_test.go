package modeltest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

// step does one random thing, mostly in the first environment, so that its history is deep.
func (h *history) step() {
	w := h.worlds[0]
	oneOf(w, w, w, w, w.otherWorld()).step()
}

func (w *world) step() {
	type choice struct {
		name   string
		weight int
		do     func()
	}
	choices := []choice{
		{"sign in", 8, w.signInStep}, {"change the IdP", 4, w.changeIdP}, {"operate", 4, w.operate}, {"edit a provider", 3, w.edit},
		{"edit the environment", 3, w.editEnvironment}, {"change a role grant", 2, w.changeRoleGrant},
		{"recheck", 4, w.node.Settle}, {"sign out", 1, w.signOut}, {"IdP logout", 1, w.idpLogout},
	}
	// These may wait for a recheck, which would never end inside another's call.
	if !w.nested {
		choices = append(choices, []choice{
			{"link", 3, w.link}, {"make a token", 5, w.makeToken}, {"open the app", 3, w.openApp}, {"use the client", 9, w.useClient},
			{"change a user", 2, w.changeUser}, {"edit a user", 2, w.editUser}, {"use an invitation", 4, w.useInvitation},
			{"change factors", 4, w.changeFactors}, {"step up", 4, w.stepUp},
			{"move the clock", 3, w.moveClock}, {"restart", 1, w.restart}, {"rotate keys", 2, w.rotateKeys}, {"sweep", 2, w.sweep},
			{"remove and restore", 2, w.removeAndRestore}, {"slow answer", 4, w.slowAnswer}, {"fail writes", 2, w.failWrites},
		}...)
	}
	var weighted []choice
	for _, c := range choices {
		weighted = append(weighted, slices.Repeat([]choice{c}, c.weight)...)
	}
	chosen, indent := oneOf(w, weighted...), ""
	if w.nested {
		indent = "    "
	}
	fmt.Fprint(&w.log, "\n", indent, w.name, ": ", chosen.name)
	w.tick()
	chosen.do()
}

// meanwhile runs a few steps inside another.
func (w *world) meanwhile() {
	w.nested = true
	for range pick(w, "steps meanwhile", 1, 2, 3) {
		w.step()
	}
	w.nested = false
	w.tick()
}

func (w *world) slowAnswer() {
	method, do := "Refresh", w.node.Settle
	if pick(w, "slow", "recheck", "sign-in") == "sign-in" {
		method, do = "HandleCallback", w.signInStep
	}
	setDelays := func(delay func()) {
		for _, id := range providerIDs {
			w.node.IdP(id).BeforeAnswer(method, delay)
		}
	}
	setDelays(func() {
		setDelays(nil)
		w.meanwhile()
	})
	do()
	setDelays(nil)
}

func (w *world) failWrites() {
	w.failing, w.nested = true, true
	w.node.Intercept(nodetest.FailWrites)
	w.step()
	w.node.Intercept(nil)
	w.failing, w.nested = false, false
}

// moveClock goes in multiples of 7 minutes, which never land on a limit.
func (w *world) moveClock() {
	by := pick(w, "by", 7*time.Minute, 21*time.Minute, 63*time.Minute, 7*time.Hour, -21*time.Minute)
	if pick(w, "in one jump", false, false, true) {
		w.jump(by)
	} else {
		w.wait(by)
	}
}

// wait lets time pass in jumps that are small enough to be trusted.
func (w *world) wait(d time.Duration) {
	const most = 56 * time.Minute
	for ; d > most; d -= most {
		w.jump(most)
	}
	w.jump(d)
}

func (w *world) jump(by time.Duration) {
	w.node.Wait(by)
	nodetest.Must(w.t, w.noteTime())
	w.deletion.follow(by)
	for _, each := range w.worlds {
		clear(each.voidedAt) // nothing is under way
	}
}

func (w *world) restart() {
	w.node.Sync()
	w.useNodes(w.node.Restart(), w.fresh)
}

// sweep deletes what has expired. That shows only if the clock then goes back.
func (w *world) sweep() {
	oneOf(w, w.node, w.fresh).Maintain(w.t.Context(), true)
	swept := func(expiry time.Time) bool { return !expiry.IsZero() && !expiry.After(w.now().Add(-w.deletion.lag)) }
	for _, each := range w.worlds {
		for _, s := range each.stored {
			s.ended = s.ended || swept(s.expiresAt)
		}
		for _, invited := range each.invitations {
			invited.ended = invited.ended || swept(invited.expiresAt)
		}
		// The manual promises nothing about a code once the record of its use may be gone.
		each.codes = slices.DeleteFunc(each.codes, func(c *code) bool { return swept(c.notAfter) })
	}
}

// rotateKeys also leaves a password form open across the rotation.
func (w *world) rotateKeys() {
	browser := w.node.Browser(username)
	form := browser.Open(w.node.Base + "/login/staff")
	nodetest.Must(w.t, w.rotateRootKey(pick(w, "to its end", true, false)))
	w.rootKey++
	w.node.Sync()
	if !w.providers["staff"].missing {
		form.Submit("/callback/", "username", username, "password", w.atIdP(user).Password)
		w.answered("a sign-in from before the rotation", false, browser.Get(w.node.Base+"/api/v1/me"))
	}
}

func (w *world) changeIdP() {
	subject := pick(w, "subject", subjects...)
	provider, name, _ := strings.Cut(subject, ":")
	change := pick(w, "change", "groups", "groups", "gone", "denied", "denied by name", "outage", "back", "back", "namesake")
	w.node.IdP(provider).Update(name, func(p *nodetest.Person) {
		switch change {
		case "groups":
			p.Groups = pick(w, "to", groupLists...)
		case "namesake":
			p.Generation, p.Err = p.Generation+1, nil
		default:
			p.Err = map[string]error{
				"gone": core.Gonef("gone"), "denied": core.Deniedf("denied"), "outage": core.ErrUnavailable,
				"denied by name": core.DeniedSubjectf(name, "denied"),
			}[change]
		}
	})
	if w.failing {
		return
	}
	// Otherwise most changes would be undone before any node learnt of them.
	switch w.tick(); pick(w, "noticed", "at a sign-in", "after an edit", "later") {
	case "at a sign-in":
		w.signInAs(subject)
	case "after an edit":
		w.editProvider(provider, "config")
		w.node.Settle()
	}
}

// removeAndRestore is a users file that is empty for a moment.
func (w *world) removeAndRestore() {
	for _, answer := range []error{core.Gonef("gone"), nil} {
		w.node.IdP("staff").Refuse("a", answer)
		w.editProvider("staff", "config")
		w.node.Settle()
		w.check()
		w.tick()
	}
}
