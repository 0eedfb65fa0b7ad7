package modeltest

import (
	"slices"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

// pickNode chooses where a command runs. The running node must hear of it by the feed if that is the other one.
func (w *world) pickNode() *nodetest.Node {
	if !w.nested && pick(w, "on", "the node", "another") == "another" {
		return w.fresh
	}
	return w.node
}

// operate runs a command, on either node.
func (w *world) operate() {
	subject, ctx := pick(w, "subject", subjects...), w.t.Context()
	node := w.pickNode()
	operator, id := node.Operator(), w.identities[subject]
	if id == nil {
		return
	}
	first := id.account
	what := pick(w, "command", "disable", "enable", "enable", "remove", "unlink", "sessions", "tokens", "one token", "merge", "rehome",
		"reset factors")
	switch what {
	case "disable":
		if w.done(what, true, operator.Disable(ctx, subject)) {
			w.disable(first)
		}
	case "enable":
		if w.done(what, true, operator.Enable(ctx, subject)) {
			w.accounts[first].disabled, w.accounts[first].suspended = false, false
		}
	case "reset factors":
		if _, err := operator.ResetFactors(ctx, subject); w.done(what, true, err) {
			w.resetFactors(first)
		}
	case "remove":
		if w.done(what, subject == first, operator.Remove(ctx, subject)) {
			w.disable(first)
			w.remove(subject)
		}
	case "unlink":
		if w.done(what, subject != first, operator.Unlink(ctx, subject)) {
			w.remove(subject)
		}
	case "sessions", "tokens":
		if w.done(what, true, w.revokeAll(node, subject, what == "tokens")) {
			w.endOfAccount(first, what == "tokens")
		}
	case "one token":
		if token, found := w.pickCredential(apiToken); found {
			token.ended = w.done(what, true, w.revokeToken(node, token.id))
		}
	case "merge":
		if into := w.identities[pick(w, "into", subjects...)]; into != nil && operator.Merge(ctx, subject, into.account) == nil {
			w.merge(first, into.account)
		}
	case "rehome":
		provider, from, to := providerOf(subject), id.authority, w.authority(w.settings, subject)
		if _, err := operator.Rehome(ctx, provider, from, to); w.done(what, !w.providers[provider].missing, err) {
			for other, id := range w.identities {
				if providerOf(other) == provider && id.authority == from {
					id.authority = to
				}
			}
		}
	}
}

func (w *world) merge(from, into string) {
	w.endOfAccount(from, false)
	w.endGrants(from)
	for subject, id := range w.identities {
		if id.account == from {
			id.account, w.voidedAt[subject] = into, w.now()
		}
	}
	kept, moved := w.accounts[into], w.accounts[from]
	kept.factors, kept.roles = kept.with(moved.factors), union(kept.roles, moved.roles...)
	delete(w.accounts, from)
}

func (w *world) disable(account string) {
	w.accounts[account].disabled = true
	w.endOfAccount(account, false)
	isUsers := w.identities[user] != nil && w.identities[user].account == account
	w.endInvitations(func(invited *invitation) bool {
		return isUsers || invited.maker == account && !invitationsOutliveTheirMakers
	})
}

func (w *world) resetFactors(account string) {
	w.accounts[account].factors = factors{}
	w.endOfAccount(account, false)
	for i, c := range w.credentials {
		if !tokensKeepResetFactors && !c.revoked() && w.identities[c.identity].account == account {
			w.credentials[i].issued.factorAt = time.Time{}
		}
	}
}

func (w *world) changeRoleGrant() {
	subject, role, node := pick(w, "subject", subjects...), pick(w, "role", "admin", "editor", "reader"), w.pickNode()
	if w.identities[subject] == nil || !slices.Contains(w.ownerOf(subject).roles, role) {
		w.grantRole(node, subject, role)
	} else if owner := w.ownerOf(subject); w.done("ungranting", true, node.Operator().Ungrant(w.t.Context(), subject, role)) {
		owner.roles = slices.DeleteFunc(slices.Clone(owner.roles), func(held string) bool { return held == role })
	}
}

func (w *world) grantRole(node *nodetest.Node, subject, role string) {
	if w.done("granting", w.identities[subject] != nil, node.Operator().Grant(w.t.Context(), subject, role)) {
		w.ownerOf(subject).roles = union(w.ownerOf(subject).roles, role)
	}
}
