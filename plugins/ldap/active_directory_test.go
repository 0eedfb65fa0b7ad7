package ldap

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
)

// The cases share one domain, which is slow to make.
func TestActiveDirectory(t *testing.T) {
	if rerunInNamespace(t) {
		return
	}
	s := startSamba(t)
	t.Run("every spelling of a name is one person", s.testSpellings)
	t.Run("an expired or disabled account is gone", s.testClosedAccounts)
	t.Run("the primary group counts", s.testPrimaryGroup)
	t.Run("a reason is told only after a right password", s.testReasons)
	t.Run("no filter makes a present person look gone", s.testFilters)
	t.Run("a wrong bind_password does not lock its account", s.testWrongBindPassword)
	t.Run("guesses do not lock the bind account", s.testGuessesAtBindAccount)
	t.Run("a lockout looks like a wrong password", s.testLockout)
}

func (s samba) testSpellings(t *testing.T) {
	dn := s.addUser("alice")
	s.replace(dn, "userPrincipalName", "a.example@example.com")
	p := s.build(t, options{"base_dn": "ou=people," + corp})
	subject := s.signIn(t, p, "alice").Subject
	for _, name := range []string{`CORP\alice`, `corp\ALICE`, `corp.test\alice`, "alice@CORP.test", "a.example@example.com"} {
		wantEqual(t, s.signIn(t, p, name).Subject, subject)
		_, err := p.HandleCallback(t.Context(), form(name, "wrong"), core.State{})
		wantEqual(t, err, core.WrongPassword(subject))
	}
	for _, name := range []string{
		`OTHER\alice`, "alice@other.test", "alice@example.com", "alice@sub.corp.test", `\alice`, "alice@", `*\alice`, `CORP\al*`,
		`CORP\a.example@example.com`, `OTHER\alice@corp.test`, `CORP\Administrator`,
	} {
		_, err := p.HandleCallback(t.Context(), form(name, s.password), core.State{})
		wantEqual(t, err, core.WrongPassword(""))
	}

	limited := s.build(t, options{"user_filter": "(&(sAMAccountName={username})(title=allowed))"})
	_, err := limited.HandleCallback(t.Context(), form(`CORP\alice`, s.password), core.State{})
	wantEqual(t, err, core.WrongPassword(""))
	s.replace(dn, "title", "allowed")
	s.signIn(t, limited, `CORP\alice`)
}

func fileTime(at time.Time) string {
	return fmt.Sprint((at.Unix() - time.Date(1601, 1, 1, 0, 0, 0, 0, time.UTC).Unix()) * 1e7)
}

func (s samba) testClosedAccounts(t *testing.T) {
	dn := s.addUser("leaver")
	p := s.build(t, nil)
	id := s.signIn(t, p, "leaver")
	s.replace(dn, "accountExpires", fileTime(time.Now().Add(-time.Minute)))
	_, err := p.Refresh(t.Context(), id)
	wantError(t, err, core.ErrGone, "expired")

	for _, notYet := range []string{"0", "9223372036854775807", fileTime(time.Now().Add(time.Hour))} {
		s.replace(dn, "accountExpires", notYet)
		wantEqual(t, must(p.Refresh(t.Context(), id)), id)
	}
	s.replace(dn, "userAccountControl", "514")
	_, err = p.Refresh(t.Context(), id)
	wantError(t, err, core.ErrGone, "no longer lets you")
}

func (s samba) testPrimaryGroup(t *testing.T) {
	dn := s.addUser("dev")
	devs := s.addGroup("devs", dn)
	s.addGroup("engineering", devs)
	s.addGroup("everyone", "CN=Domain Users,CN=Users,"+corp)
	wantGroups := func(changes options, want ...string) {
		t.Helper()
		p := s.build(t, changes)
		id := s.signIn(t, p, "dev")
		wantEqual(t, id.Groups, want)
		wantEqual(t, must(p.Refresh(t.Context(), id)).Groups, want)
	}
	token := must(searchOne(s.admin, devs, ldap.ScopeBaseObject, "(objectClass=*)", "primaryGroupToken"))
	// The directory makes the former primary group an ordinary one, so no membership changes.
	for _, primary := range []string{"513", token.GetAttributeValue("primaryGroupToken")} {
		s.replace(dn, "primaryGroupID", primary)
		wantGroups(nil, "Domain Users", "devs")
		wantGroups(options{"groups": "search"}, "Domain Users", "Users", "devs", "engineering", "everyone")
		wantGroups(options{"groups": "search", "group_base_dn": "ou=groups," + corp}, "devs", "engineering", "everyone")
		wantGroups(options{"group_base_dn": "ou=groups," + corp}, "devs")
		wantGroups(options{"group_filter": "(&(cn=de*)(member={dn}))"}, "devs")
		wantGroups(options{"groups": "none"})
	}
}

func (s samba) buildLogged(t *testing.T) (*provider, *strings.Builder) {
	p, log := s.build(t, nil), &strings.Builder{}
	p.inst.Logger = slog.New(slog.NewTextHandler(log, nil))
	return p, log
}

