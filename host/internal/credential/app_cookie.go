package credential

import (
	"strconv"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
)

// AppCookie is a session's cookie for one app: the session's id with a MAC. It is not
// stored, and stops working when the session ends.
var AppCookie = &Kind{
	name: "app cookie", verify: verifyAppCookie, read: readSession, restrict: (*validation).asCopyOfSession,
	signedForApp: true, isCookie: true,
}

// AppCookieValue makes one.
func AppCookieValue(app *live.App, sessionID string, factorAt int64) string {
	signed := sessionID
	if factorAt != 0 {
		signed += "-" + strconv.FormatInt(factorAt, 10)
	}
	return signed + "." + app.Env.Keys.Tag(keys.AppCookie, signed, app.Name, app.Origin)
}

func verifyAppCookie(p presented) (id string, limits Limits, err error) {
	signed, _, _ := strings.Cut(p.secret, ".")
	id, factorAt, _ := strings.Cut(signed, "-")
	limits.FactorAt, _ = strconv.ParseInt(factorAt, 10, 64) // the MAC then fails
	if !keys.Equal(p.secret, AppCookieValue(p.app, id, limits.FactorAt)) {
		return "", Limits{}, fault.ErrNotSignedIn
	}
	return id, limits, nil
}

// asCopyOfSession is asSession for what must gain nothing when the session steps up later, as it may have been stolen.
func (v *validation) asCopyOfSession() {
	v.who.FactorAt = min(v.who.FactorAt, v.FactorAt)
	v.asSession()
}
