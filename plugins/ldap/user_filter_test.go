package ldap

import (
	"errors"
	"fmt"
	"testing"

	"github.com/foyer-auth/foyer/core"
)

func TestRecheckAgreesWithSignInWhateverTheFilter(t *testing.T) {
	s := startSlapd(t)
	s.replace(t, aliceDN, "employeeNumber", "E-17") // searchable, but not readable
	s.replace(t, aliceDN, "telephoneNumber", "+1 555 0100")
	s.replace(t, aliceDN, "description", "a*(b) {username}", "twicetwice", "Zoë")
	s.replace(t, aliceDN, "sn;lang-de", "Beispiel")
	s.replace(t, aliceDN, "objectClass", "inetOrgPerson", "user", "extensibleObject")
	s.replace(t, aliceDN, "uidNumber", "1007")
	s.replace(t, aliceDN, "homeDirectory", "/home/ALICE") // likewise unreadable, and has no substring rule
	s.replace(t, aliceDN, "manager", "cn=ali,ou=groups,"+suffix)
	var many []string
	for i := range 2 * maxNames {
		many = append(many, fmt.Sprintf("cn=%d,ou=groups,%s", i, suffix))
	}
	s.replace(t, aliceDN, "seeAlso", many...)

	for _, test := range []struct{ filter, name string }{
		{"(uid:caseExactMatch:={username})", "alice"},
		{"(uid:2.5.13.5:={username})", "alice"},
		{"(uid:={username})", "alice"},
		{"(:caseExactMatch:={username})", "Alice Example"},
		{"(ou:dn:={username})", "people"},
		{"(userAccountControl:1.2.840.113556.1.4.803:={username})", "512"},
		{"(sn~={username})", "Exampel"},
		{"(uidNumber>={username})", "1000"},
		{"(uidNumber<={username})", "2000"},
		{"(uidNumber=10{username})", "07"},
		{"(uid={username}*)", "ali"},
		{"(uid=*{username}*)", "lic"},
		{"(displayName={username} *)", "alice"},
		{"(mail={username}*@example.com)", "al"},
		{"(mail={username}@EXAMPLE.com)", "alice"},
		{"(mail:caseExactIA5Match:={username}@example.com)", "alice"},
		{"(|(uid={username})(mail={username}))", "alice@example.com"},
		{"(&(mail={username})(!(uid={username})))", "alice@example.com"},
		{"(&(uid={username})(!(sn={username})))", "alice"},
		{"(!(|(!(uid={username}))(sn={username})))", "alice"},
		{"(!(uid={username}))", "bob"},
		{"(&(uid={username})(mail={username}@*))", "alice"},
		{"(description={username}{username})", "twice"},
		{"(description={username})", "ZOË"},
		{`(description=a\2a\28{username}\29 \7busername})`, "b"},
		{`(&(uid={username})(description=*\7busername}))`, "alice"},
		{"(&(sn={username})(!(sn=x{username}))(!(mail=*{username}*)))", "Beispiel"},
		{"(userid={username})", "alice"},
		{"(name={username})", "Example"},
		{"(employeeNumber={username})", "E-17"},
		{"(employeeNumber=E-{username})", "17"},
		{"(homeDirectory=/home/{username})", "ALICE"},
		{"(&(uid={username})(homeDirectory=/home/{username}))", "ALICE"},
		{"(manager=commonName={username},ou=groups," + suffix + ")", "ali"},
		{"(2.5.4.34=cn={username},ou=groups," + suffix + ")", "3"},
		{"(telephoneNumber=+1555{username})", "0100"},
		{"(entryDN=CN={username}, OU=people, " + suffix + ")", "Alice (Ops)"},
		{"(memberOf=cn={username},ou=groups," + suffix + ")", "engineering"},
		{"(&(seeAlso=cn={username},ou=groups," + suffix + ")(seeAlso=cn=6{username},ou=groups," + suffix + "))", "3"},
	} {
		t.Run(test.filter, func(t *testing.T) {
			s.replace(t, aliceDN, "title", "staff")
			p := s.build(t, options{"user_filter": "(&(title=staff)" + test.filter + ")"})
			id := s.signIn(t, p, test.name)
			// For a token, the host has no private bytes.
			id.Private = nil
			if _, err := p.Refresh(t.Context(), id); err != nil {
				t.Errorf("while she can sign in: %v", err)
			}
			s.replace(t, aliceDN, "title", "left")
			_, err := p.Refresh(t.Context(), id)
			wantError(t, err, core.ErrGone, "no longer lets you")
		})
	}
}

func TestConditionBesideTheNameStillSuspends(t *testing.T) {
	const group = ",ou=groups," + suffix
	s := startSlapd(t)
	for _, test := range []struct {
		filter, attribute string
		before, after     []string
	}{
		{"(mail={username}@example.com)", "mail", []string{"alice@example.com"}, []string{"alice@alumni.example.org"}},
		{"(mail={username}*@example.com)", "mail", []string{"alice@example.com"}, []string{"alice@alumni.example.org"}},
		{"(givenName:caseExactMatch:={username})", "givenName", []string{"alice"}, nil},
		{"(givenName~={username})", "givenName", []string{"alice"}, nil},
		{"(&(uid={username})(!(title={username})))", "title", nil, []string{"alice"}},
		{"(&(uid={username})(seeAlso=cn={username}-vpn" + group + "))", "seeAlso",
			[]string{"cn=alice-vpn" + group}, []string{"cn=bob-vpn" + group}},
		{"(&(uid={username})(seeAlso=cn={username}-vpn" + group + "))", "seeAlso",
			[]string{"cn=alice-vpn" + group, "cn=staff" + group}, []string{"cn=staff" + group}},
		{"(&(uid={username})(!(description=banned-{username})))", "description", []string{"x"}, []string{"x", "banned-alice"}},
		{"(|(&(uid={username})(title=staff))(roomNumber={username}))", "title", []string{"staff"}, nil},
	} {
		s.replace(t, aliceDN, test.attribute, test.before...)
		p := s.build(t, options{"user_filter": test.filter})
		id := must(p.Refresh(t.Context(), s.signIn(t, p, "alice")))
		s.replace(t, aliceDN, test.attribute, test.after...)
		if _, err := p.Refresh(t.Context(), id); !errors.Is(err, core.ErrGone) {
			t.Errorf("%s: got %v", test.filter, err)
		}
	}
}
