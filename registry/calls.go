package registry

import (
	"cmp"
	"context"
	"errors"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/remote"
)

var _ interface {
	core.Provider
	core.AuthorityReporter
	core.Prober
	core.MetadataServer
	core.LogoutStarter
	core.LogoutReceiver
	core.UnsolicitedReceiver
	core.Refresher
	core.UserManager
	core.Warner
} = (*Provider)(nil)

// LoginURL implements [core.Provider].
func (p *Provider) LoginURL(ctx context.Context, state core.State) (core.Login, error) {
	return call[core.Login]{
		name: "LoginURL", repeatable: true,
		send:  func(ctx context.Context, b *binding) (core.Login, error) { return b.LoginURL(ctx, state) },
		check: func(login core.Login) error { return checkFirstStep(p.spec.Instance, login) },
	}.run(ctx, p)
}

// HandleCallback implements [core.Provider]. Once sent it is never sent again,
// since it spends a one-time code.
func (p *Provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	id, err := call[core.Identity]{
		name:      "HandleCallback",
		send:      func(ctx context.Context, b *binding) (core.Identity, error) { return b.HandleCallback(ctx, cb, state) },
		check:     checkIdentity,
		checkNext: func(next core.Login) error { return checkStep(p.spec.Instance, next) },
	}.run(ctx, p)
	if err == nil {
		p.recordSignIn()
	}
	return id, err
}

// Probe implements [core.Prober].
func (p *Provider) Probe(ctx context.Context) error {
	_, err := call[struct{}]{
		name: "Probe", needs: core.CanProbe, repeatable: true,
		send: func(ctx context.Context, b *binding) (struct{}, error) { return struct{}{}, b.Probe(ctx) },
	}.run(ctx, p)
	return err
}

// Warnings implements [core.Warner].
func (p *Provider) Warnings(ctx context.Context, online bool) (core.Problems, error) {
	warnings, err := call[core.Problems]{
		name: "Warnings", needs: core.CanWarn, repeatable: true,
		send: func(ctx context.Context, b *binding) (core.Problems, error) { return b.Warnings(ctx, online) },
	}.run(ctx, p)
	return sanitizeProblems(warnings), err
}

// Metadata implements [core.MetadataServer].
func (p *Provider) Metadata(ctx context.Context) (core.Document, error) {
	return call[core.Document]{
		name: "Metadata", needs: core.CanServeMetadata, repeatable: true,
		send:  func(ctx context.Context, b *binding) (core.Document, error) { return b.Metadata(ctx) },
		check: checkDocument,
	}.run(ctx, p)
}

// LogoutURL implements [core.LogoutStarter].
func (p *Provider) LogoutURL(ctx context.Context, id core.Identity) (core.Redirect, error) {
	return call[core.Redirect]{
		name: "LogoutURL", needs: core.CanStartLogout, repeatable: true,
		send:  func(ctx context.Context, b *binding) (core.Redirect, error) { return b.LogoutURL(ctx, id) },
		check: func(redirect core.Redirect) error { return checkRedirect(p.spec.Instance, redirect) },
	}.run(ctx, p)
}

// HandleLogout implements [core.LogoutReceiver].
func (p *Provider) HandleLogout(ctx context.Context, cb core.Callback) (core.Logout, error) {
	return call[core.Logout]{
		name: "HandleLogout", needs: core.CanReceiveLogout,
		send:  func(ctx context.Context, b *binding) (core.Logout, error) { return b.HandleLogout(ctx, cb) },
		check: func(logout core.Logout) error { return checkLogout(p.spec.Instance, logout) },
	}.run(ctx, p)
}

// HandleLogoutDeferred is HandleLogout, but leaves the message unspent. The caller
// stores each use in the provider's storage, in the transaction that ends the
// sessions. A use that is already there means that the message is a replay.
func (p *Provider) HandleLogoutDeferred(ctx context.Context, cb core.Callback) (core.Logout, []remote.Use, error) {
	type reply struct {
		logout core.Logout
		uses   []remote.Use
	}
	result, err := call[reply]{
		name: "HandleLogout", needs: core.CanReceiveLogout,
		send: func(ctx context.Context, b *binding) (reply, error) {
			logout, uses, err := b.HandleLogoutDeferred(ctx, cb)
			return reply{logout, uses}, err
		},
		check: func(r reply) error { return cmp.Or(checkLogout(p.spec.Instance, r.logout), checkUses(r.uses)) },
	}.run(ctx, p)
	return result.logout, result.uses, err
}

