package audit

import "slices"

// Action is something that the log records. Its name is stored, and its text is what the pages show.
type Action struct{ Name, Text string }

// The actions.
var (
	SignIn              = declare("sign_in", "Signed in")
	SignInFailed        = declare("sign_in.failed", "Sign-in failed")
	StepUp              = declare("step_up", "Gave a second factor")
	AccessDenied        = declare("access.denied", "Access refused")
	Logout              = declare("logout", "Signed out")
	LogoutByIdP         = declare("logout.by_idp", "Signed out by the provider")
	SessionRevoked      = declare("login.revoked", "Session ended")
	ClientSignIn        = declare("client.sign_in", "Signed in to a client")
	ClientSignInFailed  = declare("client.sign_in.failed", "Refused by a client's rule")
	ClientRevoked       = declare("client.revoked", "Client's access revoked")
	TokenCreated        = declare("token.created", "Token made")
	TokenRevoked        = declare("token.revoked", "Token revoked")
	FactorAdded         = declare("factor.added", "Second factor added")
	FactorRemoved       = declare("factor.removed", "Second factor removed")
	FactorReset         = declare("factor.reset", "Second factors reset")
	CodesRenewed        = declare("factor.codes_renewed", "Recovery codes made")
	CodeUsed            = declare("factor.code_used", "Recovery code used")
	AccountAdded        = declare("account.added", "Account added")
	AccountRemoved      = declare("account.removed", "Account removed")
	AccountMerged       = declare("account.merged", "Accounts merged")
	AccountDisabled     = declare("account.disabled", "Account disabled")
	AccountEnabled      = declare("account.enabled", "Account enabled")
	AccountSuspended    = declare("account.suspended", "Account suspended")
	AccountBound        = declare("account.bound", "External id set")
	RoleGranted         = declare("role.granted", "Role granted")
	RoleUngranted       = declare("role.ungranted", "Role taken back")
	IdentityLinked      = declare("identity.linked", "Identity linked")
	IdentityUnlinked    = declare("identity.unlinked", "Identity unlinked")
	IdentityGone        = declare("identity.gone", "Identity gone at the provider")
	IdentityResumed     = declare("identity.resumed", "Identity back at the provider")
	IdentityReassigned  = declare("identity.reassigned", "Username reassigned to someone else")
	UserAdded           = declare("user.added", "User added")
	UserEdited          = declare("user.edited", "User edited")
	UserInvited         = declare("user.invited", "User invited")
	UserRemoved         = declare("user.removed", "User removed")
	PasswordChanged     = declare("user.password_changed", "Password changed")
	CredentialsVoided   = declare("credentials.voided", "Credentials blocked during a user change")
	CredentialsRestored = declare("credentials.restored", "Credentials restored")
	ProviderRehomed     = declare("provider.rehomed", "Provider moved to another IdP")
	ConfigReloaded      = declare("config.reloaded", "Configuration reloaded")
	KeyRotated          = declare("key.rotated", "Keys rotated")
	pruned              = declare("audit.pruned", "Old events pruned")
)

// Actions lists them all.
var Actions []Action

func declare(name, text string) Action {
	Actions = append(Actions, Action{name, text})
	return Action{name, text}
}

// ActionText describes a stored action. One from a later release is shown by its name.
func ActionText(name string) string {
	if at := slices.IndexFunc(Actions, func(a Action) bool { return a.Name == name }); at >= 0 {
		return Actions[at].Text
	}
	return name
}
