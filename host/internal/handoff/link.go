package handoff

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"time"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// MaxShortLink is the longest path and query that fits, encoded twice, in a sign-in's state cookie.
	MaxShortLink = 1000
	// LinkRoute leads to a stored link.
	LinkRoute = "/_foyer/link"

	// linkLife is long, since a sign-in page may be bookmarked.
	linkLife = 30 * 24 * time.Hour
	// slotLength is how many characters of a link's id are its key. Anyone can have a link
	// stored, so there are only 4,096 keys, and a new link replaces an old one with the same key.
	slotLength = 2
)

var idForm = regexp.MustCompile(`^[A-Za-z0-9_-]{24}$`)

var errLinkGone = fault.New(http.StatusGone, "link_expired",
	"The long address that you first opened is no longer stored. Open it again.")

// Shorten checks a path and query of an app, and returns one that leads there and is short
// enough to carry through a sign-in. A long one fits in no cookie or URL that proxies accept, so it is stored.
func Shorten(ctx context.Context, db *store.Store, app *live.App, uri string) (string, error) {
	uri, err := access.ReturnPath(uri)
	if err != nil || len(uri) <= MaxShortLink {
		return uri, err
	}
	id, err := StoreLong(ctx, db, app.Env, app.Origin, uri)
	return LinkRoute + "?id=" + id, err
}

// StoreLong stores a visitor's text for the site at an origin, and returns its id.
func StoreLong(ctx context.Context, db *store.Store, env *live.Env, origin, text string) (string, error) {
	if !env.LongLinks.Allow() {
		return "", access.ErrLongURL.Because("too many long links are being stored")
	}
	id := keys.Encode(env.Keys.MAC(keys.Link, "id", origin, text)[:18])
	entry := store.Entry{
		Space: store.LinkSpace, Key: id[:slotLength], ExpiresAt: env.Now().Add(linkLife),
		Value: env.Keys.Seal(keys.Link, origin+" "+id, []byte(text)),
	}
	return id, db.Tx(ctx, env.Name, func(tx store.Tx) error { return tx.PutEntry(entry) })
}

// StoredLink returns the URL that [Shorten] stored under an id.
func StoredLink(ctx context.Context, db *store.Store, app *live.App, id string) (string, error) {
	uri, err := ReadLong(ctx, db, app.Env, app.Origin, id)
	if err != nil {
		return "", err
	}
	return app.Origin + uri, nil
}

// ReadLong undoes [StoreLong].
func ReadLong(ctx context.Context, db *store.Store, env *live.Env, origin, id string) (string, error) {
	if !idForm.MatchString(id) {
		return "", errLinkGone
	}
	sealed, err := db.Read(ctx, env.Name).Entry(store.LinkSpace, id[:slotLength])
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return "", err
	}
	text, err := env.Keys.Open(keys.Link, origin+" "+id, sealed)
	if err != nil {
		return "", errLinkGone
	}
	return string(text), nil
}
