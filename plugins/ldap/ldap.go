// Package ldap signs people in with their password in an LDAP directory: it
// searches for their entry, then binds as it.
package ldap

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
)

//go:embed icon.svg
var icon string

// Plugin is the LDAP provider.
var Plugin = core.Define(core.Info{
	Name:    "ldap",
	Version: "0.2.0",
	Summary: "Passwords in OpenLDAP, Active Directory or another LDAP directory",
	Icon:    icon,
	Form:    true,
}, newProvider)

const maxInput = 1024

type provider struct {
	inst      core.Instance
	config    config
	server    server
	groupBase *ldap.DN
	filter    userFilter
	backoff   *core.Backoff
}

func newProvider(_ context.Context, inst core.Instance, given config) (*provider, error) {
	c, problems := given.withDefaults()
	s, serverProblems := newServer(inst, c)
	problems = append(problems, serverProblems...)
	groupBase, err := ldap.ParseDN(c.GroupBaseDN)
	if err != nil && given.GroupBaseDN != "" {
		problems.Add("group_base_dn", "is not a DN such as ou=groups,dc=example,dc=com")
	}
	filter, err := parseUserFilter(c.UserFilter)
	problems.Check("user_filter", err)
	return &provider{
		inst: inst, config: c, server: s, groupBase: groupBase, filter: filter, backoff: core.NewBackoff(inst, "bind_password"),
	}, problems.Err()
}

// Probe sees that the searching account works, and that base_dn exists.
func (p *provider) Probe(ctx context.Context) error {
	return p.withSearchConn(ctx, func(conn *ldap.Conn) error {
		_, err := p.search(conn, p.config.BaseDN, ldap.ScopeBaseObject, "(objectClass=*)")
		return err
	})
}

func (p *provider) LoginURL(context.Context, core.State) (core.Login, error) {
	return core.PasswordLogin("Username"), nil
}

func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, _ core.State) (core.Identity, error) {
	name, password := strings.TrimSpace(cb.Form.Get("username")), cb.Form.Get("password")
	// To LDAP, a bind with no password is an anonymous one, and succeeds (RFC 4513,
	// section 5.1.2). Some servers read a password only as far as a NUL.
	if password == "" || len(password) > maxInput || strings.Contains(password, "\x00") || !isText(name) {
		return core.Identity{}, core.WrongPassword("")
	}
	var id core.Identity
	err := p.withSearchConn(ctx, func(conn *ldap.Conn) error {
		entry, err := p.authenticate(conn, name, password)
		if err != nil {
			return err
		}
		// Groups are read with the same rights as in Refresh. This connection has just shown that the password is good.
		if err := p.bindSearchAccount(conn); err != nil {
			return err
		}
		id, err = p.identify(conn, entry)
		return err
	})
	return id, err
}

func (p *provider) authenticate(conn *ldap.Conn, name, password string) (*ldap.Entry, error) {
	bindDN := p.resolveBindDN(conn)
	entry, err := p.findByName(conn, name)
	if errors.Is(err, errAmbiguous) {
		p.inst.Logger.Warn("user_filter matches more than one entry for a name, so neither can sign in by it")
	} else if err != nil {
		return nil, err
	}
	if entry == nil {
		// The name is left out, since people type their password there.
		p.inst.Logger.Info("the directory refused a sign-in", "reason", "user_filter finds nobody by that name")
		p.bindAsNobody(conn)
		return nil, core.WrongPassword("")
	}
	// Guesses that reached the directory could lock the account, and so stop everyone's sign-ins.
	if p.isBindAccount(entry, bindDN) && !p.isBindPassword(password) {
		p.bindAsNobody(conn)
		return nil, p.refuse(entry, refusal{forLog: "the account is bind_dn, and the password is not bind_password"})
	}

	err = conn.Bind(entry.DN, password)
	// Some servers are "unwilling" to bind a disabled account.
	if isBadCredential(err) || ldap.IsErrorWithCode(err, ldap.LDAPResultUnwillingToPerform) {
		return nil, p.refusedBind(entry, err)
	}
	if err != nil {
		return nil, core.Unavailablef("checking a password: %w", err)
	}
	if reason, closed := closedAccount(entry); closed {
		return nil, p.refuse(entry, reason)
	}
	return entry, nil
}

