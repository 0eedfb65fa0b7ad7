// Package ops declares every operation once. The JSON API, the pages' forms, the OpenAPI file and the plain
// commands all come from these declarations.
package ops

import (
	"context"
	"log/slog"
	"net/http"
	"reflect"
	"slices"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/factor"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/recheck"
	"github.com/foyer-auth/foyer/host/internal/signin"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

// Operation is one thing that can be asked of Foyer.
type Operation struct {
	Method, Path, Summary string
	// Needs is a permission, or one of its stand-ins such as [permission.Anyone].
	Needs         string
	Input, Output reflect.Type
	// Recheck is for what can confer access. It first waits for a recheck that is due, so that
	// someone who has been removed cannot let themselves back in.
	Recheck bool
	// Proof means that the caller must have proved their second factor, if they have one.
	Proof bool
	// Done is what a page says afterwards. Question comes first if it is set, with a %s for what would be acted on.
	Done, Question, Consequence string
	Command                     Command

	run func(c *Call, decode func(any) error) (any, error)
}

// Command is a command whose arguments are the fields of the operation's input, in order.
type Command struct {
	// Use starts with the command's group. It is empty if there is no such command.
	Use, Short string
	// Done is a format for the arguments.
	Done string
	// MayCreate lets it make the database.
	MayCreate bool
}

// All lists the operations.
func All() []Operation {
	return slices.Concat(ownOperations, factorOperations, accountOperations, credentialOperations, userOperations, reportOperations)
}

// Services is what operations work with. A command has none.
type Services struct {
	Store       *store.Store
	Credentials *credential.Cache
	SignIn      *signin.Service
	Rechecks    *recheck.Service
	Plugins     live.Plugins
	Logger      *slog.Logger
	// Certificates is nil unless the server speaks https itself.
	Certificates func() []live.Certificate
}

// Call is one use of an operation, by someone who has been found to hold its permission.
type Call struct {
	Ctx context.Context
	account.Manager

	// A command has none of the rest.
	Services *Services
	Hosts    access.Hosts
	Caller   *credential.Caller
	Visitor  signin.Visitor
	FromPage bool
	// SetCookie gives the browser its session's new secret.
	SetCookie func(secret string)
}

func (c *Call) users() users.Manager { return users.Manager{Manager: c.Manager} }

// Run performs the operation, with an input that decode fills.
func (o Operation) Run(c *Call, decode func(in any) error) (any, error) {
	if o.Recheck && c.Caller != nil {
		if err := c.Services.Rechecks.Await(c.Ctx, c.Caller); err != nil {
			return nil, err
		}
	}
	if authorize := c.Authorize; o.Proof && c.Caller != nil {
		c.Authorize = func(r store.Reader) error {
			if err := authorize(r); err != nil {
				return err
			}
			return factor.CheckProved(r, c.Caller)
		}
	}
	return o.run(c, decode)
}

// Nothing is the input or output of an operation that has none.
type Nothing struct{}

// Inputs and outputs that several operations share.
type (
	bySubject struct {
		Subject string `json:"subject"`
	}
	byID struct {
		ID string `json:"id"`
	}
	counted struct {
		Count int64 `json:"count"`
	}
)

func count(n int64, err error) (counted, error) { return counted{n}, err }

// get declares an operation that changes nothing.
func get[In, Out any](path, needs, summary string, run func(*Call, In) (Out, error)) Operation {
	return Operation{
		Method: http.MethodGet, Path: path, Needs: needs, Summary: summary, Input: reflect.TypeFor[In](), Output: reflect.TypeFor[Out](),
		run: func(c *Call, decode func(any) error) (any, error) {
			var in In
			if err := decode(&in); err != nil {
				return nil, err
			}
			return run(c, in)
		},
	}
}

// post declares a change.
func post[In, Out any](path, needs, summary string, run func(*Call, In) (Out, error)) Operation {
	o := get(path, needs, summary, run)
	o.Method = http.MethodPost
	return o
}

// action declares a change that returns nothing.
func action[In any](path, needs, summary string, run func(*Call, In) error) Operation {
	return post(path, needs, summary, func(c *Call, in In) (Nothing, error) { return Nothing{}, run(c, in) })
}

// method adapts a method of the manager that takes the input as it is.
func method[In, Out any](run func(account.Manager, context.Context, In) (Out, error)) func(*Call, In) (Out, error) {
	return func(c *Call, in In) (Out, error) { return run(c.Manager, c.Ctx, in) }
}

func (o Operation) afterRecheck() Operation {
	o.Recheck = true
	return o
}

func (o Operation) withProof() Operation {
	o.Proof = true
	return o
}

func (o Operation) says(done string) Operation {
	o.Done = done
	return o
}

func (o Operation) asks(question, consequence string) Operation {
	o.Question, o.Consequence = question, consequence
	return o
}

func (o Operation) as(command Command) Operation {
	o.Command = command
	return o
}
