// Package access decides who may do what. It does no I/O.
package access

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/permission"
)

// Principal is a person with the roles and permissions that one configuration gives them.
type Principal struct {
	identity.Person
	// Email is empty unless it is verified or trusted.
	Email       string
	Roles       []string
	Permissions permission.Set
	// RolesUntil is when the roles must be worked out again. It is zero if time does not change them.
	RolesUntil time.Time
	// Scopes is nil unless the person acts through an API token.
	Scopes permission.Set
	// FactorAt is when the credential last proved a second factor, in Unix milliseconds, or zero.
	FactorAt int64
}

// CodeNotAllowed is the code of a refusal by a rule from the configuration.
const CodeNotAllowed = "not_allowed"

// NewPrincipal works out a person's roles and permissions. It does not check that they may
// sign in.
func NewPrincipal(env *config.Environment, person identity.Person, now time.Time) Principal {
	granted, until := person.Account.GrantedRoles(now)
	who := Principal{Person: person, RolesUntil: until}
	provider := providerOf(env, person.Identity.Provider)
	verified := person.Identity.EmailVerified
	if verified == "yes" || verified == "" && provider != nil && provider.TrustEmail {
		who.Email = person.Identity.Email
	}
	for name, role := range env.Roles {
		if slices.Contains(granted, name) || role.Members != nil && who.Meets(role.Members) {
			who.Roles = append(who.Roles, name)
			who.Permissions = append(who.Permissions, role.Permissions...)
		}
	}
	slices.Sort(who.Roles)
	slices.Sort(who.Permissions)
	who.Permissions = slices.Compact(who.Permissions)
	return who
}

// MayLink reports whether an identity's provider lets it be part of a link.
func MayLink(env *config.Environment, subject string) bool {
	provider := providerOf(env, subject)
	return provider == nil || provider.Linking
}

// providerOf takes a subject, or a provider's id alone.
func providerOf(env *config.Environment, subject string) *config.Provider {
	id, _, _ := strings.Cut(subject, ":")
	for _, provider := range env.Providers {
		if provider.ID == id {
			return provider
		}
	}
	return nil
}

// LimitToScopes limits the principal to an API token's scopes.
func (p *Principal) LimitToScopes(scopes []string) {
	p.Scopes = append(permission.Set{}, scopes...)
	p.Permissions = slices.DeleteFunc(p.Permissions.Intersect(p.Scopes), func(held string) bool {
		return strings.HasPrefix(held, permission.App(""))
	})
}

// Can reports whether the principal holds a permission.
func (p *Principal) Can(wanted string) bool {
	if wanted == permission.Self {
		return p.Scopes == nil || p.Scopes.Allows(wanted)
	}
	return p.Permissions.Allows(wanted)
}

// ShortName is the person's username, email or subject. It is not unique.
func (p *Principal) ShortName() string {
	switch {
	case p.Identity.Username != "":
		return p.Identity.Username
	case p.Email != "":
		return p.Email
	}
	return p.Account.Subject
}

// DisplayName names the person on a page.
func (p *Principal) DisplayName() string {
	login := cmp.Or(p.Identity.Email, p.ShortName())
	if p.Identity.Name == "" || p.Identity.Name == login {
		return login
	}
	return p.Identity.Name + " (" + login + ")"
}

// IdentityFor is the identity that an app receives, or Foyer's own API if app is nil.
func (p *Principal) IdentityFor(app *config.App) backend.Identity {
	groups := append([]string{}, p.Identity.Groups...)
	if app != nil && app.PassGroups != nil {
		groups = slices.DeleteFunc(groups, func(group string) bool {
			return !slices.ContainsFunc(app.PassGroups, func(pattern string) bool {
				prefix, wild := strings.CutSuffix(pattern, "*")
				return group == pattern || wild && strings.HasPrefix(group, prefix)
			})
		})
	}
	if app != nil && app.PlainGroups != nil {
		groups = withoutPrefix(groups, app.PlainGroups)
	}
	return backend.Identity{
		Subject:     p.Account.Subject,
		Name:        p.Identity.Name,
		Login:       p.ShortName(),
		Email:       p.Email,
		Groups:      groups,
		Permissions: append([]string{}, p.Permissions...),
		ExternalID:  p.Account.ExternalID,
	}
}

// withoutPrefix keeps some providers' groups, less the provider's id. They stay sorted, since
// an identity's groups are all of one provider.
func withoutPrefix(groups, providers []string) []string {
	plain := groups[:0]
	for _, group := range groups {
		if provider, name, _ := strings.Cut(group, ":"); name != "" && slices.Contains(providers, provider) {
			plain = append(plain, name)
		}
	}
	return plain
}
