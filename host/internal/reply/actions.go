package reply

import "slices"

// Action is an action of the audit log, with its name on the pages.
type Action struct{ Name, Text string }

// actions also fills the audit page's filter. One that is missing here is shown by its own name.
var actions = []Action{
	{"sign_in", "Signed in"}, {"sign_in.failed", "Sign-in failed"}, {"step_up", "Gave a second factor"},
	{"access.denied", "Access refused"},
	{"logout", "Signed out"}, {"logout.by_idp", "Signed out by the provider"}, {"login.revoked", "Session ended"},
	{"client.sign_in", "Signed in to a client"}, {"client.sign_in.failed", "Refused by a client's rule"},
	{"client.revoked", "Client's access revoked"},
	{"token.created", "Token made"}, {"token.revoked", "Token revoked"},
	{"factor.added", "Second factor added"}, {"factor.removed", "Second factor removed"}, {"factor.reset", "Second factors reset"},
	{"factor.codes_renewed", "Recovery codes made"}, {"factor.code_used", "Recovery code used"},
	{"account.added", "Account added"}, {"account.removed", "Account removed"}, {"account.merged", "Accounts merged"},
	{"account.disabled", "Account disabled"}, {"account.enabled", "Account enabled"}, {"account.suspended", "Account suspended"},
	{"account.bound", "External id set"},
	{"role.granted", "Role granted"}, {"role.ungranted", "Role taken back"},
	{"identity.linked", "Identity linked"}, {"identity.unlinked", "Identity unlinked"}, {"identity.gone", "Identity gone at the provider"},
	{"identity.resumed", "Identity back at the provider"}, {"identity.reassigned", "Username reassigned to someone else"},
	{"user.added", "User added"}, {"user.edited", "User edited"}, {"user.invited", "User invited"}, {"user.removed", "User removed"},
	{"user.password_changed", "Password changed"},
	{"credentials.voided", "Credentials blocked during a user change"}, {"credentials.restored", "Credentials restored"},
	{"provider.rehomed", "Provider moved to another IdP"}, {"config.reloaded", "Configuration reloaded"},
}

func actionText(name string) string {
	if at := slices.IndexFunc(actions, func(a Action) bool { return a.Name == name }); at >= 0 {
		return actions[at].Text
	}
	return name
}
