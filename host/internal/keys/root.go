// Package keys owns the master secret, each environment's root key, and the
// keys derived from that for each purpose.
package keys

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
)

const keySize = 32

// Root is an environment's root key, from which its other keys are derived. A rotation reaches all its copies at once.
type Root struct{ shared *versions }

// NewRoot returns a new random root key.
func NewRoot() Root { return rootOf(Version{Key: randomKey()}) }

// Key derives the 256-bit key for a purpose.
func (r Root) Key(purpose Purpose) []byte { return derive(r.keyFor(purpose), purpose) }

func derive(root []byte, purpose Purpose) []byte {
	key, err := hkdf.Expand(sha256.New, root, "foyer/v1/"+purpose.name, keySize)
	if err != nil {
		panic(err) // only for a length that SHA-256 cannot give
	}
	return key
}

// MAC authenticates a list of values. Each is preceded by its length, so that
// no two lists share an encoding.
func (r Root) MAC(purpose Purpose, values ...string) []byte {
	mac := hmac.New(sha256.New, r.Key(purpose))
	var encoded []byte
	for _, value := range values {
		encoded = append(binary.AppendUvarint(encoded, uint64(len(value))), value...)
	}
	mac.Write(encoded)
	return mac.Sum(nil)
}

// Tag is MAC as URL-safe text.
func (r Root) Tag(purpose Purpose, values ...string) string {
	return Encode(r.MAC(purpose, values...))
}

// Seal encrypts plain. place names where the result is kept, and Open needs the same one.
func (r Root) Seal(purpose Purpose, place string, plain []byte) []byte {
	return aead(r.Key(purpose)).Seal(nil, nil, plain, []byte(place))
}

// Open undoes Seal.
func (r Root) Open(purpose Purpose, place string, sealed []byte) ([]byte, error) {
	if purpose.IsResealed() {
		plain, _, err := r.OpenStored(purpose, place, sealed)
		return plain, err
	}
	plain, err := aead(r.Key(purpose)).Open(nil, nil, sealed, []byte(place))
	if err != nil {
		return nil, errUndecryptable(purpose)
	}
	return plain, nil
}

// SealText is Seal for a value that travels in a URL or a cookie.
func (r Root) SealText(purpose Purpose, place string, plain []byte) string {
	return Encode(r.Seal(purpose, place, plain))
}

// OpenText undoes SealText. It accepts only the spelling that SealText gave, so a code can be spent under its text.
func (r Root) OpenText(purpose Purpose, place, text string) ([]byte, error) {
	sealed, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || Encode(sealed) != text {
		return nil, errUndecryptable(purpose)
	}
	return r.Open(purpose, place, sealed)
}

func aead(key []byte) cipher.AEAD {
	block, err := aes.NewCipher(key)
	if err != nil {
		panic(err) // only for a wrong key size
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err) // only for a cipher that is not AES
	}
	return aead
}

// Random returns 256 random bits as 43 URL-safe characters.
func Random() string { return Encode(randomKey()) }

// Encode makes bytes URL-safe text.
func Encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

// Equal compares secrets in constant time.
func Equal(a, b string) bool { return hmac.Equal([]byte(a), []byte(b)) }

func randomKey() []byte {
	key := make([]byte, keySize)
	rand.Read(key)
	return key
}
