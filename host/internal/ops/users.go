package ops

import (
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/users"
)

type (
	byProvider struct {
		Provider string `json:"provider,omitempty"`
	}
	byUsername struct {
		byProvider
		Username string `json:"username"`
	}
	newPassword struct {
		byUsername
		Password string `json:"password"`
	}
	newUser struct {
		byProvider
		users.User
		Password string `json:"password,omitempty"`
		// Invite, with no password, asks for a link with which the user sets their own.
		Invite bool `json:"invite,omitempty"`
	}
	userEdit struct {
		byUsername
		users.UserEdit
	}
)

var userOperations = []Operation{
	get("/admin/users", permission.Read, "List password users", func(c *Call, in byProvider) (account.List[users.ListedUser], error) {
		listed, err := c.users().Users(c.Ctx, in.Provider)
		return account.List[users.ListedUser]{Items: listed}, err
	}),
	post("/admin/users/add", permission.Admin, "Add a password user", addUser).afterRecheck().says("The user is added."),
	post("/admin/users/edit", permission.Admin, "Change a user's details", func(c *Call, in userEdit) (users.ListedUser, error) {
		return c.users().EditUser(c.Ctx, in.Provider, in.Username, in.UserEdit)
	}).afterRecheck().says("The user's details are saved."),
	post("/admin/users/invite", permission.Admin, "Make a link with which a user sets their password",
		func(c *Call, in byUsername) (users.Invite, error) {
			return c.users().InviteUser(c.Ctx, in.Provider, in.Username)
		}).afterRecheck(),
	action("/admin/users/passwd", permission.Admin, "Set a user's password, and end their sessions", func(c *Call, in newPassword) error {
		return c.users().SetPassword(c.Ctx, in.Provider, in.Username, in.Password)
	}).afterRecheck(),
	action("/admin/users/remove", permission.Admin, "Remove a user, and disable their account", func(c *Call, in byUsername) error {
		return c.users().RemoveUser(c.Ctx, in.Provider, in.Username)
	}).asks("Remove %s?", "Their password and tokens are deleted, and their account is disabled.").says("The user is removed."),
}

func addUser(c *Call, in newUser) (users.InvitedUser, error) {
	if in.Invite && in.Password == "" {
		return c.users().AddInvitedUser(c.Ctx, in.Provider, in.User)
	}
	added, err := c.users().AddUser(c.Ctx, in.Provider, in.User, in.Password)
	return users.InvitedUser{ListedUser: added}, err
}
