package web

import (
	"errors"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// identify finds out who is signed in, if anyone. It fails only in an outage.
func (r *Request) identify() (err error) {
	if r.App != nil {
		r.Caller, err = r.Credentials.ForApp(r.Ctx(), r.App, r.R.Header, r.Env.Now(), true)
	} else {
		r.Caller, err = r.Credentials.ForEnv(r.Ctx(), r.Env, r.R.Header)
	}
	if errors.Is(err, fault.ErrNotSignedIn) {
		return nil
	}
	return err
}

// IdentifyBrowser is identify for the routes that take only a cookie.
func (r *Request) IdentifyBrowser() error {
	err := r.identify()
	if r.Caller != nil && !r.Caller.NeedsCSRF() {
		return fault.Forbidden("This needs a browser's session, not a token.")
	}
	if err == nil && r.Caller == nil {
		if r.Refused, err = r.Credentials.AnySession(r.Ctx(), r.Env, r.App, r.R.Header); errors.Is(err, fault.ErrNotSignedIn) {
			return nil
		}
	}
	return err
}

// require refuses anyone who is not signed in or lacks a permission, which may be
// empty, and any change that the caller's browser may have been tricked into.
func (r *Request) require(permission string) error {
	if r.Caller == nil {
		return fault.ErrNotSignedIn
	}
	if err := CheckCSRF(r.R, r.Env, r.App, r.Caller); err != nil {
		return err
	}
	r.permission = permission
	return r.checkPermission(r.Caller)
}

func (r *Request) checkPermission(caller *credential.Caller) error {
	if r.permission != "" && !caller.Can(r.permission) {
		return fault.Forbidden("This needs the permission %s.", r.permission).
			Because("%s", caller.CheckPermission("this route", r.permission).Refusal(&caller.Principal))
	}
	if r.isAdministering() {
		return access.CheckFactor(r.Env.Factors.Admin, &caller.Principal, r.Env.Now())
	}
	return nil
}

func (r *Request) isAdministering() bool {
	return r.permission != "" && r.permission != permission.Self
}

// authorizeAgain repeats require's check against the database, bypassing the cache.
func (r *Request) authorizeAgain(db store.Reader) error {
	now, err := r.Rechecks.Reload(db, r.Caller)
	if err != nil {
		return err
	}
	return r.checkPermission(now)
}

// Accounts returns a manager that acts on behalf of the caller.
func (r *Request) Accounts() account.Manager {
	actor := r.Visitor().Actor(r.Caller.Account.Subject)
	manager := account.Manager{Store: r.Store, Env: r.Env, Actor: actor, Authorize: r.authorizeAgain}
	if r.isAdministering() {
		manager.Admin = &account.Admin{Identity: r.Caller.Identity.Subject, Account: r.Caller.Account.Subject, Permission: r.permission}
	}
	return manager
}

// Authorize is what a route's Needs does. A handler calls it only where that depends on the request.
func (r *Request) Authorize(needs string) error {
	identify := r.identify
	if needs == permission.Browser {
		identify = r.IdentifyBrowser
	}
	if err := identify(); err != nil {
		return err
	}
	if needs == permission.Browser || needs == permission.SignedIn {
		needs = ""
	}
	return r.require(needs)
}

// Call is the use of an operation by the caller.
func (r *Request) Call() *ops.Call {
	return &ops.Call{
		Ctx: r.Ctx(), Manager: r.Accounts(), Services: r.Services, Hosts: r.Snapshot.Hosts, Caller: r.Caller, Visitor: r.Visitor(),
		SetCookie: r.SetSessionCookie,
	}
}
