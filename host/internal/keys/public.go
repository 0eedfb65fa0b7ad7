package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"fmt"
	"math/big"
	"time"
)

// KeySet is a JSON Web Key Set (RFC 7517).
type KeySet struct {
	Keys []PublicKey `json:"keys"`
}

// PublicKey is a JSON Web Key, for RSA or for a curve.
type PublicKey struct {
	Type      string `json:"kty"`
	Use       string `json:"use"`
	Algorithm string `json:"alg"`
	ID        string `json:"kid"`
	N         string `json:"n,omitempty"`
	E         string `json:"e,omitempty"`
	Curve     string `json:"crv,omitempty"`
	X         string `json:"x,omitempty"`
	Y         string `json:"y,omitempty"`
}

// PublicKeyOf describes an RSA or P-256 key, apart from its id.
func PublicKeyOf(private crypto.PrivateKey) (PublicKey, error) {
	switch key := private.(type) {
	case *rsa.PrivateKey:
		exponent := big.NewInt(int64(key.E)).Bytes()
		return PublicKey{Type: "RSA", Use: "sig", Algorithm: "RS256", N: Encode(key.N.Bytes()), E: Encode(exponent)}, nil
	case *ecdsa.PrivateKey:
		point, err := key.PublicKey.Bytes() // 0x04, X, Y
		if err != nil {
			return PublicKey{}, err
		}
		return PublicKey{Type: "EC", Use: "sig", Algorithm: "ES256", Curve: "P-256", X: Encode(point[1:33]), Y: Encode(point[33:])}, nil
	}
	return PublicKey{}, fmt.Errorf("it is a %T", private)
}

// Period is the time for which one key signs, in Unix seconds.
type Period struct{ Start, Length int64 }

// PeriodAt returns the period that a time is in.
func PeriodAt(now time.Time, length time.Duration) Period {
	seconds := max(int64(length.Seconds()), 1)
	return Period{Start: now.Unix() / seconds * seconds, Length: seconds}
}

// Add returns the period that is n later.
func (p Period) Add(n int64) Period { return Period{p.Start + n*p.Length, p.Length} }
