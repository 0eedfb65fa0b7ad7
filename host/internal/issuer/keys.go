package issuer

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/sync/singleflight"

	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// keysCachedFor lets nodes agree again after the database was restored from a backup.
	keysCachedFor = time.Minute
	maxKeys       = 64
	rsaBits       = 2048
)

var algorithms = []string{"RS256", "ES256"}

// PublicKeys returns the keys that verify ID tokens and logout tokens. They are not those of the
// access JWT, so that neither kind of token can pass for the other.
func (s *Service) PublicKeys(ctx context.Context, env *live.Env) (set keys.KeySet, err error) {
	for _, algorithm := range algorithms {
		loaded, err := s.keyring.get(ctx, env, algorithm)
		if err != nil {
			return keys.KeySet{}, err
		}
		for _, key := range loaded.published {
			set.Keys = append(set.Keys, key.public)
		}
	}
	return set, nil
}

type signingKey struct {
	private crypto.Signer
	public  keys.PublicKey
}

func (k signingKey) sign(tokenType string, claims jwt.MapClaims) (string, error) {
	token := jwt.NewWithClaims(jwt.GetSigningMethod(k.public.Algorithm), claims)
	token.Header["typ"], token.Header["kid"] = tokenType, k.public.ID
	return token.SignedString(k.private)
}

// keyring keeps each environment's keys in memory. A key signs for one period of
// tokens.key_rotation, and is published for the period before and the period after too.
type keyring struct {
	store *store.Store
	// loaded holds a *loadedKeys for each environment and algorithm.
	loaded sync.Map
	loads  singleflight.Group
}

type loadedKeys struct {
	current   signingKey
	published []signingKey
	// version names the root key and the period.
	version string
	at      time.Time
}

func currentPeriod(env *live.Env) keys.Period {
	return keys.PeriodAt(env.Now(), env.Tokens.KeyRotation)
}

func entryKey(algorithm string, p keys.Period) string {
	return fmt.Sprintf("%s/%d/%d", algorithm, p.Start, p.Length)
}

func (k *keyring) get(ctx context.Context, env *live.Env, algorithm string) (*loadedKeys, error) {
	now, name := currentPeriod(env), env.Name+" "+algorithm
	version := env.Keys.Tag(keys.SigningKey, entryKey(algorithm, now))
	if found, ok := k.loaded.Load(name); ok {
		if cached := found.(*loadedKeys); cached.version == version && env.Now().Sub(cached.at).Abs() < keysCachedFor {
			return cached, nil
		}
	}
	result, err, _ := k.loads.Do(version, func() (any, error) {
		// Others may be waiting, so this request's end must not cancel the load.
		loaded, err := k.load(context.WithoutCancel(ctx), env, algorithm, now)
		if err == nil {
			loaded.version, loaded.at = version, env.Now()
			k.loaded.Store(name, loaded)
		}
		return loaded, err
	})
	return result.(*loadedKeys), err
}

// load reads every unexpired key, which includes those from before key_rotation was edited.
func (k *keyring) load(ctx context.Context, env *live.Env, algorithm string, now keys.Period) (*loadedKeys, error) {
	r := k.store.Read(ctx, env.Name)
	names, err := r.EntryKeys(store.SigningKeySpace, algorithm+"/", store.Page{Limit: maxKeys})
	if err != nil {
		return nil, err
	}
	for _, p := range []keys.Period{now, now.Add(1)} {
		if name := entryKey(algorithm, p); !slices.Contains(names, name) {
			if err := k.create(ctx, env, algorithm, p); err != nil {
				return nil, err
			}
			names = append(names, name)
		}
	}
	loaded := &loadedKeys{}
	for _, name := range names {
		key, err := readKey(r, env, name)
		isCurrent := name == entryKey(algorithm, now)
		if errors.Is(err, store.ErrNotFound) && !isCurrent {
			continue // it has just expired
		}
		if err != nil {
			return nil, fmt.Errorf("the signing key %s: %w", name, err)
		}
		if loaded.published = append(loaded.published, key); isCurrent {
			loaded.current = key
		}
	}
	return loaded, nil
}

// create stores a new key, unless another node gets there first.
func (k *keyring) create(ctx context.Context, env *live.Env, algorithm string, p keys.Period) (err error) {
	var private crypto.Signer
	if algorithm == "RS256" {
		private, err = rsa.GenerateKey(rand.Reader, rsaBits)
	} else {
		private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	if err != nil {
		return err
	}
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return err
	}
	name := entryKey(algorithm, p)
	entry := store.Entry{
		Space: store.SigningKeySpace, Key: name, Value: env.Keys.Seal(keys.SigningKey, name, encoded),
		ExpiresAt: time.Unix(p.Add(2).Start, 0),
	}
	return k.store.Tx(ctx, env.Name, func(tx store.Tx) error {
		_, err := tx.AddEntry(entry)
		return err
	})
}

func readKey(r store.Reader, env *live.Env, name string) (signingKey, error) {
	sealed, err := r.Entry(store.SigningKeySpace, name)
	if err != nil {
		return signingKey{}, err
	}
	encoded, err := env.Keys.Open(keys.SigningKey, name, sealed)
	if err != nil {
		return signingKey{}, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(encoded)
	if err != nil {
		return signingKey{}, err
	}
	public, err := keys.PublicKeyOf(parsed)
	if err != nil {
		return signingKey{}, err
	}
	// An id that follows from the key can never name two keys.
	public.ID = "id-" + digest(public.N + public.X)[:16]
	return signingKey{parsed.(crypto.Signer), public}, nil
}

// digest is SHA-256 as URL-safe text, which is also PKCE's S256.
func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return keys.Encode(sum[:])
}