// bindAsNobody takes the time of a bind, so that timing does not show that a password went unchecked.
func (p *provider) bindAsNobody(conn *ldap.Conn) {
	_ = conn.Bind("cn="+rand.Text()+","+p.config.BaseDN, rand.Text())
}

func (p *provider) findByName(conn *ldap.Conn, name string) (*ldap.Entry, error) {
	entry, err := p.search(conn, p.config.BaseDN, ldap.ScopeWholeSubtree, expandFilter(p.config.UserFilter, name, ""), logonNames...)
	account, domain, hasDomain := splitDomain(name)
	if err != nil || !hasDomain || p.config.Preset != presetActiveDirectory {
		return entry, err
	}
	// Search even if there is an entry, so that timing does not show whether there is.
	inDomain, err := p.findInDomain(conn, account, domain)
	if entry != nil {
		// As in the directory, a userPrincipalName comes first.
		return entry, nil
	}
	return inDomain, err
}

// Refresh finds the person by their subject, so it follows a rename or a move.
func (p *provider) Refresh(ctx context.Context, old core.Identity) (core.Identity, error) {
	if old.Authority != p.Authority() {
		return core.Identity{}, core.Deniedf("this sign-in came from another directory")
	}
	// If attributes.subject has changed, a search would find nobody and wrongly report the person as gone.
	if len(old.Private) > 0 && string(old.Private) != p.config.Attributes.Subject {
		return core.Identity{}, core.Deniedf("the directory's settings have changed; sign in again")
	}
	var id core.Identity
	err := p.withSearchConn(ctx, func(conn *ldap.Conn) error {
		entry, err := p.findAllowed(conn, old.Subject)
		if err != nil {
			return err
		}
		id, err = p.identify(conn, entry)
		return err
	})
	if err == nil && id.Subject != old.Subject {
		return core.Identity{}, core.Deniedf("your entry in the directory has changed; sign in again")
	}
	return id, err
}

func (p *provider) findAllowed(conn *ldap.Conn, subject string) (*ldap.Entry, error) {
	bySubject := "(" + p.config.Attributes.Subject + "=" + ldap.EscapeFilter(p.storedForm(subject)) + ")"
	entry, err := p.search(conn, p.config.BaseDN, ldap.ScopeWholeSubtree, bySubject, p.filter.attributes()...)
	if err != nil {
		return nil, err
	}
	if entry == nil {
		return nil, core.Gonef("you are no longer in the directory")
	}
	if reason, closed := closedAccount(entry); closed {
		return nil, core.Gonef("%s", reason.forPerson)
	}
	anyName, err := p.filter.forAnyName(entry, bySubject, func(filter string) (bool, error) {
		found, err := searchOne(conn, entry.DN, ldap.ScopeBaseObject, filter, noAttributes)
		return found != nil, err
	})
	if err != nil {
		return nil, err
	}
	if entry, err = p.search(conn, entry.DN, ldap.ScopeBaseObject, anyName); err == nil && entry == nil {
		return nil, core.Gonef("the directory no longer lets you sign in")
	}
	return entry, err
}

func (p *provider) withSearchConn(ctx context.Context, work func(*ldap.Conn) error) error {
	return p.server.withConn(ctx, func(conn *ldap.Conn) (err error) {
		if p.config.BindDN == "" {
			err = p.bindSearchAccount(conn)
		} else {
			err = p.backoff.Try(ctx, func() error { return p.bindSearchAccount(conn) })
		}
		if err != nil {
			return err
		}
		return work(conn)
	})
}

func isText(s string) bool {
	return s != "" && len(s) <= maxInput && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}
