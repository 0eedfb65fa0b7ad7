// Package local signs people in with a name and a password. Users come from a
// file, or are kept in the host's storage by "foyer user".
package local

import (
	"context"
	_ "embed"
	"fmt"
	"time"

	"github.com/foyer-auth/foyer/core"
)

//go:embed icon.svg
var icon string

// Plugin is the local provider.
var Plugin = core.Define(core.Info{
	Name:         "local",
	Version:      "0.2.0",
	Summary:      "Passwords, for users in a file or added with foyer user",
	Icon:         icon,
	Form:         true,
	PasswordRule: fmt.Sprintf("At least %d characters.", minPassword),
}, newProvider)

const (
	authority = "local"
	// An upgraded hash expires, so that it does not long outlive its line in the file.
	upgradeLifetime = 90 * 24 * time.Hour
)

type config struct {
	Users core.Secret `json:"users,omitempty" jsonschema:"Read-only users, as YAML or htpasswd text. Usually ${file:PATH}."`
}

type provider struct {
	inst        core.Instance
	file        userFile
	stored      userStore
	generations *generations
	hashing     *limiter
	// dummyHashes has one hash of each cost that any user's hash may have.
	dummyHashes []hash
}

func newProvider(_ context.Context, inst core.Instance, c config) (*provider, error) {
	file, problems := parseUserFile(string(c.Users))
	if len(problems) > 0 {
		return nil, problems
	}
	for _, warning := range file.warnings(inst.ID) {
		inst.Logger.Warn("the users file may have a mistake", "problem", warning.Message)
	}
	return &provider{
		inst:        inst,
		file:        file,
		stored:      userStore{inst.Storage},
		generations: &generations{file: file, store: newHolderStore(inst.Storage)},
		hashing:     hashing.newQueue(),
		dummyHashes: dummyHashesFor(file.users),
	}, nil
}

func (p *provider) Authority() string { return authority }

// Probe records who is in the file, so that a removal is noticed even if nobody signs in.
func (p *provider) Probe(ctx context.Context) error { return p.generations.applyFile(ctx) }

func (p *provider) LoginURL(context.Context, core.State) (core.Login, error) {
	return core.PasswordLogin("Username or email"), nil
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, _ core.State) (core.Identity, error) {
	// Only the form is read: a password in a URL ends up in logs.
	name, password := fold(cb.Form.Get("username")), cb.Form.Get("password")
	if name == "" || len(name) > maxName || password == "" || len(password) > maxPassword {
		return core.Identity{}, core.WrongPassword("")
	}
	if err := p.generations.applyFile(ctx); err != nil {
		return core.Identity{}, err
	}
	u, err := p.find(ctx, name)
	if err != nil {
		return core.Identity{}, err
	}
	current, err := p.currentHash(ctx, u)
	if err != nil {
		return core.Identity{}, err
	}

	var matched bool
	if err := p.hashing.do(ctx, func() { matched = verify(password, current, p.dummyHashes) }); err != nil {
		return core.Identity{}, err
	}
	if !matched {
		return core.Identity{}, core.WrongPassword(u.subject())
	}
	if upgradable(current, password) {
		if err := p.setPassword(ctx, u, password, upgradeLifetime); err != nil {
			p.inst.Logger.Warn("could not upgrade a bcrypt hash", "user", u.subject(), "error", err)
		}
	}
	return p.identity(ctx, u)
}

// Refresh ends the sessions of a user who was removed, or whose stamp has changed.
func (p *provider) Refresh(ctx context.Context, id core.Identity) (core.Identity, error) {
	if err := p.generations.applyFile(ctx); err != nil {
		return core.Identity{}, err
	}
	u, err := p.bySubject(ctx, id.Subject)
	switch {
	case err != nil:
		return core.Identity{}, err
	case !u.exists():
		return core.Identity{}, core.Gonef("the user has been removed")
	case len(id.Private) > 0 && u.Stamp != string(id.Private):
		return core.Identity{}, core.Deniedf("the password has changed; sign in again")
	}
	return p.identity(ctx, u)
}

func (p *provider) identity(ctx context.Context, u user) (core.Identity, error) {
	if err := p.generations.assign(ctx, &u); err != nil {
		return core.Identity{}, err
	}
	return u.identity(), nil
}

// find returns whom a folded name or address stands for, or the zero user. It
// reads storage equally often whoever that is, so that timing tells nothing.
func (p *provider) find(ctx context.Context, name string) (user, error) {
	storedByName, err := p.stored.byName(ctx, name)
	if err != nil {
		return user{}, err
	}
	storedByEmail, err := p.stored.byEmail(ctx, name)
	if err != nil {
		return user{}, err
	}
	if p.file.byName[storedByEmail.subject()].exists() {
		// The file's user hides a stored namesake, by address as well as by name.
		storedByEmail = user{}
	}
	for _, u := range []user{p.file.byName[name], storedByName, p.file.byEmail[name], storedByEmail} {
		if u.exists() {
			return u, nil
		}
	}
	return user{}, nil
}

// bySubject returns the user with that subject, or the zero user.
func (p *provider) bySubject(ctx context.Context, subject string) (user, error) {
	if u := p.file.byName[subject]; u.exists() {
		return u, nil
	}
	return p.stored.byName(ctx, subject)
}

// currentHash returns the hash to check a password against, or nil for nobody.
func (p *provider) currentHash(ctx context.Context, u user) (hash, error) {
	stored, err := p.stored.hash(ctx, u)
	if stored == nil && err == nil {
		return u.fileHash, nil
	}
	return stored, err
}

func (p *provider) setPassword(ctx context.Context, u user, password string, ttl time.Duration) error {
	var encoded string
	if err := p.hashing.do(ctx, func() { encoded = newHash(password) }); err != nil {
		return err
	}
	return p.stored.putHash(ctx, u, encoded, ttl)
}
