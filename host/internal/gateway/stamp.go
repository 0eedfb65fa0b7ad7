package gateway

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core/backend"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/session"
	"github.com/foyer-auth/foyer/host/internal/token"
)

// signatureLife leaves a minute for an app whose clock is slow. A stamp is used
// for half of it, which leaves two for one whose clock is fast.
const signatureLife = backend.MaxSignatureLife - time.Minute

// stampFor returns the caller's headers for an app, signing them now and then.
func stampFor(app *live.App, caller *session.Caller, now time.Time) (*session.Stamp, error) {
	first := caller.Stamps.Load()
	for stamp := first; stamp != nil; stamp = stamp.Next {
		if stamp.App == app && now.UnixMilli() < stamp.Until {
			return stamp, nil
		}
	}
	fresh, err := newStamp(app, caller, now)
	if err != nil {
		return nil, err
	}
	// Stamps are shared, so the list is copied. Losing a race costs one more signature.
	last := fresh
	for stamp := first; stamp != nil; stamp = stamp.Next {
		if stamp.App != app {
			last.Next = new(*stamp)
			last, last.Next.Next = last.Next, nil
		}
	}
	caller.Stamps.Store(fresh)
	return fresh, nil
}

func newStamp(app *live.App, caller *session.Caller, now time.Time) (*session.Stamp, error) {
	id := caller.Public(app.App)
	header := id.Header()
	life := signatureLife
	if app.Secret != "" {
		backend.Sign(header, string(app.Secret), app.Origin, now.Add(signatureLife))
	}
	for name, field := range app.Headers {
		header.Set(name, fieldValue(header, id, field))
	}

	stamp := &session.Stamp{App: app, Values: make([]string, len(app.IdentityHeaders))}
	if app.JWTHeader != "" {
		signed, err := token.SignAccess(app, id, caller.LoginID(), now)
		if err != nil {
			return nil, err
		}
		life = min(life, app.Env.Tokens.AccessLifetime)
		header.Set(app.JWTHeader, signed)
		if app.JWTHeader == "Authorization" {
			stamp.Authorization = "Bearer " + signed
		}
	}
	stamp.Until = now.Add(life / 2).UnixMilli()

	// One block of memory holds all the values, so that a request reads few cache lines.
	for i, name := range app.IdentityHeaders {
		stamp.Values[i] = header.Get(name)
	}
	block := strings.Join(stamp.Values, "")
	for i, value := range stamp.Values {
		stamp.Values[i], block = block[:len(value)], block[len(value):]
	}
	return stamp, nil
}

var fieldHeaders = map[string]string{
	"sub":         backend.HeaderSubject,
	"name":        backend.HeaderName,
	"login":       backend.HeaderLogin,
	"email":       backend.HeaderEmail,
	"groups":      backend.HeaderGroups,
	"permissions": backend.HeaderPermissions,
	"external_id": backend.HeaderExternalID,
}

func fieldValue(header http.Header, id backend.Identity, field string) string {
	if field != "groups_csv" {
		return header.Get(fieldHeaders[field])
	}
	// An app would read a group with a comma, or with outer spaces, as other groups.
	return strings.Join(slices.DeleteFunc(slices.Clone(id.Groups), func(group string) bool {
		return strings.Contains(group, ",") || group != strings.TrimSpace(group)
	}), ",")
}

// authorization returns the Authorization values that the app should get: the
// visitor's own, less any API token.
func authorization(header http.Header, stamp *session.Stamp) []string {
	if stamp != nil && stamp.Authorization != "" {
		return []string{stamp.Authorization}
	}
	return slices.DeleteFunc(slices.Clone(header["Authorization"]), func(value string) bool {
		return strings.HasPrefix(token.Bearer(value), token.Prefix)
	})
}
