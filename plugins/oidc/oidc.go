// Package oidc signs people in with OpenID Connect. A plugin for one particular
// IdP can build on it through [New].
package oidc

import (
	"context"
	"crypto"
	_ "embed"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
)

//go:embed icon.svg
var icon string

// Plugin is the OpenID Connect provider.
var Plugin = core.Define(core.Info{
	Name:    "oidc",
	Version: "0.2.0",
	Summary: "OpenID Connect, with presets for Google, Entra, Okta and others",
	Icon:    icon,
}, New)

const (
	discoveryMaxAge = time.Hour
	// keysMaxAge is how long a key that the IdP has withdrawn may still be trusted.
	keysMaxAge = 15 * time.Minute
	// authTimeSkew is how far the IdP's clock may be behind ours in a forced sign-in.
	authTimeSkew = time.Minute
)

// Provider is one client of one IdP.
type Provider struct {
	inst   core.Instance
	config Config
	vendor preset
	http   *http.Client
	apple  *appleKey
	// backoff holds back rechecks only. A sign-in is a person's own try, with a code that works once.
	backoff *core.Backoff

	discovery core.Cached[discovery]
	keys      core.Cached[[]crypto.PublicKey]
}

// New builds a provider without reaching the IdP. A bad configuration gives [core.Problems].
func New(_ context.Context, inst core.Instance, given Config) (*Provider, error) {
	config, problems := given.withPreset(inst)
	p := &Provider{inst: inst, config: config, vendor: presets[config.Preset], http: inst.HTTP}
	p.backoff = core.NewBackoff(inst, "client_secret")
	var err error
	if config.CA != "" {
		p.http, err = inst.NewHTTPClient(core.HTTPOptions{CA: config.CA})
		problems.Check("ca", err)
	}
	if config.PrivateKey != "" {
		p.apple, err = newAppleKey(config)
		problems.Check("private_key", err)
	}
	if len(problems) > 0 {
		return nil, problems
	}

	warn := func(err error) { inst.Logger.Warn("keeping the IdP's last good settings and keys", "error", err) }
	p.discovery = core.Cached[discovery]{Fetch: p.discover, MaxAge: discoveryMaxAge, OnStale: warn}
	p.keys = core.Cached[[]crypto.PublicKey]{Fetch: p.fetchKeys, MaxAge: keysMaxAge, OnStale: warn}
	return p, nil
}

// Authority implements [core.AuthorityReporter].
func (p *Provider) Authority() string {
	c := p.config
	switch {
	case len(c.Tenants) == 0:
		// checkDiscovery refuses any other issuer.
		return c.Issuer
	case c.DiscoveryURL != "":
		// The document may be for one Entra tenant or for all, and their issuers differ.
		return ""
	case len(c.Tenants) == 1:
		return c.Issuer
	}
	if base, found := strings.CutSuffix(c.Issuer, "/"+tenantSegment(c.Tenants)+"/v2.0"); found {
		return base + "/" + tenantPlaceholder + "/v2.0"
	}
	return ""
}

// Probe fetches the discovery document and the keys.
func (p *Provider) Probe(ctx context.Context) error {
	_, err := p.keys.Get(ctx)
	return err
}

// LoginURL implements [core.Provider].
func (p *Provider) LoginURL(ctx context.Context, state core.State) (core.Login, error) {
	idp, err := p.discovery.Get(ctx)
	if err != nil {
		return core.Login{}, err
	}
	params := url.Values{"nonce": {state.Nonce}}
	if p.config.ResponseMode != "" {
		params.Set("response_mode", p.config.ResponseMode)
	}
	// Only a hint for Google's account chooser. The hd claim is the proof.
	if domains := p.config.HostedDomains; len(domains) == 1 {
		params.Set("hd", domains[0])
	} else if len(domains) > 1 {
		params.Set("hd", "*")
	}
	for name, value := range p.config.AuthParams {
		params.Set(name, value)
	}

	var forcedAt []byte
	if state.ForceLogin && p.vendor.forceLogin != nil {
		maps.Copy(params, p.vendor.forceLogin)
	} else if state.ForceLogin {
		params.Set("prompt", "login")
		// max_age obliges the IdP to report auth_time.
		params.Set("max_age", "300")
		forcedAt = strconv.AppendInt(nil, time.Now().Unix(), 10)
	}
	login := p.client(idp).Login(state, params)
	login.Private = forcedAt
	if p.apple != nil {
		// Apple does not read + as a space between scopes.
		login.URL = strings.ReplaceAll(login.URL, "+", "%20")
	}
	return login, nil
}

