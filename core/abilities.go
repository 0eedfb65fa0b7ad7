package core

import (
	"cmp"
	"context"
	"net/url"
	"reflect"
)

// Ability names an optional interface of a provider. An instance that cannot
// use an ability that its type has returns [errors.ErrUnsupported].
type Ability string

// The abilities, in the order of their interfaces below.
const (
	CanProbe         Ability = "probe"
	CanServeMetadata Ability = "metadata"
	CanStartLogout   Ability = "start_logout"
	CanReceiveLogout Ability = "receive_logout"
	CanUnsolicited   Ability = "unsolicited"
	CanRefresh       Ability = "refresh"
	CanManageUsers   Ability = "users"
	CanEditUsers     Ability = "edit_users"
	CanWarn          Ability = "warn"
)

// AuthorityReporter tells the host an instance's [Identity.Authority] before
// anyone signs in, so that pointing a provider at another IdP stops the old
// IdP's credentials at once. It has no [Ability]: Configure's reply carries it.
type AuthorityReporter interface {
	// Authority does no I/O. It returns "" unless the configuration alone decides
	// the authority, because a wrong answer locks everybody out.
	Authority() string
}

// Prober reaches the IdP to see that sign-ins can work. The host calls it after
// configuring an instance, and again until it succeeds: within seconds, or after
// [RefusalDelay] if it returns [ErrMisconfigured].
type Prober interface {
	Probe(ctx context.Context) error
}

// MetadataServer publishes a document at [Instance.MetadataURL].
type MetadataServer interface {
	Metadata(ctx context.Context) (Document, error)
}

// Document is a file for the IdP to read.
type Document struct {
	ContentType string
	Body        []byte
}

// LogoutStarter sends the browser to the IdP after the host has ended a session.
// The IdP should send it back to [Instance.LogoutURL].
type LogoutStarter interface {
	LogoutURL(ctx context.Context, id Identity) (Redirect, error)
}

// Redirect sends the browser to URL, posting Form if that is set.
type Redirect struct {
	URL  string
	Form url.Values
}

// LogoutReceiver judges messages that arrive at [Instance.LogoutURL]. A request
// with no parameters is answered by the host alone.
type LogoutReceiver interface {
	HandleLogout(ctx context.Context, cb Callback) (Logout, error)
}

// Logout names the sessions to end: those that match every field that is set. The zero
// value ends none. Return that when the IdP is only replying to a logout that Foyer began.
type Logout struct {
	Subject    string
	SessionIDs []string
	// Reply, if set, is where the browser goes next.
	Reply Redirect
}

// UnsolicitedReceiver judges a callback that belongs to no sign-in attempt. It
// must refuse a reply to a request, and must accept each message only once.
type UnsolicitedReceiver interface {
	HandleUnsolicited(ctx context.Context, cb Callback) (Unsolicited, error)
}

// Unsolicited is either an identity to sign in or a request to start afresh.
type Unsolicited struct {
	Identity Identity
	// Restart has the host ignore the message and begin a normal sign-in.
	Restart bool
	// UnlessKnown, beside Restart, has the host sign Identity in after all if it has that
	// subject on record. So the message can open an account but never make one. An older host restarts.
	UnlessKnown bool
}

// Refresher rechecks an identity while its session is in use, and returns all of it, with current groups.
// [ErrDenied] ends the session and [ErrGone] also suspends the account; after any other error the session
// continues.
//
// The host runs one recheck at a time for each session, across nodes. It also rechecks for API tokens and linked
// identities, and then Private is empty: a provider that needs Private returns [errors.ErrUnsupported].
type Refresher interface {
	Refresh(ctx context.Context, id Identity) (Identity, error)
}

// UserManager keeps password users. It reports a bad name or password with
// [BadFieldf], and a user who does not exist with [Gonef].
type UserManager interface {
	ListUsers(ctx context.Context) ([]User, error)
	AddUser(ctx context.Context, user User, password string) (User, error)
	SetPassword(ctx context.Context, username, password string) (User, error)
	RemoveUser(ctx context.Context, username string) (User, error)
}

// User is a password user.
type User struct {
	Username string
	Name     string
	Email    string
	Groups   []string

	// Subject and Authority are those of the user's Identity. The provider sets them.
	Subject   string
	Authority string
	// ReadOnly marks a user who comes from configuration.
	ReadOnly bool
	// Generation is that of the user's Identity. The provider sets it.
	Generation int64
}

// UserEditor changes a password user, who keeps their subject, generation and password.
// It reports errors as [UserManager] does.
type UserEditor interface {
	EditUser(ctx context.Context, username string, edit UserEdit) (User, error)
}

// UserEdit holds a user's new details. A nil field leaves that detail as it is.
type UserEdit struct {
	Name   *string
	Email  *string
	Groups *[]string
}

// Apply returns the user as the edit leaves them.
func (e UserEdit) Apply(user User) User {
	user.Name, user.Email, user.Groups = *cmp.Or(e.Name, &user.Name), *cmp.Or(e.Email, &user.Email), *cmp.Or(e.Groups, &user.Groups)
	return user
}

// Warner tells "foyer check" of options that are valid but probably not what the
// operator means. It may reach the IdP only if online is set.
type Warner interface {
	Warnings(ctx context.Context, online bool) (Problems, error)
}

func abilitiesOf(provider reflect.Type) []Ability {
	var abilities []Ability
	add := func(ability Ability, iface reflect.Type) {
		if provider.Implements(iface) {
			abilities = append(abilities, ability)
		}
	}
	add(CanProbe, reflect.TypeFor[Prober]())
	add(CanServeMetadata, reflect.TypeFor[MetadataServer]())
	add(CanStartLogout, reflect.TypeFor[LogoutStarter]())
	add(CanReceiveLogout, reflect.TypeFor[LogoutReceiver]())
	add(CanUnsolicited, reflect.TypeFor[UnsolicitedReceiver]())
	add(CanRefresh, reflect.TypeFor[Refresher]())
	add(CanManageUsers, reflect.TypeFor[UserManager]())
	add(CanEditUsers, reflect.TypeFor[UserEditor]())
	add(CanWarn, reflect.TypeFor[Warner]())
	return abilities
}