// HandleUnsolicited implements [core.UnsolicitedReceiver]. With Restart set, the
// identity is empty unless UnlessKnown is set too.
func (p *Provider) HandleUnsolicited(ctx context.Context, cb core.Callback) (core.Unsolicited, error) {
	return call[core.Unsolicited]{
		name: "HandleUnsolicited", needs: core.CanUnsolicited,
		send: func(ctx context.Context, b *binding) (core.Unsolicited, error) {
			result, err := b.HandleUnsolicited(ctx, cb)
			if result.Restart && !result.UnlessKnown {
				result.Identity = core.Identity{}
			}
			return result, err
		},
		check: func(result core.Unsolicited) error {
			if result.Restart && !result.UnlessKnown {
				return nil
			}
			return checkIdentity(result.Identity)
		},
	}.run(ctx, p)
}

// Refresh implements [core.Refresher]. An identity that could not sign in is a denial. If it counted as an
// outage, the session would keep its old groups for ever.
func (p *Provider) Refresh(ctx context.Context, id core.Identity) (core.Identity, error) {
	fresh, err := call[core.Identity]{
		name: "Refresh", needs: core.CanRefresh,
		send: func(ctx context.Context, b *binding) (core.Identity, error) { return b.Refresh(ctx, id) },
	}.run(ctx, p)
	if err != nil {
		return core.Identity{}, err
	}
	if err = checkIdentity(fresh); err == nil && fresh.Subject != id.Subject {
		err = errors.New("the subject changed")
	}
	if err != nil {
		p.logger().Warn("the plugin gave a bad answer to Refresh", "error", err)
		return core.Identity{}, core.Deniedf("the refreshed identity is not valid: %w", err)
	}
	return fresh, nil
}

// ListUsers implements [core.UserManager].
func (p *Provider) ListUsers(ctx context.Context) ([]core.User, error) {
	return call[[]core.User]{
		name: "ListUsers", needs: core.CanManageUsers, repeatable: true,
		send:  func(ctx context.Context, b *binding) ([]core.User, error) { return b.ListUsers(ctx) },
		check: checkUsers,
	}.run(ctx, p)
}

// AddUser implements [core.UserManager].
func (p *Provider) AddUser(ctx context.Context, user core.User, password string) (core.User, error) {
	return call[core.User]{
		name: "AddUser", needs: core.CanManageUsers,
		send:  func(ctx context.Context, b *binding) (core.User, error) { return b.AddUser(ctx, user, password) },
		check: checkUser,
	}.run(ctx, p)
}

// SetPassword implements [core.UserManager].
func (p *Provider) SetPassword(ctx context.Context, username, password string) (core.User, error) {
	return call[core.User]{
		name: "SetPassword", needs: core.CanManageUsers,
		send: func(ctx context.Context, b *binding) (core.User, error) {
			return b.SetPassword(ctx, username, password)
		},
		check: checkUser,
	}.run(ctx, p)
}

// EditUser implements [core.UserEditor].
func (p *Provider) EditUser(ctx context.Context, username string, edit core.UserEdit) (core.User, error) {
	return call[core.User]{
		name: "EditUser", needs: core.CanEditUsers,
		send:  func(ctx context.Context, b *binding) (core.User, error) { return b.EditUser(ctx, username, edit) },
		check: checkUser,
	}.run(ctx, p)
}

// RemoveUser implements [core.UserManager].
func (p *Provider) RemoveUser(ctx context.Context, username string) (core.User, error) {
	return call[core.User]{
		name: "RemoveUser", needs: core.CanManageUsers,
		send:  func(ctx context.Context, b *binding) (core.User, error) { return b.RemoveUser(ctx, username) },
		check: checkUser,
	}.run(ctx, p)
}