// HandleCallback implements [core.Provider].
func (p *Provider) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	idp, err := p.discovery.Get(ctx)
	if err != nil {
		return core.Identity{}, err
	}
	if err := p.checkCallbackIssuer(idp, cb); err != nil {
		return core.Identity{}, err
	}
	client := p.client(idp)
	if p.apple != nil {
		if client.Secret, err = p.apple.mintSecret(); err != nil {
			return core.Identity{}, err
		}
	}
	token, err := client.Exchange(ctx, cb, state)
	if err != nil {
		return core.Identity{}, err
	}

	signed, err := p.verifyIDToken(ctx, idp, token.ID)
	if err != nil {
		return core.Identity{}, err
	}
	if err := p.checkAttempt(signed, state); err != nil {
		return core.Identity{}, err
	}
	id, err := p.identify(ctx, idp, signed, token)
	if err != nil {
		return core.Identity{}, err
	}
	if p.apple != nil && id.Name == "" {
		if id.Name, err = p.appleName(ctx, cb, signed); err != nil {
			return core.Identity{}, err
		}
	}

	private := session{Sub: signed.text("sub"), IDToken: logoutHint(token.ID), Scope: token.Scope, SignedClaims: signed.names()}
	if !p.vendor.noRefresh {
		private.RefreshToken = token.Refresh
	}
	id.Private = private.encode()
	if err := p.storeSubject(ctx, idp, signed, id.Subject); err != nil {
		return core.Identity{}, err
	}
	return id, nil
}

func (p *Provider) client(idp discovery) oauth.Client {
	method := p.config.AuthMethod
	if method == "" && slices.Contains(idp.authMethods, authPost) && !slices.Contains(idp.authMethods, authBasic) {
		method = authPost
	}
	style := oauth.AuthBasic
	if method == authPost {
		style = oauth.AuthPost
	}
	return oauth.Client{
		ID:          p.config.ClientID,
		Secret:      p.config.ClientSecret,
		AuthStyle:   style,
		AuthURL:     idp.Authorization,
		TokenURL:    idp.Token,
		RedirectURL: p.inst.CallbackURL,
		Scopes:      p.config.Scopes,
		HTTP:        p.http,
	}
}

// checkCallbackIssuer keeps one IdP's code from being sent to another (RFC 9207).
func (p *Provider) checkCallbackIssuer(idp discovery, cb core.Callback) error {
	issuer := cb.Get("iss")
	if issuer == "" {
		if idp.sendsIssParameter && cb.Get("error") == "" {
			return core.Invalidf("the callback has no iss, though the IdP says that it sends one")
		}
		return nil
	}
	isFrom := func(tenant string) bool { return issuer == idp.issuerOf(tenant) }
	if issuer != idp.issuer && !slices.ContainsFunc(p.config.Tenants, isFrom) {
		return core.Invalidf("the callback comes from the issuer %.200q, not %q", issuer, idp.issuer)
	}
	return nil
}

// checkAttempt sees that an ID token answers this attempt's request.
func (p *Provider) checkAttempt(signed claims, state core.State) error {
	nonce := signed.text("nonce")
	if nonce == "" && !p.config.NonceOptional || nonce != "" && nonce != state.Nonce {
		return core.Invalidf("the ID token's nonce does not match this sign-in attempt")
	}
	if len(state.Private) == 0 {
		return nil
	}
	forcedAt, err := strconv.ParseInt(string(state.Private), 10, 64)
	if err != nil {
		return core.Invalidf("the attempt's state is damaged")
	}
	authTime, reported := signed.time("auth_time")
	if reported && authTime.Before(time.Unix(forcedAt, 0).Add(-authTimeSkew)) {
		return core.Deniedf("the identity provider reused an earlier sign-in; sign out there and try again")
	}
	return nil
}
