package ldap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/providertest"
)

const aliceUUID = "11111111-1111-1111-1111-111111111111"

func form(name, password string) core.Callback {
	return core.Callback{Method: http.MethodPost, Form: url.Values{"username": {name}, "password": {password}}}
}

func (s slapd) signIn(t *testing.T, p *provider, name string) core.Identity {
	t.Helper()
	id, err := p.HandleCallback(t.Context(), form(name, s.password("alice")), core.State{})
	if err != nil {
		t.Fatalf("signing in as %q: %v", name, err)
	}
	return id
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %v with %q", err, kind, text)
	}
}

func TestConformance(t *testing.T) {
	providertest.Suite{
		Plugin: Plugin, Proof: "password", Binding: providertest.BindsNothing,
		Start: func(t *testing.T) providertest.IdP {
			s := startSlapd(t)
			return providertest.IdP{Config: s.config(nil), SignIn: func(_ core.Login, person int) (core.Callback, error) {
				name := []string{"alice", "bob"}[person]
				return form(name, s.password(name)), nil
			}}
		},
	}.Run(t)
}

func TestEntryBecomesTheIdentityWhateverTheSpelling(t *testing.T) {
	s := startSlapd(t)
	for _, changes := range []options{nil, {"bind_dn": "", "bind_password": ""}} {
		id := s.signIn(t, s.build(t, changes), " ALICE ")
		id.Claims, id.Private = nil, nil
		wantEqual(t, id, core.Identity{
			Subject: aliceUUID, Authority: "127.0.0.1", Username: "alice", Name: "Alice Example",
			Email: "alice@example.com", Groups: []string{"engineering", "shell"},
		})
	}
}

func TestWrongNameOrPasswordIsOneDenial(t *testing.T) {
	s := startSlapd(t)
	p := s.build(t, nil)
	// This server would let an empty password through, as Active Directory does.
	wantEqual(t, s.admin(t).UnauthenticatedBind(aliceDN), nil)

	right := s.password("alice")
	for _, test := range []struct{ name, password, throttleKey string }{
		{"alice", "wrong", aliceUUID},
		{"alice", s.password("bob"), aliceUUID},
		{"alice", "", ""},
		{"alice", "\x00", ""},
		{"nobody", right, ""},
		{"", right, ""},
		{"al*", right, ""},
		{"alice)(sn=*", right, ""},
		{`\61lice`, right, ""},
		{"alice\x00", right, ""},
	} {
		_, err := p.HandleCallback(t.Context(), form(test.name, test.password), core.State{})
		if !reflect.DeepEqual(err, core.WrongPassword(test.throttleKey)) {
			t.Errorf("%q: got %#v", test.name, err)
		}
	}
	s.signIn(t, p, "alice")
}

func TestNameOfTwoPeopleSignsInNeither(t *testing.T) {
	s := startSlapd(t)
	p := s.build(t, options{"user_filter": "(|(uid={username})(sn={username}))"})
	s.signIn(t, p, "alice")
	for _, name := range []string{"alice", "bob"} {
		_, err := p.HandleCallback(t.Context(), form("Example", s.password(name)), core.State{})
		wantEqual(t, err, core.WrongPassword(""))
	}
}

func TestTLSNeedsTheRightCAAndName(t *testing.T) {
	s := startSlapd(t)
	otherCA, _ := selfSigned()
	for address, startTLS := range map[string]bool{s.url: true, s.secureURL: false} {
		s.signIn(t, s.build(t, options{"url": address, "start_tls": startTLS, "ca": s.ca}), "alice")
		for _, wrong := range []options{
			{"url": address, "start_tls": startTLS},
			{"url": address, "start_tls": startTLS, "ca": otherCA},
			{"url": strings.Replace(address, "127.0.0.1", "localhost", 1), "start_tls": startTLS, "ca": s.ca},
		} {
			wantError(t, s.build(t, wrong).Probe(t.Context()), core.ErrUnavailable, "certificate")
		}
	}
}

func TestOnlyGroupsUnderTheBaseCount(t *testing.T) {
	s := startSlapd(t)
	const groups = "OU=Groups," + suffix
	for _, test := range []struct {
		changes options
		want    []string
	}{
		{options{"groups": "member_of"}, []string{"admins", "engineering"}},
		{options{"groups": "member_of", "group_base_dn": groups}, []string{"engineering"}},
		{options{"group_filter": "(member={dn})", "group_whole_dn": true}, []string{"cn=engineering,ou=groups," + suffix}},
		{options{"group_base_dn": "ou=people," + suffix}, nil},
		{options{"groups": "none"}, nil},
	} {
		wantEqual(t, s.signIn(t, s.build(t, test.changes), "alice").Groups, test.want)
	}
}

