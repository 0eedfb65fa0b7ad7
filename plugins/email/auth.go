package email

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/wneessen/go-mail/smtp"

	"github.com/foyer-auth/foyer/core"
)

var (
	// Every server can check these. Many offer the others, but keep passwords in a form that cannot answer them.
	passwordMechanisms  = []string{"PLAIN", "LOGIN"}
	challengeMechanisms = []string{"SCRAM-SHA-256-PLUS", "SCRAM-SHA-256", "SCRAM-SHA-1-PLUS", "SCRAM-SHA-1", "CRAM-MD5", "NTLM"}
)

// account is Foyer's account at the mail server.
type account struct {
	username string
	password core.Secret
	// mechanisms are in order of preference.
	mechanisms []string
	backoff    *core.Backoff
}

// newAccount returns nil if there is no user. private says that nobody else can read the connection.
func newAccount(inst core.Instance, c config, user *url.Userinfo, private bool, problems *core.Problems) *account {
	if user == nil {
		const noUser = "needs a user in smtp_url, as in smtp://USER@HOST"
		if c.SMTPPassword != "" {
			problems.Add("smtp_password", noUser)
		}
		if c.SMTPAuth != "" {
			problems.Add("smtp_auth", noUser)
		}
		return nil
	}
	a := &account{username: user.Username(), password: c.SMTPPassword, backoff: core.NewBackoff(inst, "smtp_password")}
	if inURL, _ := user.Password(); inURL != "" {
		if a.password != "" {
			problems.Add("smtp_password", "is set, but smtp_url has a password too; remove that one")
		}
		a.password = core.Secret(inURL)
	}

	all := slices.Concat(passwordMechanisms, challengeMechanisms)
	switch chosen := strings.ToUpper(c.SMTPAuth); {
	case slices.Contains(all, chosen):
		a.mechanisms = []string{chosen}
	case chosen != "":
		// The value is left out, since it may be a password under the wrong key.
		problems.Add("smtp_auth", "must be one of %s", strings.ToLower(strings.Join(all, ", ")))
	case private:
		a.mechanisms = all
	default:
		a.mechanisms = slices.Concat(challengeMechanisms, passwordMechanisms)
	}
	return a
}

// signIn tries one mechanism only, since each failure counts towards a lockout.
func (a *account) signIn(ctx context.Context, client *smtp.Client, host string) error {
	_, offered := client.Extension("AUTH")
	for _, name := range a.mechanisms {
		if !slices.Contains(strings.Fields(strings.ToUpper(offered)), name) {
			continue
		}
		if mechanism := a.mechanism(name, client, host); mechanism != nil {
			return a.backoff.Try(ctx, func() error { return a.authError(name, client.Auth(mechanism)) })
		}
	}
	if offered == "" {
		return errors.New("it offers no AUTH on this connection; if it needs none, remove the user from smtp_url")
	}
	return fmt.Errorf("it offers AUTH %.200q, but not %s", offered, strings.Join(a.mechanisms, " or "))
}

// mechanism returns nil for one that needs TLS on a connection that has none.
func (a *account) mechanism(name string, client *smtp.Client, host string) smtp.Auth {
	const allowWithoutTLS = true // newServer has decided that
	password := string(a.password)
	switch state, hasTLS := client.TLSConnectionState(); {
	case name == "PLAIN":
		return smtp.PlainAuth("", a.username, password, host, allowWithoutTLS)
	case name == "LOGIN":
		return smtp.LoginAuth(a.username, password, host, allowWithoutTLS)
	case name == "CRAM-MD5":
		return smtp.CRAMMD5Auth(a.username, password)
	case name == "NTLM":
		return smtp.NTLMAuth(a.username, password, "")
	case name == "SCRAM-SHA-1":
		return smtp.ScramSHA1Auth(a.username, password)
	case name == "SCRAM-SHA-256":
		return smtp.ScramSHA256Auth(a.username, password)
	case name == "SCRAM-SHA-1-PLUS" && hasTLS:
		return smtp.ScramSHA1PlusAuth(a.username, password, &state)
	case name == "SCRAM-SHA-256-PLUS" && hasTLS:
		return smtp.ScramSHA256PlusAuth(a.username, password, &state)
	}
	return nil
}

// enhancedCode matches a status code of RFC 3463, such as 5.7.8.
var enhancedCode = regexp.MustCompile(`^[45]\.\d{1,3}\.\d{1,3}\b`)

// authError keeps only the codes of a reply, since its text may echo the password in some encoding.
func (a *account) authError(mechanism string, err error) error {
	if err == nil {
		return nil
	}
	reply, answered := errors.AsType[*textproto.Error](err)
	if !answered {
		if _, isNetwork := errors.AsType[net.Error](err); isNetwork || errors.Is(err, io.EOF) {
			return core.Unavailablef("AUTH %s: %w", mechanism, err)
		}
		return core.Unavailablef("AUTH %s got an answer that does not follow the protocol", mechanism)
	}
	codes := strings.TrimSpace(fmt.Sprint(reply.Code, " ", enhancedCode.FindString(reply.Msg)))
	if reply.Code < 500 {
		return core.Unavailablef("AUTH %s failed for now (%s)", mechanism, codes)
	}
	if a.password == "" {
		return core.Misconfiguredf("AUTH %s was refused (%s); smtp_url has a user but no password, so set smtp_password", mechanism, codes)
	}
	return core.Misconfiguredf("AUTH %s was refused (%s); check the user, the password and smtp_auth", mechanism, codes)
}
