// Package saml signs people in as a SAML 2.0 service provider.
package saml

import (
	"cmp"
	"context"
	_ "embed"
	"encoding/xml"
	"errors"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/foyer-auth/foyer/core"
)

//go:embed icon.svg
var icon string

// Plugin is the SAML provider.
var Plugin = core.Define(core.Info{
	Name:    "saml",
	Version: "0.2.0",
	Summary: "SAML 2.0, with encrypted assertions and single logout",
	Icon:    icon,
}, newProvider)

const (
	clockSkew = 3 * time.Minute
	// Anyone can send a message signed by an unknown key, so few may cause a fetch.
	reloadInterval = time.Minute
)

// The library has these only as globals, and allows no skew in the second.
func init() {
	saml.MaxClockSkew = clockSkew
	saml.MaxIssueDelay = clockSkew + 90*time.Second
}

type provider struct {
	inst   core.Instance
	config config
	// authority is the IdP's entity id, or "" if only metadata_url can tell.
	authority string
	// base has what is known without the keys or the IdP. Each call works on a copy.
	base           saml.ServiceProvider
	idp            core.Cached[identityProvider]
	keys           core.Cached[keyPair]
	reloadInterval time.Duration

	stopRenewing context.CancelFunc
	renewing     sync.WaitGroup
}

func newProvider(ctx context.Context, inst core.Instance, c config) (*provider, error) {
	if problems := c.check(inst); len(problems) > 0 {
		return nil, problems
	}
	metadataURL, metadataErr := url.Parse(inst.MetadataURL)
	callbackURL, callbackErr := url.Parse(inst.CallbackURL)
	logoutURL, logoutErr := url.Parse(inst.LogoutURL)
	if err := errors.Join(metadataErr, callbackErr, logoutErr); err != nil {
		return nil, err
	}
	p := &provider{inst: inst, config: c, authority: c.IDPEntityID, reloadInterval: reloadInterval, base: saml.ServiceProvider{
		EntityID:                         c.EntityID,
		MetadataURL:                      *metadataURL,
		AcsURL:                           *callbackURL,
		SloURL:                           *logoutURL,
		AuthnNameIDFormat:                c.nameIDFormat(),
		AssertionConsumerServiceBindings: []string{saml.HTTPPostBinding},
		LogoutBindings:                   []string{saml.HTTPRedirectBinding, saml.HTTPPostBinding},
		LogoutSignatureMethod:            dsig.RSASHA256SignatureMethod,
		RejectSHA1Signatures:             !c.AllowSHA1,
		// Leaving the format out means the same, but some IdPs refuse such a request.
		SendUnspecifiedNameIDFormat: true,
		// Operators upload the metadata once, so it must not expire.
		MetadataOmitValidUntil: true,
		// The Metadata Interoperability Profile: a certificate only carries a key.
		IgnoreCertificateExpiry: true,
	}}
	if c.SignRequests {
		p.base.SignatureMethod = dsig.RSASHA256SignatureMethod
	}

	var problems core.Problems
	p.configureSource(&problems)
	p.configureKeys(&problems)
	if len(problems) > 0 {
		return nil, problems
	}

	ctx, p.stopRenewing = context.WithCancel(context.WithoutCancel(ctx))
	if c.MetadataURL != "" {
		p.renewing.Go(func() { p.renewMetadata(ctx) })
	}
	return p, nil
}

// renewMetadata fetches while nobody signs in. Otherwise a key withdrawn during a
// quiet spell could serve the next caller, and the saved copy would lapse.
func (p *provider) renewMetadata(ctx context.Context) {
	ticker := time.NewTicker(p.idp.MaxAge)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			// OnStale or the next caller reports a failure.
			_, _ = p.idp.Reload(ctx, 0)
		case <-ctx.Done():
			return
		}
	}
}

// Close stops renewing the metadata.
func (p *provider) Close() error {
	p.stopRenewing()
	p.renewing.Wait()
	return nil
}

func (p *provider) configureSource(problems *core.Problems) {
	c := p.config
	parser := metadataParser{inst: p.inst, entityID: c.IDPEntityID, binding: bindings[c.Binding]}
	if c.MetadataCertificate != "" {
		var err error
		parser.signers, err = parseCertificates(c.MetadataCertificate)
		problems.Check("metadata_certificate", err)
	}
	p.idp.MaxAge = cmp.Or(time.Duration(c.MetadataRefresh), time.Hour)
	p.idp.OnStale = func(err error) { p.inst.Logger.Warn("using the last good copy of the IdP's metadata", "error", err) }

	switch {
	case c.MetadataURL != "":
		fetcher, err := newMetadataFetcher(c, parser)
		problems.Check("ca", err)
		p.idp.Fetch = fetcher.fetch
	case c.Metadata != "":
		idp, err := parser.parse([]byte(c.Metadata))
		problems.Check("metadata", err)
		// Inline metadata cannot be fetched again, so its validUntil is ignored.
		idp.ValidUntil = time.Time{}
		p.authority = idp.EntityID
		p.idp.Fetch = fixed(idp, nil)
	case c.SSOURL != "":
		idp, err := idpFromOptions(c)
		problems.Check("certificate", err)
		p.idp.Fetch = fixed(idp, nil)
	default:
		// The configuration is still valid, because many IdPs need Foyer's metadata before they publish their own.
		p.idp.Fetch = fixed(identityProvider{}, core.Unavailablef("no IdP is set yet; set metadata_url, metadata or sso_url"))
	}
}