func TestListOfGroupsCutShortFailsTheSignIn(t *testing.T) {
	s := startSlapd(t)
	admin := s.admin(t)
	for i := range 5 {
		group := ldap.NewAddRequest(fmt.Sprintf("cn=%d,ou=groups,%s", i, suffix), nil)
		group.Attribute("objectClass", []string{"groupOfNames"})
		group.Attribute("member", []string{aliceDN})
		must(0, admin.Add(group))
	}
	_, err := s.build(t, nil).HandleCallback(t.Context(), form("alice", s.password("alice")), core.State{})
	wantError(t, err, core.ErrUnavailable, "Size Limit")

	_, err = memberOf(ldap.NewEntry(aliceDN, map[string][]string{"memberOf;range=0-1499": {"cn=a"}}))
	wantError(t, err, core.ErrUnavailable, "groups: search")
}

func TestActiveDirectoryPresetUsesTheGUIDAndRefusesDisabledAccounts(t *testing.T) {
	s := startSlapd(t)
	p := s.build(t, options{"preset": "active_directory", "group_base_dn": "ou=groups," + suffix})
	id := s.signIn(t, p, "alice@corp.example.com")
	// Its bytes are NUL, *, (, ), \ and 0xFF, which a filter must escape.
	wantEqual(t, id.Subject, "29282a00-ff5c-0706-0809-0a0b0c0d0e0f")
	wantEqual(t, id.Groups, []string{"engineering"})
	wantEqual(t, must(p.Refresh(t.Context(), id)), s.signIn(t, p, "alice"))
	// For a token, the host has no private bytes.
	id.Private = nil
	wantEqual(t, must(p.Refresh(t.Context(), id)), s.signIn(t, p, "alice"))

	s.replace(t, aliceDN, "userAccountControl", "514")
	_, err := p.HandleCallback(t.Context(), form("alice", s.password("alice")), core.State{})
	wantEqual(t, err, core.WrongPassword(""))
	_, err = p.Refresh(t.Context(), id)
	wantError(t, err, core.ErrGone, "no longer lets you")
}

func TestRefreshFollowsTheEntryUntilItIsGone(t *testing.T) {
	s := startSlapd(t)
	p := s.build(t, nil)
	id := s.signIn(t, p, "alice")

	s.replace(t, aliceDN, "uid", "alicia")
	renamed := must(p.Refresh(t.Context(), id))
	wantEqual(t, renamed.Subject, aliceUUID)
	wantEqual(t, renamed.Username, "alicia")
	wantEqual(t, renamed.Groups, []string{"engineering"})

	must(0, s.admin(t).Del(ldap.NewDelRequest(aliceDN, nil)))
	s.replace(t, "cn=Bob,ou=people,"+suffix, "uid", "alice")
	_, err := p.Refresh(t.Context(), id)
	wantError(t, err, core.ErrGone, "no longer in")
}

func TestAccountLockedAsInFreeIPAIsGone(t *testing.T) {
	s := startSlapd(t)
	p := s.build(t, nil)
	s.replace(t, aliceDN, "objectClass", "inetOrgPerson", "user", "extensibleObject")
	s.replace(t, aliceDN, "nsAccountLock", "FALSE")
	id := must(p.Refresh(t.Context(), s.signIn(t, p, "alice")))

	s.replace(t, aliceDN, "nsAccountLock", "TRUE")
	_, err := p.Refresh(t.Context(), id)
	wantError(t, err, core.ErrGone, "disabled")
	_, err = p.HandleCallback(t.Context(), form("alice", s.password("alice")), core.State{})
	wantError(t, err, core.ErrDenied, "disabled")
	_, err = p.HandleCallback(t.Context(), form("alice", "wrong"), core.State{})
	wantEqual(t, err, core.WrongPassword(aliceUUID))
}

func TestBaseWithNoGroupsIsWarnedOfOnline(t *testing.T) {
	s := startSlapd(t)
	const people = "ou=people," + suffix
	for _, test := range []struct {
		changes      options
		online, want bool
	}{
		{nil, true, false},
		{options{"base_dn": people}, true, true},
		{options{"base_dn": people}, false, false},
		{options{"base_dn": people, "groups": "member_of"}, true, true},
		{options{"base_dn": people, "groups": "none"}, true, false},
		{options{"base_dn": people, "group_base_dn": "ou=groups," + suffix}, true, false},
	} {
		warnings := must(s.build(t, test.changes).Warnings(t.Context(), test.online))
		wantEqual(t, strings.HasPrefix(warnings.Error(), "group_base_dn: no group"), test.want)
	}
}

func TestOurOwnFaultIsNeverTakenForThePersons(t *testing.T) {
	s := startSlapd(t)
	id := s.signIn(t, s.build(t, nil), "alice")
	for want, changes := range map[string]options{
		"binding as bind_dn": {"bind_password": "wrong"},
		"No Such Object":     {"base_dn": "ou=missing," + suffix},
	} {
		p := s.build(t, changes)
		_, signInErr := p.HandleCallback(t.Context(), form("alice", s.password("alice")), core.State{})
		_, refreshErr := p.Refresh(t.Context(), id)
		for _, err := range []error{p.Probe(t.Context()), signInErr, refreshErr} {
			wantError(t, err, core.ErrUnavailable, want)
		}
	}
	_, err := s.build(t, options{"attributes": options{"subject": "objectGUID"}}).Refresh(t.Context(), id)
	wantError(t, err, core.ErrDenied, "settings have changed")
}

