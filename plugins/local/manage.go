package local

import (
	"context"
	"crypto/rand"
	"slices"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/core"
)

const (
	minPassword = 12   // characters
	maxPassword = 1024 // bytes
)

func (p *provider) ListUsers(ctx context.Context) ([]core.User, error) {
	record, err := p.generations.current(ctx)
	if err != nil {
		return nil, err
	}
	subjects, err := p.stored.subjects(ctx)
	if err != nil {
		return nil, err
	}
	for subject := range p.file.byName {
		subjects = append(subjects, subject)
	}
	slices.Sort(subjects)

	var users []core.User
	for _, subject := range slices.Compact(subjects) {
		u, err := p.bySubject(ctx, subject)
		if err != nil {
			return nil, err
		}
		if !u.exists() {
			continue
		}
		if err := p.generations.assignFrom(ctx, record, &u); err != nil {
			return nil, err
		}
		users = append(users, u.coreUser())
	}
	return users, nil
}

func (p *provider) AddUser(ctx context.Context, given core.User, password string) (core.User, error) {
	u := user{Username: given.Username, Name: given.Name, Email: given.Email, Groups: given.Groups, Stamp: rand.Text()}
	u.Generation = generationFrom(u.Stamp)
	if err := u.normalize(); err != nil {
		return core.User{}, err
	}
	if err := checkPassword(password); err != nil {
		return core.User{}, err
	}
	// People sign in by either, so names and addresses share one space.
	for _, name := range []string{u.subject(), fold(u.Email)} {
		owner, err := p.find(ctx, name)
		if err != nil {
			return core.User{}, err
		}
		if owner.exists() {
			return core.User{}, takenError(name, owner)
		}
	}

	if err := p.setPassword(ctx, u, password, 0); err != nil {
		return core.User{}, err
	}
	added, err := p.stored.add(ctx, u)
	if err != nil {
		return core.User{}, err
	}
	if !added {
		return core.User{}, takenError(u.subject(), u)
	}
	return u.coreUser(), nil
}

func (p *provider) SetPassword(ctx context.Context, username, password string) (core.User, error) {
	u, err := p.editableUser(ctx, username)
	if err != nil {
		return core.User{}, err
	}
	if err := checkPassword(password); err != nil {
		return core.User{}, err
	}
	return u.coreUser(), p.setPassword(ctx, u, password, 0)
}

func (p *provider) EditUser(ctx context.Context, username string, edit core.UserEdit) (core.User, error) {
	u, err := p.editableUser(ctx, username)
	if err != nil {
		return core.User{}, err
	}
	formerEmail, edited := u.Email, edit.Apply(u.coreUser())
	u.Name, u.Email, u.Groups = edited.Name, edited.Email, edited.Groups
	if err := u.normalize(); err != nil {
		return core.User{}, err
	}
	if email := fold(u.Email); email != fold(formerEmail) {
		owner, err := p.find(ctx, email)
		if err != nil {
			return core.User{}, err
		}
		if owner.exists() && owner.subject() != u.subject() {
			return core.User{}, core.BadFieldf("email", "%q already belongs to the user %q", u.Email, owner.Username)
		}
	}
	return u.coreUser(), p.stored.edit(ctx, u, formerEmail)
}

func (p *provider) RemoveUser(ctx context.Context, username string) (core.User, error) {
	u, err := p.editableUser(ctx, username)
	if err != nil {
		return core.User{}, err
	}
	return u.coreUser(), p.stored.remove(ctx, u)
}

func (p *provider) editableUser(ctx context.Context, username string) (user, error) {
	if len(username) > maxName {
		return user{}, core.Gonef("there is no such user; the name is too long")
	}
	u, err := p.bySubject(ctx, fold(username))
	switch {
	case err != nil:
		return user{}, err
	case !u.exists():
		return user{}, core.Gonef("there is no user %q", username)
	case u.fileHash != nil:
		return user{}, core.BadFieldf("username", "the user %q comes from the users file; change it there", u.Username)
	}
	err = p.generations.assign(ctx, &u)
	return u, err
}

func takenError(name string, owner user) error {
	if name == owner.subject() {
		return core.BadFieldf("username", "the user %q already exists", owner.Username)
	}
	return core.BadFieldf("email", "%q is already the address of the user %q", name, owner.Username)
}

func checkPassword(password string) error {
	switch {
	case !utf8.ValidString(password):
		return core.BadFieldf("password", "the password is not UTF-8 text, so no browser could send it")
	case utf8.RuneCountInString(password) < minPassword:
		return core.BadFieldf("password", "a password needs at least %d characters", minPassword)
	case len(password) > maxPassword:
		return core.BadFieldf("password", "a password can have at most %d bytes", maxPassword)
	}
	return nil
}