func (p *provider) configureKeys(problems *core.Problems) {
	p.keys.MaxAge = 24 * time.Hour
	p.keys.Fetch = func(ctx context.Context) (keyPair, error) { return storedKeyPair(ctx, p.inst.Storage) }
	if p.config.SPKey != "" {
		pair, err := parseKeyPair([]byte(p.config.SPCertificate), []byte(p.config.SPKey))
		problems.Check("sp_key", err)
		p.keys.Fetch = fixed(pair, nil)
	}
}

func fixed[T any](value T, err error) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, err }
}

func (p *provider) Authority() string { return p.authority }

// Probe sees that the IdP's metadata can be had.
func (p *provider) Probe(ctx context.Context) error {
	idp, err := p.idp.Get(ctx)
	return cmp.Or(err, idp.checkCurrent())
}

// Warnings reports a NameID format that the IdP's metadata does not offer.
func (p *provider) Warnings(ctx context.Context, online bool) (core.Problems, error) {
	asked := p.config.nameIDFormat()
	if asked == saml.UnspecifiedNameIDFormat || p.config.Metadata == "" && (p.config.MetadataURL == "" || !online) {
		return nil, nil
	}
	idp, err := p.idp.Get(ctx)
	var warnings core.Problems
	if len(idp.NameIDFormats) > 0 && !slices.Contains(idp.NameIDFormats, string(asked)) {
		warnings.Add("name_id_format", "Foyer asks for %s, but the IdP's metadata offers only %s; set name_id_format to "+
			"the one that the IdP sends, since another may give people new subjects", asked, strings.Join(idp.NameIDFormats, ", "))
	}
	return warnings, err
}

// Metadata does not need the IdP.
func (p *provider) Metadata(ctx context.Context) (core.Document, error) {
	sp, err := p.withKeys(ctx)
	if err != nil {
		return core.Document{}, err
	}
	body, err := xml.MarshalIndent(sp.Metadata(), "", "  ")
	return core.Document{ContentType: "application/samlmetadata+xml", Body: append([]byte(xml.Header), body...)}, err
}

func (p *provider) withKeys(ctx context.Context) (*saml.ServiceProvider, error) {
	pair, err := p.keys.Get(ctx)
	if err != nil {
		return nil, err
	}
	sp := p.base
	sp.Key, sp.Certificate = pair.key, pair.certificate
	return &sp, nil
}

// serviceProvider returns the library's object for one call, and the IdP that it trusts.
func (p *provider) serviceProvider(ctx context.Context) (*saml.ServiceProvider, identityProvider, error) {
	idp, err := p.idp.Get(ctx)
	if err = cmp.Or(err, idp.checkCurrent()); err != nil {
		return nil, idp, err
	}
	sp, err := p.withKeys(ctx)
	if err != nil {
		return nil, idp, err
	}
	sp.IDPMetadata = idp.descriptor()
	sp.ReplayCache = replayCache(func(id string, expires time.Time) error {
		return core.UseOnce(ctx, p.inst.Storage, "SAML message", id, expires)
	})
	if idp.WantsSignedRequests {
		sp.SignatureMethod = dsig.RSASHA256SignatureMethod
	}
	return sp, idp, nil
}

type replayCache func(id string, expires time.Time) error

func (c replayCache) Consume(id string, expires time.Time) error { return c(id, expires) }

// verify runs a check of the library's. If the IdP seems to have rolled its key
// without notice, it fetches the metadata and runs the check once more.
func (p *provider) verify(ctx context.Context, check func(*saml.ServiceProvider) error) error {
	run := func() error {
		sp, _, err := p.serviceProvider(ctx)
		if err != nil {
			return err
		}
		return check(sp)
	}
	err := run()
	if errors.Is(err, saml.ErrUntrustedCertificate) && p.config.MetadataURL != "" {
		if _, reloadErr := p.idp.Reload(ctx, p.reloadInterval); reloadErr == nil {
			return run()
		}
	}
	return err
}

// verifyError turns an error from verify into one of core's, with the cause that the library keeps private.
func verifyError(what string, err error) error {
	invalid, fromLibrary := errors.AsType[*saml.InvalidResponseError](err)
	switch {
	case !fromLibrary:
		return err
	case errors.Is(err, core.ErrUnavailable):
		return invalid.PrivateErr
	case errors.Is(err, saml.ErrUntrustedCertificate):
		return core.Invalidf("the %s is signed with a certificate that is not the IdP's; has its key changed?", what)
	}
	return core.Invalidf("the %s is refused: %.400s", what, invalid.PrivateErr)
}
