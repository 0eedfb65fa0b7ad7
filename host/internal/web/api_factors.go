package web

import (
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const addFactorPath = "/account/factors/add"

type byCode struct {
	Code string `json:"code"`
}

type recoveryCodes struct {
	Codes []string `json:"recovery_codes"`
}

func factorOperations() []operation {
	const post, self = http.MethodPost, permission.Self
	return []operation{
		op(post, "/account/factors/totp/begin", self, "Make a secret for an authenticator app", beginTOTP),
		op(post, "/account/factors/totp/confirm", self, "Add the authenticator app by one of its codes", confirmTOTP),
		action("/account/factors/verify", self, "Step up with a code, which gives the session a new cookie", verifyCode),
		action("/account/factors/remove", self, "Remove one of your second factors", func(r *request, in byID) error {
			return r.accounts().RemoveFactor(r.ctx(), r.caller, in.ID)
		}),
		op(post, "/account/factors/recovery/renew", self, "Renew recovery codes", func(r *request, _ nothing) (recoveryCodes, error) {
			codes, err := r.accounts().RenewRecoveryCodes(r.ctx(), r.caller)
			return recoveryCodes{codes}, err
		}),
		op(post, "/admin/accounts/factors/reset", permission.Admin, "Remove an account's second factors, and end its sessions",
			resetFactors),
	}
}

func beginTOTP(r *request, _ nothing) (setup factor.TOTPSetup, err error) {
	step := signin.StepUp(r.caller, "")
	err = r.web.Store.Tx(r.ctx(), r.Env.Name, func(tx store.Tx) error {
		if err = step.CheckMayEnrol(tx.Reader); err == nil {
			setup, err = step.BeginTOTP(tx, false)
		}
		return err
	})
	return setup, err
}

func confirmTOTP(r *request, in byCode) (recoveryCodes, error) {
	outcome, err := r.web.SignIn.EnrolFactor(r.ctx(), signin.StepUp(r.caller, ""), factor.Answer{Code: in.Code}, r.visitor())
	if err == nil {
		_, err = r.applyOutcome(outcome)
	}
	return recoveryCodes{outcome.RecoveryCodes}, err
}

func verifyCode(r *request, in byCode) error {
	if !r.caller.NeedsCSRF() {
		return fault.Forbidden("A second factor cannot be added to a token. Make a new token in a session that has used one.")
	}
	outcome, err := r.web.SignIn.ProveFactor(r.ctx(), signin.StepUp(r.caller, ""), factor.Answer{Code: in.Code}, r.visitor())
	if err == nil {
		_, err = r.applyOutcome(outcome)
	}
	return err
}

func resetFactors(r *request, in bySubject) (counted, error) {
	// Otherwise an admin's password alone would remove the admin's own factors.
	removed, err := r.accountsRequiringFactor().ResetFactors(r.ctx(), in.Subject)
	return counted{removed}, err
}

// accountsRequiringFactor is accounts for a change that needs the caller's second factor, if they have one.
func (r *request) accountsRequiringFactor() account.Manager {
	manager := r.accounts()
	manager.Authorize = func(db store.Reader) error {
		if err := r.authorizeAgain(db); err != nil {
			return err
		}
		return factor.CheckProved(db, r.caller)
	}
	return manager
}

type recoveryCodesView struct {
	Codes []string
	Next  string
}

func (r *request) showRecoveryCodes(codes []string, next string) {
	r.Page(http.StatusOK, reply.Page{Template: "recovery-codes", Title: "Save your recovery codes", Data: recoveryCodesView{codes, next}})
}
