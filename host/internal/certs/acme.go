package certs

import (
	"context"
	"crypto/x509"
	"log/slog"
	"net"
	"time"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/foyer-auth/foyer/host/internal/config"
)

const maxConcurrentOrders = 4

// acmeClient is certmagic, set up to do only what it is asked. Its own background work is not used, since that
// cannot be stopped, and keeps a name's lock from other nodes between its retries.
type acmeClient struct {
	magic   *certmagic.Config
	cache   *certmagic.Cache
	issuer  *certmagic.ACMEIssuer
	storage *storage
	logger  *slog.Logger
	now     func() time.Time
	// orders holds a value for each order under way.
	orders chan struct{}
}

func newACMEClient(settings config.ACME, options Options) *acmeClient {
	c := &acmeClient{
		storage: &storage{db: options.Store, keys: options.Keys}, logger: options.Logger, now: options.Store.Clock(),
		orders: make(chan struct{}, maxConcurrentOrders),
	}
	c.cache = certmagic.NewCache(certmagic.CacheOptions{
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) { return c.magic, nil },
		// With the cache stopped, this only keeps a short-lived certificate from always counting as due.
		RenewCheckInterval: minCheckInterval,
		Logger:             zap.NewNop(),
	})
	c.cache.Stop()
	c.magic = c.newConfig()

	// Before a challenge, certmagic tries to listen. It finds the server's ports taken, and leaves the answer to it.
	https := options.HTTPS.(*net.TCPAddr)
	template := certmagic.ACMEIssuer{
		CA: settings.Directory, Email: settings.Email, Agreed: true, CertObtainTimeout: 2 * time.Minute, Logger: zap.NewNop(),
		AltTLSALPNPort: https.Port, DisableHTTPChallenge: options.HTTP == nil,
	}
	if !https.IP.IsUnspecified() {
		template.ListenHost = https.IP.String()
	}
	if options.HTTP != nil {
		template.AltHTTPPort = options.HTTP.(*net.TCPAddr).Port
	}
	if settings.CA != "" {
		template.TrustedRoots = x509.NewCertPool()
		template.TrustedRoots.AppendCertsFromPEM([]byte(settings.CA))
	}
	c.issuer = certmagic.NewACMEIssuer(c.magic, template)
	c.magic.Issuers = []certmagic.Issuer{c.issuer}
	return c
}

func (c *acmeClient) newConfig(issuers ...certmagic.Issuer) *certmagic.Config {
	return certmagic.New(c.cache, certmagic.Config{
		Storage: c.storage, DisableStorageCheck: true,
		// Stapling would make the loading of a certificate wait for its CA.
		OCSP: certmagic.OCSPConfig{DisableStapling: true},
		// Nil would bring in the default CA.
		Issuers: append([]certmagic.Issuer{}, issuers...), Logger: zap.NewNop(),
	})
}

// load reads a name's certificate from the database.
func (c *acmeClient) load(ctx context.Context, name string) (certmagic.Certificate, error) {
	defer c.uncache(name)
	return c.magic.CacheManagedCertificate(ctx, name)
}

// uncache has certmagic read the database again next time, where another node may have put a newer certificate.
func (c *acmeClient) uncache(name string) {
	c.cache.RemoveManaged([]certmagic.SubjectIssuer{{Subject: name}})
}