func (s samba) testReasons(t *testing.T) {
	for _, test := range []struct{ code, attribute, value, want string }{
		{"701", "accountExpires", fileTime(time.Now().Add(-time.Minute)), "account has expired"},
		{"773", "pwdLastSet", "0", "password must be changed"},
	} {
		p, log := s.buildLogged(t)
		name := "user" + test.code
		dn := s.addUser(name)
		subject := s.signIn(t, p, name).Subject
		s.replace(dn, test.attribute, test.value)

		_, err := p.HandleCallback(t.Context(), form(name, "wrong"), core.State{})
		wantEqual(t, err, core.WrongPassword(subject))
		_, err = p.HandleCallback(t.Context(), form(name, s.password), core.State{})
		wantError(t, err, core.ErrDenied, test.want)
		denial, _ := errors.AsType[*core.Error](err)
		wantEqual(t, denial.ThrottleKey, subject)
		wantEqual(t, strings.Contains(log.String(), test.want+" (data "+test.code+")"), true)
	}
}

func (s samba) testLockout(t *testing.T) {
	s.addUser("guessed")
	p, log := s.buildLogged(t)
	subject := s.signIn(t, p, "guessed").Subject
	s.replace(corp, "lockoutThreshold", "1")
	defer s.replace(corp, "lockoutThreshold", "0")
	for _, password := range []string{"wrong", s.password} {
		_, err := p.HandleCallback(t.Context(), form("guessed", password), core.State{})
		wantEqual(t, err, core.WrongPassword(subject))
	}
	wantEqual(t, strings.Contains(log.String(), "locked out"), true)
}

func (s samba) testFilters(t *testing.T) {
	dn := s.addUser("filtered")
	s.replace(dn, "displayName", "Zoe Quill")
	s.replace(dn, "mail", "zq@example.com")
	s.addGroup("first", dn)
	s.addGroup("zq-vpn", dn)
	for filter, name := range map[string]string{
		"(memberOf=CN={username}-vpn, OU=groups," + corp + ")": "zq",
		"(anr={username})":                                         "Zoe Qu",
		"(sAMAccountName>={username})":                             "filtered",
		"(sAMAccountName=*{username}*)":                            "ilter",
		"(mail={username}@example.com)":                            "zq",
		"(distinguishedName=CN={username},OU=people," + corp + ")": "filtered",
		"(&(mail={username})(!(sAMAccountName={username})))":       "zq@example.com",
	} {
		s.replace(dn, "title", "filtered")
		p := s.build(t, options{"user_filter": "(&(title=filtered)" + filter + ")"})
		id := s.signIn(t, p, name)
		if _, err := p.Refresh(t.Context(), id); err != nil {
			t.Errorf("%s: %v", filter, err)
		}
		s.replace(dn, "title", "left")
		_, err := p.Refresh(t.Context(), id)
		wantError(t, err, core.ErrGone, "no longer lets you")
	}
}

func (s samba) testWrongBindPassword(t *testing.T) {
	dn := s.addUser("service")
	s.replace(corp, "lockoutThreshold", "5")
	defer s.replace(corp, "lockoutThreshold", "0")
	p := s.build(t, options{"bind_dn": "service@corp.test", "bind_password": "wrong"})
	for range 10 {
		wantError(t, p.Probe(t.Context()), core.ErrMisconfigured, "data 52e")
	}
	account := must(searchOne(s.admin, dn, ldap.ScopeBaseObject, "(objectClass=*)", "badPwdCount"))
	wantEqual(t, account.GetAttributeValue("badPwdCount"), "1")
	wantEqual(t, s.build(t, options{"bind_dn": "service@corp.test"}).Probe(t.Context()), nil)
}

func (s samba) testGuessesAtBindAccount(t *testing.T) {
	dn := s.addUser("searcher")
	s.replace(dn, "userPrincipalName", "namesake@example.com")
	namesake := s.addUser("namesake")
	s.replace(corp, "lockoutThreshold", "50")
	defer s.replace(corp, "lockoutThreshold", "0")
	failuresAfterGuess := func(p *provider, name, dn string) string {
		subject := s.signIn(t, p, name).Subject
		_, err := p.HandleCallback(t.Context(), form(name, "wrong"), core.State{})
		wantEqual(t, err, core.WrongPassword(subject))
		return must(searchOne(s.admin, dn, ldap.ScopeBaseObject, "(objectClass=*)", "badPwdCount")).GetAttributeValue("badPwdCount")
	}
	for _, bindDN := range []string{strings.ToLower(dn), `corp\Searcher`, "searcher@CORP.test", "namesake@example.com"} {
		p := s.build(t, options{"bind_dn": bindDN})
		wantEqual(t, failuresAfterGuess(p, "searcher", dn), "0")
		wantEqual(t, failuresAfterGuess(p, `CORP\searcher`, dn), "0")
		wantEqual(t, failuresAfterGuess(p, "namesake", namesake), "1")
	}
}

func TestEntryOfAChildDomainIsNotInItsParent(t *testing.T) {
	wantEqual(t, domainOf("CN=alice,OU=dc,DC=corp,DC=test"), domainOf(corp))
	wantEqual(t, domainOf(`CN=a\,DC=sub,DC=corp,DC=test`), domainOf(corp))
	wantEqual(t, domainOf("CN=alice,DC=sub,DC=corp,DC=test") == domainOf(corp), false)
}
