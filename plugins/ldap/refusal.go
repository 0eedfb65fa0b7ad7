package ldap

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/foyer-auth/foyer/core"
)

const accountExpired = "your account has expired; ask an administrator"

// refusal is why the directory does not let someone in.
type refusal struct {
	forLog string
	// forPerson is set only for what the directory reveals after nothing less than a right password.
	forPerson string
}

// bindRefusals holds the meanings of Active Directory's codes.
var bindRefusals = map[string]refusal{
	"52e": {"the password is wrong", ""},
	"530": {"outside the account's logon hours", "your account may not sign in at this time of day"},
	"531": {"the account is limited to other workstations", "your account may not sign in from here"},
	"532": {"the password has expired", "your password has expired; change it, then sign in again"},
	"533": {"the account is disabled", ""},
	"701": {"the account has expired", accountExpired},
	"773": {"the password must be changed", "your password must be changed; change it, then sign in again"},
	"775": {"the account is locked out", ""},
}

var bindCode = regexp.MustCompile(`AcceptSecurityContext error, data ([0-9a-f]+),`)

// isBadCredential reports whether a bind failed for a wrong password, or a locked or expired account.
func isBadCredential(err error) bool {
	return ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials, ldap.LDAPResultInappropriateAuthentication,
		ldap.LDAPResultConstraintViolation)
}

// refusedBind logs why the directory refused a person's bind, and returns what they may be told.
func (p *provider) refusedBind(entry *ldap.Entry, err error) error {
	reason := refusal{forLog: err.Error()}
	if code := bindCode.FindStringSubmatch(err.Error()); code != nil {
		if known, found := bindRefusals[code[1]]; found {
			reason = refusal{known.forLog + " (data " + code[1] + ")", known.forPerson}
		}
	}
	return p.refuse(entry, reason)
}

func (p *provider) refuse(entry *ldap.Entry, reason refusal) error {
	p.inst.Logger.Info("the directory refused a sign-in", "dn", entry.DN, "reason", reason.forLog)
	subject, _ := p.subjectOf(entry)
	if reason.forPerson == "" {
		return core.WrongPassword(subject)
	}
	return &core.Error{Kind: core.ErrDenied, Cause: errors.New(reason.forPerson), ThrottleKey: subject}
}

// closedAccount reports whether an entry says that its account has expired or is disabled, and why.
func closedAccount(entry *ldap.Entry) (refusal, bool) {
	if strings.EqualFold(entry.GetEqualFoldAttributeValue("nsAccountLock"), "true") {
		return refusal{"nsAccountLock is set", "your account is disabled; ask an administrator"}, true
	}
	// accountExpires counts from 1601 in steps of 100 ns. Zero means never.
	const stepsPerSecond, secondsBefore1970 = 10_000_000, 11_644_473_600
	steps, _ := strconv.ParseInt(entry.GetEqualFoldAttributeValue("accountExpires"), 10, 64)
	if steps > 0 && steps/stepsPerSecond-secondsBefore1970 <= time.Now().Unix() {
		return refusal{"accountExpires has passed", accountExpired}, true
	}
	return refusal{}, false
}
