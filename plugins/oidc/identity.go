package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

// identify builds an identity from a verified ID token, asking the IdP for what it lacks.
func (p *Provider) identify(ctx context.Context, idp discovery, signed claims, token oauth.Token) (core.Identity, error) {
	names := p.config.Claims
	var info claims
	var err error
	if p.config.Userinfo == userinfoAlways || names.missingFrom(signed) {
		if info, err = p.userinfo(ctx, idp, token, signed.text("sub")); err != nil {
			return core.Identity{}, err
		}
	}
	id, err := names.profile(signed, info)
	if err != nil {
		return core.Identity{}, err
	}
	all := claims{}
	maps.Copy(all, info)
	maps.Copy(all, signed)
	if id.Subject == "" {
		return core.Identity{}, core.Invalidf("the subject claim %q is missing; the IdP sent %q", names.Subject, all.names())
	}
	if len(id.Groups) == 0 && hasGroupOverage(all, names.Groups) {
		if id.Groups, err = p.groupsFromGraph(ctx, token); err != nil {
			return core.Identity{}, err
		}
	}

	prefix := idp.tenantPrefix(signed)
	id.Subject = prefix + id.Subject
	for i := range id.Groups {
		id.Groups[i] = prefix + id.Groups[i]
	}
	id.Authority = idp.issuer
	id.SessionID = signed.text("sid")
	id.Claims = all.encode()
	id.AuthTime, id.Methods = authTimeOf(signed), methodsOf(signed)
	return id, nil
}

// authTimeOf ignores a time in the future, which would pass for a recent sign-in for ever.
func authTimeOf(signed claims) time.Time {
	at, reported := signed.time("auth_time")
	if !reported || at.Unix() <= 0 || time.Until(at) > authTimeSkew {
		return time.Time{}
	}
	return at
}

// knownMethods are the values of RFC 8176.
var knownMethods = strings.Fields("face fpt geo hwk iris kba mca mfa otp pin pwd rba retina sc sms swk tel user vbm wia")

// methodsOf leaves out a vendor's own values, such as Entra's "wiaormfa".
func methodsOf(signed claims) []string {
	var amr, methods []string
	if json.Unmarshal(signed["amr"], &amr) != nil {
		amr = []string{signed.text("amr")}
	}
	for _, method := range amr {
		if slices.Contains(knownMethods, method) && !slices.Contains(methods, method) {
			methods = append(methods, method)
		}
	}
	return methods
}

// signedSubject returns the subject that identify would give, or "" if only userinfo has it.
func (p *Provider) signedSubject(idp discovery, signed claims) string {
	if subject := signed.text(p.config.Claims.Subject); subject != "" {
		return idp.tenantPrefix(signed) + subject
	}
	return ""
}

func (n ClaimNames) missingFrom(c claims) bool {
	return slices.ContainsFunc([]string{n.Subject, n.Username, n.Name, n.Email, n.EmailVerified, n.Groups},
		func(path string) bool { return path != "" && c.lookup(path) == nil })
}

// profile reads the mapped claims from first, and what that lacks from second.
func (n ClaimNames) profile(first, second claims) (core.Identity, error) {
	text := func(path string) string { return cmp.Or(first.text(path), second.text(path)) }
	id := core.Identity{
		Subject:  text(n.Subject),
		Username: text(n.Username),
		Name:     cmp.Or(text(n.Name), strings.TrimSpace(text("given_name")+" "+text("family_name"))),
		Email:    text(n.Email),
	}
	// email_verified applies only to the address in the same set of claims.
	for _, source := range []claims{first, second} {
		if id.Email != "" && source.text(n.Email) == id.Email {
			id.EmailVerified = cmp.Or(id.EmailVerified, source.verification(n.EmailVerified))
		}
	}
	withGroups := first
	if first.lookup(n.Groups) == nil {
		withGroups = second
	}
	var err error
	if id.Groups, err = withGroups.list(n.Groups); err != nil {
		return core.Identity{}, core.Invalidf("%w; set claims.groups", err)
	}
	return id, nil
}

// userinfo returns nil if the endpoint is not to be used.
func (p *Provider) userinfo(ctx context.Context, idp discovery, token oauth.Token, sub string) (claims, error) {
	mode := p.config.Userinfo
	if mode == userinfoNever || mode == userinfoAuto && idp.Userinfo == "" {
		return nil, nil
	}
	if idp.Userinfo == "" {
		return nil, core.Unavailablef("userinfo is set to always, but the IdP has no such endpoint")
	}
	var info claims
	err := p.client(idp).API(token).Get(ctx, idp.Userinfo, &info)
	refused := oauth.HasStatus(err, http.StatusUnauthorized) || oauth.HasStatus(err, http.StatusForbidden)
	switch {
	case refused && mode == userinfoAuto:
		p.inst.Logger.Warn("userinfo refused the token, so only the ID token is used; to stop asking, set userinfo: never")
		return nil, nil
	case err != nil:
		return nil, err
	case info.text("sub") != sub:
		return nil, core.Invalidf("userinfo and the ID token have different sub claims")
	}
	return info, nil
}
