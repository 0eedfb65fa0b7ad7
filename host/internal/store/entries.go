package store

import (
	"strings"
	"time"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/core"
)

// NoEnv takes the place of an environment's name for what belongs to the whole installation.
const NoEnv = ""

// Entry is a value under a key, within a space of one environment.
type Entry struct {
	Space     Space
	Key       string
	Value     []byte
	ExpiresAt time.Time
}

// Entry reads an unexpired value.
func (r Reader) Entry(space Space, key string) ([]byte, error) {
	return one(r, scalar[[]byte], `
		SELECT value FROM entries
		WHERE env = $1 AND space = $2 AND key = $3 AND (expires_at = 0 OR expires_at > $4)`, space, key, r.Now())
}

// EntryKeys lists the unexpired keys that start with prefix, in byte order.
func (r Reader) EntryKeys(space Space, prefix string, page Page) ([]string, error) {
	// No key sorts after this one and has the prefix, since it is longer than any key may be.
	last := prefix + strings.Repeat(string(utf8.MaxRune), core.MaxStorageKey/utf8.UTFMax+1)
	return list(r, scalar[string], `
		SELECT key FROM entries
		WHERE env = $1 AND space = $2 AND key BETWEEN $3 AND $4 AND ($5 = '' OR key <> $5)
			AND (expires_at = 0 OR expires_at > $6)
		ORDER BY key
		LIMIT $7`, space, max(prefix, page.After), last, page.After, r.Now(), page.Limit)
}

// Usage is the room that entries take.
type Usage struct{ Rows, Bytes int64 }

// Size is the entry's share of [Usage.Bytes].
func (e Entry) Size() int64 { return int64(len(e.Key) + len(e.Value)) }

// EntryUsage counts a space's entries, with those that have expired and are not yet swept.
func (r Reader) EntryUsage(space Space) (Usage, error) {
	return one(r, func(u *Usage) []any { return []any{&u.Rows, &u.Bytes} }, `
		SELECT count(*), coalesce(sum(octet_length(key) + octet_length(value)), 0)
		FROM entries
		WHERE env = $1 AND space = $2`, space)
}

const putEntry = `
	INSERT INTO entries (env, space, key, value, expires_at)
	VALUES ($1, $2, $3, $4, $5)
	ON CONFLICT (env, space, key) DO UPDATE SET value = $4, expires_at = $5`

// PutEntry creates or replaces an entry.
func (b Tx) PutEntry(e Entry) error {
	_, err := b.exec(putEntry, e.Space, e.Key, e.Value, e.ExpiresAt)
	return err
}

// AddEntry creates an entry unless an unexpired one has its key. Of callers
// who race, on any nodes, one wins.
func (b Tx) AddEntry(e Entry) (bool, error) {
	added, err := b.exec(putEntry+` WHERE entries.expires_at BETWEEN 1 AND $6`,
		e.Space, e.Key, e.Value, e.ExpiresAt, b.Now())
	return added == 1, err
}

// TakeEntry removes an unexpired entry and returns its value. Of callers who race, one gets it.
func (b Tx) TakeEntry(space Space, key string) ([]byte, error) {
	return one(b.Reader, scalar[[]byte], `
		DELETE FROM entries
		WHERE env = $1 AND space = $2 AND key = $3 AND (expires_at = 0 OR expires_at > $4)
		RETURNING value`, space, key, b.Now())
}

// DeleteEntry removes an entry, and reports whether this caller did so.
func (b Tx) DeleteEntry(space Space, key string) (bool, error) {
	deleted, err := b.exec(`DELETE FROM entries WHERE env = $1 AND space = $2 AND key = $3`, space, key)
	return deleted == 1, err
}

// DeleteUnchangedEntry removes an entry, if it still has e's value.
func (b Tx) DeleteUnchangedEntry(e Entry) error {
	_, err := b.exec(`DELETE FROM entries WHERE env = $1 AND space = $2 AND key = $3 AND value = $4`, e.Space, e.Key, e.Value)
	return err
}

// SetEntryExpiry changes when an entry expires, if it still has e's value.
func (b Tx) SetEntryExpiry(e Entry, at time.Time) error {
	_, err := b.exec(`UPDATE entries SET expires_at = $5 WHERE env = $1 AND space = $2 AND key = $3 AND value = $4`,
		e.Space, e.Key, e.Value, at)
	return err
}
