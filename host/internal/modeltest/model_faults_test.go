package modeltest

// Known faults. The model follows the product in each.
// Whoever mends one sets its constant to false, sees the model pass, and removes the constant.
const (
	// tokensKeepResetFactors: after a reset of factors, API tokens and offline grants still count as having given one.
	tokensKeepResetFactors = true
	// codesOutliveRevokedApps: a code or a device's approval that is waiting still works after the app is revoked.
	codesOutliveRevokedApps = true
	// offlineGrantsOutliveIdPLogout: an IdP's logout of a whole subject leaves their offline grants.
	offlineGrantsOutliveIdPLogout = true
	// invitationsOutliveTheirMakers: an admin's invitation still works after that admin is disabled or removed.
	invitationsOutliveTheirMakers = true
	// namesakesMustSignInTwice: where a factor is required, the sign-in that shows that a username has passed to
	// someone else is refused at the factor page, along with all that the former holder had under way.
	namesakesMustSignInTwice = true
)
