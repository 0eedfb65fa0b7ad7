package saml

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"time"

	"github.com/foyer-auth/foyer/core"
)

const keyPairKey = "sp-key-pair"

// keyPair signs Foyer's messages and decrypts the IdP's.
type keyPair struct {
	key         *rsa.PrivateKey
	certificate *x509.Certificate
}

func parseKeyPair(certificatePEM, keyPEM []byte) (keyPair, error) {
	pair, err := tls.X509KeyPair(certificatePEM, keyPEM)
	if err != nil {
		return keyPair{}, err
	}
	key, isRSA := pair.PrivateKey.(*rsa.PrivateKey)
	if !isRSA || key.N.BitLen() < 2048 {
		return keyPair{}, errors.New("want an RSA key of at least 2048 bits")
	}
	return keyPair{key, pair.Leaf}, nil
}

// storedKeyPair returns the instance's pair, making it on first use. If nodes
// race to make one, all take the winner's.
func storedKeyPair(ctx context.Context, storage core.Storage) (keyPair, error) {
	stored, found, err := storage.Get(ctx, keyPairKey)
	if err != nil {
		return keyPair{}, err
	}
	if !found {
		generated, err := generateKeyPair()
		if err != nil {
			return keyPair{}, err
		}
		if _, err := storage.PutIfAbsent(ctx, keyPairKey, generated, 0); err != nil {
			return keyPair{}, err
		}
		if stored, _, err = storage.Get(ctx, keyPairKey); err != nil {
			return keyPair{}, err
		}
	}
	return parseKeyPair(stored, stored)
}

// generateKeyPair returns a self-signed certificate and its key, as PEM.
func generateKeyPair() ([]byte, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Foyer"},
		NotBefore: time.Now().AddDate(0, 0, -1),
		// The IdP pins the key. An expiry would only cause an outage.
		NotAfter: time.Now().AddDate(20, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})...,
	), nil
}