func TestRefusedBindPasswordIsSentOnceUntilItIsEdited(t *testing.T) {
	s := startSlapd(t)
	id := s.signIn(t, s.build(t, nil), "alice")
	inst := providertest.NewInstance(s.config(options{"bind_password": "wrong"}))
	var calls sync.WaitGroup
	for range 6 {
		node := providertest.Build[*provider](t, Plugin, inst)
		calls.Go(func() { wantError(t, node.Probe(t.Context()), core.ErrMisconfigured, "Invalid Credentials") })
		calls.Go(func() {
			_, err := node.HandleCallback(t.Context(), form("alice", s.password("alice")), core.State{})
			wantError(t, err, core.ErrMisconfigured, "Invalid Credentials")
		})
		calls.Go(func() {
			_, err := node.Refresh(t.Context(), id)
			wantError(t, err, core.ErrMisconfigured, "Invalid Credentials")
		})
	}
	calls.Wait()
	reader := must(searchOne(s.admin(t), "cn=reader,"+suffix, ldap.ScopeBaseObject, "(objectClass=*)", "pwdFailureTime"))
	wantEqual(t, len(reader.GetAttributeValues("pwdFailureTime")), 1)

	inst.Config = []byte(s.config(nil))
	s.signIn(t, providertest.Build[*provider](t, Plugin, inst), "alice")
}

func TestGuessesAtTheBindAccountDoNotReachTheDirectory(t *testing.T) {
	s := startSlapd(t)
	failuresOf := func(dn string) int {
		entry := must(searchOne(s.admin(t), dn, ldap.ScopeBaseObject, "(objectClass=*)", "pwdFailureTime"))
		return len(entry.GetAttributeValues("pwdFailureTime"))
	}
	for _, bindDN := range []string{"cn=reader," + suffix, `CN=Re\61der, DC=Example, DC=com`, "commonName=reader," + suffix} {
		p := s.build(t, options{"bind_dn": bindDN, "user_filter": "(cn={username})"})
		id := must(p.HandleCallback(t.Context(), form("reader", s.password("reader")), core.State{}))
		_, err := p.HandleCallback(t.Context(), form("reader", "wrong"), core.State{})
		wantEqual(t, err, core.WrongPassword(id.Subject))
		wantEqual(t, failuresOf("cn=reader,"+suffix), 0)
	}
	// The administrator has no entry, and its password is nobody else's.
	p := s.build(t, options{"bind_dn": "cn=admin," + suffix, "bind_password": s.password("admin")})
	s.signIn(t, p, "alice")
	_, err := p.HandleCallback(t.Context(), form("alice", s.password("admin")), core.State{})
	wantEqual(t, err, core.WrongPassword(aliceUUID))
	wantEqual(t, failuresOf(aliceDN), 1)
}

func TestAnUnwillingDirectoryIsAnOutage(t *testing.T) {
	p := startSlapd(t, "dbnosync", "dbnosync\nrestrict all").build(t, nil)
	err := p.Probe(t.Context())
	wantError(t, err, core.ErrUnavailable, "Unwilling")
	wantEqual(t, errors.Is(err, core.ErrMisconfigured), false)
	wantEqual(t, p.backoff.Check(t.Context()), nil)
}

func TestSilentServerEndsWithTheDeadline(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	for _, changes := range []options{nil, {"start_tls": true}, {"url": "ldaps://" + listener.Addr().String()}} {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		_, err := slapd{url: "ldap://" + listener.Addr().String()}.build(t, changes).HandleCallback(ctx, form("a", "b"), core.State{})
		cancel()
		wantError(t, err, core.ErrUnavailable, "deadline")
	}
}

func TestBadConfigurationNamesItsField(t *testing.T) {
	s := slapd{url: "ldaps://ldap.example.com"}
	s.build(t, nil)
	for want, changes := range map[string]options{
		"url: want":                   {"url": "ldap.example.com"},
		"url: passwords would travel": {"url": "ldap://ldap.example.com"},
		"start_tls: is for":           {"start_tls": true},
		"ca: no PEM":                  {"ca": "ca.pem"},
		"preset: is":                  {"preset": "ad"},
		"bind_password: must":         {"bind_password": ""},
		"base_dn: is not":             {"base_dn": "example.com"},
		"group_base_dn: is not":       {"group_base_dn": "groups"},
		"user_filter: must contain":   {"user_filter": "(uid=%s)"},
		"user_filter: LDAP":           {"user_filter": "(uid={username}"},
		"group_filter: must contain":  {"group_filter": "(objectClass=group)"},
		"groups: is":                  {"groups": "memberOf"},
	} {
		_, err := Plugin.New(t.Context(), providertest.NewInstance(s.config(changes)))
		if problems, _ := errors.AsType[core.Problems](err); !strings.Contains(problems.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
