package modeltest

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

// hasUser reports whether the password user can be changed, and has signed in.
func (w *world) hasUser() bool {
	return w.identities[user] != nil && w.atIdP(user).Err == nil && !w.providers["staff"].missing
}

// failSecondHalf runs a change to a user while the database fails, once the plugin has done its half.
func (w *world) failSecondHalf(method string, change func() error) {
	w.node.IdP("staff").BeforeAnswer(method, func() { w.node.Intercept(nodetest.FailWrites) })
	w.failing = true
	w.done("half a change", false, change())
	w.failing = false
	w.node.Intercept(nil)
}

// outlastPasswordLock waits until the lock that half a change has left behind expires.
func (w *world) outlastPasswordLock() { w.wait(7 * time.Minute) }

// changeUser removes the user or sets their password. If that fails half way, it is repeated.
func (w *world) changeUser() {
	if !w.hasUser() {
		return
	}
	operator, id := w.node.Operator(), w.identities[user]
	method := pick(w, "change", "RemoveUser", "SetPassword", "SetPassword")
	run := func() error {
		if method == "RemoveUser" {
			return operator.RemoveUser(w.t.Context(), "staff", username)
		}
		return operator.SetPassword(w.t.Context(), "staff", username, w.now().String())
	}
	linked := id.account != user
	if method == "RemoveUser" && linked {
		w.end(id.account, func(s *stored) bool { return s.identity == user })
	} else {
		w.endOfAccount(id.account, false)
	}
	if pick(w, "second half", "works", "fails") == "fails" {
		w.failSecondHalf(method, run)
		w.checkEnded(user, method == "RemoveUser")
		w.outlastPasswordLock()
	}
	nodetest.Must(w.t, run())
	switch {
	case method == "SetPassword":
		w.endInvitations(everyInvitation)
	case linked:
		w.remove(user)
	default:
		w.endOfAccount(user, true)
		w.endGrants(user)
		w.disable(user)
	}
}

// checkEnded checks that an identity's sessions, and perhaps its tokens, are refused already.
func (w *world) checkEnded(subject string, tokens bool) {
	for _, c := range w.credentials {
		if c.identity == subject && (tokens || !c.isToken) && w.ask(w.node, c) != refused {
			w.t.Fatalf("the %s of %s outlives half a change", c.kind, subject)
		}
	}
}

// editUser replaces the user's groups. The groups that it takes away go even if it fails half way.
func (w *world) editUser() {
	if !w.hasUser() {
		return
	}
	id, groups := w.identities[user], append([]string{}, pick(w, "groups", groupLists...)...)
	id.groups = slices.DeleteFunc(slices.Clone(id.groups), func(group string) bool { return !slices.Contains(groups, group) })
	if pick(w, "second half", "works", "works", "fails") == "fails" {
		w.failSecondHalf("EditUser", func() error { return w.setUserGroups(groups) })
		w.check()
		w.outlastPasswordLock()
	}
	w.editingUser = true
	nodetest.Must(w.t, w.setUserGroups(groups))
	w.editingUser = false
	if id.authority == w.providers["staff"].authority {
		id.groups = groups
	}
}

// invitation is a link with which the user sets their password.
type invitation struct {
	url string
	// maker is an admin's account, or empty for a command.
	maker      string
	generation int64
	expiresAt  time.Time
	ended      bool
}

func everyInvitation(*invitation) bool { return true }

func (m *model) endInvitations(matches func(*invitation) bool) {
	for _, invited := range m.invitations {
		invited.ended = invited.ended || matches(invited)
	}
}

// isOpen reports whether an invitation's link shows its form.
func (m *model) isOpen(invited *invitation) bool {
	return !invited.ended && m.now().Before(invited.expiresAt) && !m.providers["staff"].missing &&
		m.identities[user] != nil && !m.ownerOf(user).disabled
}

func (w *world) newestInvitations() []*invitation {
	return w.invitations[max(len(w.invitations)-2, 0):]
}

// checkInvitations opens the links, which must not use them up.
func (w *world) checkInvitations() {
	for _, invited := range w.newestInvitations() {
		open := func(url string) *nodetest.Reply { return w.send(nil, office, http.MethodGet, url) }
		if w.answered(w.name+": opening an invitation", w.isOpen(invited), open(invited.url)) {
			moved := strings.Replace(invited.url, w.node.Base, w.otherWorld().node.Base, 1)
			w.answered("opening an invitation in another environment", false, open(moved))
		}
	}
}

func (w *world) useInvitation() {
	switch pick(w, "it is", "made", "made", "made", "accepted", "accepted", "accepted", "accepted", "left to expire") {
	case "made":
		w.invite()
	case "left to expire":
		// The check comes 8 minutes before the expiry.
		w.invite()
		w.wait(616 * 7 * time.Minute)
		w.check()
		w.wait(14 * time.Minute)
	default:
		for _, invited := range w.newestInvitations() {
			w.tick()
			w.accept(invited)
		}
	}
}

func (w *world) invite() {
	if !w.hasUser() {
		return
	}
	// An admin's recheck could find that the name has passed on, and the model has no account that nobody signed in to.
	admin, found := w.pickCredential(sessionCookie, apiToken)
	if !found || w.atIdP(user).Generation != w.identities[user].generation || pick(w, "by", "an admin", "a command") != "an admin" {
		w.inviteByCommand()
	} else {
		w.inviteAs(admin)
	}
}

func (w *world) inviteAs(admin credential) {
	permitted := w.decideAPI(admin, "foyer:admin") == passes
	reply := w.present(admin).Call("/admin/users/invite", fmt.Sprintf(`{"provider": "staff", "username": %q}`, username))
	possible := permitted && w.decideAPI(admin, "foyer:admin") == passes && !w.ownerOf(user).disabled
	if w.answeredAfterRecheck("inviting", admin, possible, reply) {
		var made struct{ URL string }
		reply.Decode(&made)
		w.keepInvitation(made.URL, w.identities[admin.identity].account)
	}
}

func (w *world) inviteByCommand() {
	made, err := w.pickNode().Operator().InviteUser(w.t.Context(), "staff", username)
	if w.done("inviting", !w.ownerOf(user).disabled, err) {
		w.keepInvitation(made.URL, "")
	}
}

func (w *world) keepInvitation(url, maker string) {
	w.endInvitations(everyInvitation)
	w.invitations = append(w.invitations, &invitation{
		url: url, maker: maker, generation: w.atIdP(user).Generation, expiresAt: w.now().Add(72 * time.Hour),
	})
}

// accept posts the link's form, as a browser may that opened it earlier.
func (w *world) accept(invited *invitation) {
	page, token, _ := strings.Cut(invited.url, "?token=")
	browser, password, holder := w.node.Browser(""), w.now().String(), w.atIdP(user)
	reply := browser.Post(page, "token", token, "password", password)
	possible := w.isOpen(invited) && holder.Err == nil && holder.Generation == invited.generation
	accepted := w.answered("accepting an invitation", possible, reply)
	w.expect("a change of password", accepted, w.atIdP(user).Password == password, "")
	w.answered("a session from an invitation", false, browser.Get(w.node.Base+"/api/v1/me"))
	if accepted {
		w.endOfAccount(w.identities[user].account, false)
		w.endInvitations(everyInvitation)
	}
}
