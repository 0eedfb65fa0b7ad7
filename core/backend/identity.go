// Package backend is for apps behind Foyer: it verifies the signed identity
// headers and requires permissions. It needs only the standard library.
package backend

import (
	"context"
	"slices"
	"strings"
)

// Identity is the person behind a request.
type Identity struct {
	// Subject, such as "corp:1234", never changes. Key the app's data on it.
	Subject string `json:"subject"`
	// Name is for display.
	Name string `json:"name"`
	// Login is a username, else the email, else the subject. It is not unique.
	Login string `json:"login"`
	// Email is empty unless it is verified.
	Email       string   `json:"email"`
	Groups      []string `json:"groups"`
	Permissions []string `json:"permissions"`
	// ExternalID is the id in the app's own database that an operator bound.
	ExternalID string `json:"external_id"`
}

// Can reports whether the identity holds a permission, such as "wiki:write".
func (id Identity) Can(permission string) bool {
	return slices.ContainsFunc(id.Permissions, func(held string) bool { return Covers(held, permission) })
}

// Covers reports whether holding one permission gives all that another names.
// Either part of resource:verb may be *. The resources foyer and app are
// reserved: a bare * covers them, and *:verb does not.
func Covers(held, wanted string) bool {
	if held == "*" || wanted == "*" {
		return held == "*"
	}
	heldResource, heldVerb, _ := strings.Cut(held, ":")
	resource, verb, _ := strings.Cut(wanted, ":")
	reserved := resource == "foyer" || resource == "app"
	return (heldResource == resource || heldResource == "*" && !reserved) && (heldVerb == verb || heldVerb == "*")
}

type contextKey struct{}

// NewContext returns a context that carries id. An app's tests can use it in
// place of a sign-in.
func NewContext(ctx context.Context, id Identity) context.Context {
	return context.WithValue(ctx, contextKey{}, id)
}

// FromContext returns the identity that middleware has verified.
func FromContext(ctx context.Context) (Identity, bool) {
	id, ok := ctx.Value(contextKey{}).(Identity)
	return id, ok
}
