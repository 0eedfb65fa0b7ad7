// Package forms owns the form of each operation: its question, its mistakes and its result.
package forms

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
	"github.com/foyer-auth/foyer/host/internal/ops"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/users"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/signinpages"
)

// askField is the name of a button that must be confirmed. Its value names what it would act on.
const askField = "ask"

// Routes has one for each operation that changes something.
func Routes() (routes []web.Route) {
	for _, op := range ops.All() {
		if op.Method == http.MethodPost {
			route := web.Post(op.Path, op.Needs, func(r *web.Request) error { return serve(r, op) })
			route.Refuse = func(r *web.Request, err error) {
				_ = r.ParseForm() // the refusal may have come first
				r.Links = goBack(r)
				r.Fail(err)
			}
			routes = append(routes, route)
		}
	}
	return routes
}

func goBack(r *web.Request) []reply.Link {
	return []reply.Link{{Label: "Go back", URL: r.BackURL().String()}}
}

// State is what the pages that have forms share.
type State struct {
	// Back is the page that a form returns to. Done says what the form before has done.
	Back, Done          string
	MayManage, MayAdmin bool
}

// StateOf returns a page's.
func StateOf(r *web.Request) State {
	query := r.R.URL.Query()
	state := State{MayManage: r.Caller.Can(permission.Manage), MayAdmin: r.Caller.Can(permission.Admin)}
	for _, op := range ops.All() {
		if op.Path == query.Get("done") {
			state.Done = op.Done
		}
	}
	query.Del("done")
	state.Back = strings.TrimPrefix(r.R.URL.Path, r.Env.URL.Path) + "?" + query.Encode()
	return state
}

func serve(r *web.Request, op ops.Operation) error {
	if err := r.ParseForm(); err != nil {
		return err
	}
	back := r.BackURL()
	if r.R.PostForm.Has(askField) && op.Question != "" {
		confirm(r, op, back)
		return nil
	}
	call := r.Call()
	call.FromPage = r.R.PostForm.Has("back")
	out, err := op.Run(call, r.Decode)
	if err != nil {
		return showMistake(r, op.Path, back, err)
	}
	return showResult(r, op.Path, back, out)
}

type confirmation struct {
	Action, Consequence, Back string
	Values                    url.Values
}

func confirm(r *web.Request, op ops.Operation, back *url.URL) {
	values := maps.Clone(r.R.PostForm)
	values.Del(askField)
	r.Page(http.StatusOK, reply.Page{
		Template: "confirm", Title: fmt.Sprintf(op.Question, audit.Printable(r.R.PostForm.Get(askField), 200)), FormLeavesSite: true,
		Data: confirmation{Action: r.Env.Base + op.Path, Consequence: op.Consequence, Back: back.String(), Values: values},
	})
}

// showMistake shows the form's own page again, with what was typed and what was wrong with it.
func showMistake(r *web.Request, path string, back *url.URL, err error) error {
	status := fault.Of(err).Status
	if status != http.StatusBadRequest && status != http.StatusConflict {
		return err
	}
	refusal := r.LogRefusal(err)
	r.Posted = &reply.Posted{Path: path, Status: status, Values: r.R.PostForm, Field: refusal.Field, Problem: Sentence(refusal.Message)}
	// The form may have come from a program, which need not be allowed to read the page.
	if links := goBack(r); r.ShowPage(back) != nil {
		r.Message(status, "That did not work", reply.Message{Text: refusal.Message, Links: links, Reference: r.Reference})
	}
	return nil
}

// Sentence gives a plugin's message the form of ours.
func Sentence(message string) string {
	first, size := utf8.DecodeRuneInString(message)
	if word, _, _ := strings.Cut(message, " "); !strings.ContainsAny(word, ":@") {
		message = string(unicode.ToUpper(first)) + message[size:]
	}
	return strings.TrimSuffix(message, ".") + "."
}

// secretView is something that can be shown only once.
type secretView[T any] struct {
	Made     T
	Warnings []string
	Back     string
}

func showResult(r *web.Request, path string, back *url.URL, out any) error {
	var invite *users.Invite
	var warnings []string
	switch made := out.(type) {
	case account.NewToken:
		view := secretView[account.NewToken]{made, made.Warnings, back.String()}
		r.Page(http.StatusOK, reply.Page{Template: "new-token", Title: "Your new token", Data: view})
		return nil
	case ops.RecoveryCodes:
		signinpages.ShowRecoveryCodes(r, made.Codes, back.String())
		return nil
	case users.Invite:
		invite = &made
	case users.InvitedUser:
		if invite, warnings = made.Invite, made.Warnings; made.Disabled {
			warnings = append(warnings, "An earlier user named "+made.Username+" left a disabled account. "+
				"To give it to the new user, enable it under Accounts.")
		}
	case users.ListedUser:
		warnings = made.Warnings
	}
	if invite != nil {
		view := secretView[*users.Invite]{invite, warnings, back.String()}
		r.Page(http.StatusOK, reply.Page{Template: "new-invite", Title: "A link for " + invite.Username, Data: view})
		return nil
	}
	query := back.Query()
	query.Set("done", path)
	back.RawQuery = query.Encode()
	if r.Posted = (&reply.Posted{Status: http.StatusOK, Warnings: warnings}); len(warnings) == 0 || r.ShowPage(back) != nil {
		r.Redirect(back.String())
	}
	return nil
}
