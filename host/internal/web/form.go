package web

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// askField is the name of a button that must be confirmed. Its value names what it would act on.
const askField = "ask"

// formText is what the pages say about an operation.
type formText struct {
	done string
	// question has a %s for the value of askField.
	question, consequence string
}

var formTexts = map[string]formText{
	"/account/identities/unlink":      {"The identity is unlinked.", "Unlink %s?", "Its sessions and tokens end."},
	"/account/logins/revoke":          {done: "The session has ended."},
	"/account/logins/revoke-all":      {"You are signed out everywhere.", "Sign out %s?", "That includes this browser."},
	"/account/tokens/revoke":          {"The token is revoked.", "Revoke the token %s?", "Whatever uses it stops working."},
	"/account/password":               {done: "Your password is changed, and your other browsers are signed out."},
	"/account/factors/remove":         {"The second factor is removed.", "Remove %s?", "You will no longer be able to sign in with it."},
	"/account/factors/recovery/renew": {question: "Replace %s?", consequence: "Your current codes will stop working."},
	"/account/connected-apps/revoke":  {"The app's access is revoked.", "Revoke %s?", "You will have to sign in to it again."},
	"/admin/accounts/add":             {done: "The account is added. Its owner can now sign in through their provider."},
	"/admin/accounts/disable":         {"The account is disabled.", "Disable %s?", "Their sessions end, and their tokens are refused."},
	"/admin/accounts/enable":          {done: "The account is enabled."},
	"/admin/accounts/bind":            {done: "The external id is saved."},
	"/admin/accounts/grant":           {done: "The role is granted."},
	"/admin/accounts/ungrant":         {"The role is taken back.", "Take back %s?", "They lose its permissions at once."},
	"/admin/accounts/factors/reset":   {"The second factors are removed.", "Reset the second factors of %s?", "Their sessions end too."},
	"/admin/identities/unlink":        {"The identity is unlinked.", "Unlink %s?", "Its sessions and tokens end."},
	"/admin/logins/revoke":            {"They are signed out.", "End %s?", "They can sign in again."},
	"/admin/tokens/revoke":            {"The token is revoked.", "Revoke the token %s?", "Whatever uses it stops working."},
	"/admin/connected-apps/revoke":    {"The app's access is revoked.", "Revoke %s?", "They will have to sign in to it again."},
	"/admin/users/add":                {done: "The user is added."},
	"/admin/users/edit":               {done: "The user's details are saved."},
	"/admin/users/remove": {"The user is removed.", "Remove %s?",
		"Their password and tokens are deleted, and their account is disabled."},
}

// formPage returns the handler of a page that has forms, or nil.
func formPage(path string) handler {
	return map[string]handler{
		"/account": accountPage, "/admin/accounts": accountsPage, "/admin/accounts/show": adminAccountPage,
		"/admin/users": usersPage, "/admin/users/show": userPage,
	}[path]
}

func (o operation) hasForm() bool {
	return o.method == http.MethodPost && (strings.HasPrefix(o.path, "/account/") || strings.HasPrefix(o.path, "/admin/"))
}

func (o operation) serveForm(r *request) error {
	if err := r.parseForm(); err != nil {
		return err
	}
	back := r.backURL()
	r.links = []reply.Link{{Label: "Go back", URL: back.String()}}
	if r.R.PostForm.Has(askField) && formTexts[o.path].question != "" {
		return o.confirm(r, back)
	}
	out, err := o.run(r)
	if err != nil {
		return r.showMistake(o.path, back, err)
	}
	return r.showResult(o.path, back, out)
}

type confirmation struct {
	Action, Consequence, Back string
	Values                    url.Values
}

func (o operation) confirm(r *request, back *url.URL) error {
	if err := r.authorize(o.needs); err != nil {
		return err
	}
	text, values := formTexts[o.path], maps.Clone(r.R.PostForm)
	values.Del(askField)
	r.Page(http.StatusOK, reply.Page{
		Template: "confirm", Title: fmt.Sprintf(text.question, audit.Printable(r.R.PostForm.Get(askField), 200)), FormLeavesSite: true,
		Data: confirmation{Action: r.Env.Base + o.path, Consequence: text.consequence, Back: back.String(), Values: values},
	})
	return nil
}

// showMistake shows the form's own page again, with what was typed and what was wrong with it.
func (r *request) showMistake(path string, back *url.URL, err error) error {
	status := fault.Of(err).Status
	if r.caller == nil || status != http.StatusBadRequest && status != http.StatusConflict {
		return err
	}
	refusal := r.LogRefusal(err)
	r.posted = &reply.Posted{Path: path, Status: status, Values: r.R.PostForm, Field: refusal.Field, Problem: sentence(refusal.Message)}
	// The form may have come from a program, which need not be allowed to read the page.
	if r.showPage(back) != nil {
		r.Message(status, "That did not work", reply.Message{Text: refusal.Message, Links: r.links, Reference: r.Reference})
	}
	return nil
}

// sentence gives a plugin's message the form of ours.
func sentence(message string) string {
	first, size := utf8.DecodeRuneInString(message)
	if word, _, _ := strings.Cut(message, " "); !strings.ContainsAny(word, ":@") {
		message = string(unicode.ToUpper(first)) + message[size:]
	}
	return strings.TrimSuffix(message, ".") + "."
}

// showPage answers a form with one of the pages that have forms.
func (r *request) showPage(page *url.URL) error {
	r.R = r.R.Clone(r.ctx())
	r.R.Method, r.R.URL = http.MethodGet, page
	return formPage(strings.TrimPrefix(page.Path, r.Env.URL.Path))(r)
}

// secretView is something that can be shown only once.
type secretView[T any] struct {
	Made     T
	Warnings []string
	Back     string
}

func (r *request) showResult(path string, back *url.URL, out any) error {
	var invite *account.Invite
	var warnings []string
	switch made := out.(type) {
	case account.NewToken:
		view := secretView[account.NewToken]{made, made.Warnings, back.String()}
		r.Page(http.StatusOK, reply.Page{Template: "new-token", Title: "Your new token", Data: view})
		return nil
	case recoveryCodes:
		r.showRecoveryCodes(made.Codes, back.String())
		return nil
	case account.Invite:
		invite = &made
	case account.InvitedUser:
		if invite, warnings = made.Invite, made.Warnings; made.Disabled {
			warnings = append(warnings, "An earlier user named "+made.Username+" left a disabled account. "+
				"To give it to the new user, enable it under Accounts.")
		}
	case account.ListedUser:
		warnings = made.Warnings
	}
	if invite != nil {
		view := secretView[*account.Invite]{invite, warnings, back.String()}
		r.Page(http.StatusOK, reply.Page{Template: "new-invite", Title: "A link for " + invite.Username, Data: view})
		return nil
	}
	query := back.Query()
	query.Set("done", path)
	back.RawQuery = query.Encode()
	if r.posted = (&reply.Posted{Status: http.StatusOK, Warnings: warnings}); len(warnings) == 0 || r.showPage(back) != nil {
		r.Redirect(back.String())
	}
	return nil
}

// backURL is the page of ours that a form came from.
func (r *request) backURL() *url.URL {
	back := *r.Env.URL
	path, query, _ := strings.Cut(r.R.PostForm.Get("back"), "?")
	if formPage(path) == nil {
		path, query = "/account", ""
	}
	values, _ := url.ParseQuery(query)
	back.Path, back.RawQuery = back.Path+path, values.Encode()
	return &back
}
