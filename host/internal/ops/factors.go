package ops

import (
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
)

var factorOperations = []Operation{
	post("/account/factors/totp/begin", permission.Self, "Make a secret for an authenticator app", beginTOTP),
	post("/account/factors/totp/confirm", permission.Self, "Add the authenticator app by one of its codes", confirmTOTP),
	action("/account/factors/verify", permission.Self, "Step up with a code, which gives the session a new cookie", verifyCode),
	action("/account/factors/remove", permission.Self, "Remove one of your second factors", func(c *Call, in byID) error {
		return c.RemoveFactor(c.Ctx, c.Caller, in.ID)
	}).asks("Remove %s?", "You will no longer be able to sign in with it.").says("The second factor is removed."),
	post("/account/factors/recovery/renew", permission.Self, "Renew recovery codes", func(c *Call, _ Nothing) (RecoveryCodes, error) {
		codes, err := c.RenewRecoveryCodes(c.Ctx, c.Caller)
		return RecoveryCodes{codes}, err
	}).afterRecheck().asks("Replace %s?", "Your current codes will stop working."),
	// Without the proof, an admin's password alone would remove the admin's own factors.
	post("/admin/accounts/factors/reset", permission.Admin, "Remove an account's second factors, and end its sessions",
		func(c *Call, in bySubject) (counted, error) { return count(c.ResetFactors(c.Ctx, in.Subject)) }).
		afterRecheck().withProof().
		asks("Reset the second factors of %s?", "Their sessions end too.").says("The second factors are removed."),
}

type byCode struct {
	Code string `json:"code"`
}

// RecoveryCodes are new, and can be shown only now.
type RecoveryCodes struct {
	Codes []string `json:"recovery_codes"`
}

func beginTOTP(c *Call, _ Nothing) (setup factor.TOTPSetup, err error) {
	step := signin.StepUp(c.Caller, "")
	err = c.Store.Tx(c.Ctx, c.Env.Name, func(tx store.Tx) error {
		if err = step.CheckMayEnrol(tx.Reader); err == nil {
			setup, err = step.BeginTOTP(tx, false)
		}
		return err
	})
	return setup, err
}

func confirmTOTP(c *Call, in byCode) (RecoveryCodes, error) {
	outcome, err := c.Services.SignIn.EnrolFactor(c.Ctx, signin.StepUp(c.Caller, ""), factor.Answer{Code: in.Code}, c.Visitor)
	if err == nil {
		c.SetCookie(outcome.Cookie)
	}
	return RecoveryCodes{outcome.RecoveryCodes}, err
}

func verifyCode(c *Call, in byCode) error {
	if !c.Caller.NeedsCSRF() {
		return fault.Forbidden("A second factor cannot be added to a token. Make a new token in a session that has used one.")
	}
	outcome, err := c.Services.SignIn.ProveFactor(c.Ctx, signin.StepUp(c.Caller, ""), factor.Answer{Code: in.Code}, c.Visitor)
	if err == nil {
		c.SetCookie(outcome.Cookie)
	}
	return err
}
