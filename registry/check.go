package registry

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/remote"
)

// Bounds on what a plugin returns, in bytes or entries.
const (
	maxSubject         = 512
	maxText            = 1024
	maxGroupBytes      = 1 << 20
	maxIdentityPrivate = 32 << 10
	maxDocument        = 1 << 20
	maxURL             = 64 << 10
	maxForm            = 256 << 10
	maxMethods         = 16
	maxIcon            = 16 << 10
	maxSessionIDs      = 100
	maxUses            = 16
	maxProblems        = 100
)

// documentTypes leaves out pages and scripts, as documents share Foyer's origin.
var documentTypes = []string{
	"application/samlmetadata+xml", "application/xml", "text/xml",
	"application/json", "application/jwk-set+json", "application/x-pem-file", "text/plain",
}

func isControl(r rune) bool { return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' }

func checkText(what, value string, limit int) error {
	switch {
	case len(value) > limit:
		return fmt.Errorf("%s is longer than %d bytes", what, limit)
	case !utf8.ValidString(value):
		return fmt.Errorf("%s is not UTF-8", what)
	case strings.ContainsFunc(value, isControl):
		return fmt.Errorf("%s holds a control character", what)
	}
	return nil
}

func checkSize(what string, size, limit int) error {
	if size > limit {
		return fmt.Errorf("%s: %d is over the limit of %d", what, size, limit)
	}
	return nil
}

func checkSubject(subject string) error {
	switch trimmed := strings.TrimSpace(subject); {
	case trimmed == "":
		return errors.New("the subject is empty")
	case trimmed != subject:
		// HTTP trims header values, so an app would take it for someone else's.
		return cmp.Or(checkText("the subject", subject, maxSubject), errors.New("the subject starts or ends with a space"))
	}
	return checkText("the subject", subject, maxSubject)
}

// MaxGroups is how many groups an identity may have.
const MaxGroups = 5000

var errTooManyGroups = fmt.Errorf("the limit is %d groups, and %d MiB in all", MaxGroups, maxGroupBytes>>20)

func checkGroups(groups []string) error {
	total := 0
	for _, group := range groups {
		if err := checkText("a group", group, maxText); err != nil {
			return err
		}
		total += len(group)
	}
	if len(groups) > MaxGroups || total > maxGroupBytes {
		return fmt.Errorf("%d groups of %d bytes: %w", len(groups), total, errTooManyGroups)
	}
	return nil
}

func isObject(data []byte) bool {
	return bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) && utf8.Valid(data) && json.Valid(data)
}

func checkIdentity(id core.Identity) error {
	if id.EmailVerified < core.VerificationUnknown || id.EmailVerified > core.Unverified {
		return errors.New("email_verified has an unknown value")
	}
	if len(id.Claims) > 0 && !isObject(id.Claims) {
		return errors.New("the claims are not a JSON object")
	}
	return cmp.Or(
		checkSubject(id.Subject),
		checkText("the authority", id.Authority, maxText),
		checkText("the username", id.Username, maxText),
		checkText("the name", id.Name, maxText),
		checkText("the email", id.Email, maxText),
		checkText("the session id", id.SessionID, maxText),
		checkGroups(id.Groups),
		checkSize("methods", len(id.Methods), maxMethods),
		checkText("the methods", strings.Join(id.Methods, " "), maxText),
		checkSize("bytes of claims", len(id.Claims), maxDocument),
		checkSize("private bytes", len(id.Private), maxIdentityPrivate),
	)
}

func checkUser(user core.User) error {
	return checkIdentity(core.Identity{
		Subject: user.Subject, Authority: user.Authority,
		Username: user.Username, Name: user.Name, Email: user.Email, Groups: user.Groups,
	})
}

func checkUsers(users []core.User) error {
	for i, user := range users {
		if err := checkUser(user); err != nil {
			return fmt.Errorf("user %d: %w", i+1, err)
		}
	}
	return nil
}

func checkRedirect(inst core.Instance, redirect core.Redirect) error {
	if err := checkText("the URL", redirect.URL, maxURL); err != nil {
		return err
	}
	if err := inst.CheckURL(redirect.URL); err != nil {
		return fmt.Errorf("the URL: %w", err)
	}
	total := 0
	for name, values := range redirect.Form {
		if err := checkText("a form field's name", name, maxText); err != nil {
			return err
		}
		for _, value := range values {
			total += len(name) + len(value) + 1
		}
	}
	return checkSize("bytes of form", total, maxForm)
}

func checkLogout(inst core.Instance, logout core.Logout) error {
	if logout.Reply.URL != "" || len(logout.Reply.Form) > 0 {
		if err := checkRedirect(inst, logout.Reply); err != nil {
			return err
		}
	}
	for _, id := range logout.SessionIDs {
		// An empty id would match every session that has none.
		if id == "" {
			return errors.New("a session id is empty")
		}
		if err := checkText("a session id", id, maxText); err != nil {
			return err
		}
	}
	return cmp.Or(
		checkText("the subject", logout.Subject, maxSubject),
		checkSize("session ids", len(logout.SessionIDs), maxSessionIDs),
	)
}

func checkUses(uses []remote.Use) error {
	for _, use := range uses {
		if use.Key == "" || use.TTL <= 0 {
			return errors.New("a single-use record has no key or no lifetime")
		}
		if err := checkText("a use's key", use.Key, core.MaxStorageKey); err != nil {
			return err
		}
	}
	return checkSize("uses", len(uses), maxUses)
}

func checkDocument(doc core.Document) error {
	if kind, _, err := mime.ParseMediaType(doc.ContentType); err != nil || !slices.Contains(documentTypes, kind) {
		return fmt.Errorf("the content type is not one of %s", strings.Join(documentTypes, ", "))
	}
	return cmp.Or(
		checkText("the content type", doc.ContentType, maxText),
		checkSize("bytes of document", len(doc.Body), maxDocument),
	)
}

// checkDescription gives a plugin with no schema one that takes any object.
func checkDescription(d *core.Description) error {
	if len(d.Schema) == 0 {
		d.Schema = json.RawMessage(`{"type":"object"}`)
	}
	if !isObject(d.Schema) {
		return errors.New("its schema is not a JSON object")
	}
	for _, ability := range d.Abilities {
		if err := checkText("an ability", string(ability), maxText); err != nil {
			return err
		}
	}
	return cmp.Or(
		checkText("its name", d.Name, maxText),
		checkText("its version", d.Version, maxText),
		checkText("its summary", d.Summary, maxText),
		checkText("its password rule", d.PasswordRule, maxText),
		checkSize("bytes of icon", len(d.Icon), maxIcon),
		checkSize("bytes of schema", len(d.Schema), maxDocument),
	)
}
