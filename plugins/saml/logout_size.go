package saml

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"io"
	"strings"

	"github.com/foyer-auth/foyer/core"
)

// Anyone can send a logout message, as often as they like, and the library
// parses up to 1 MiB of XML before it looks at the signature.
const (
	maxLogoutBytes = 32 << 10
	maxLogoutTags  = 500
)

var errLargeLogout = core.Invalidf("the logout message has more than %d bytes or %d tags", maxLogoutBytes, maxLogoutTags)

func checkLogoutSize(cb core.Callback) error {
	for _, field := range []string{"SAMLRequest", "SAMLResponse"} {
		if len(cb.Query[field])+len(cb.Form[field]) > 1 {
			return core.Invalidf("the message holds more than one %s", field)
		}
		encoded := strings.Join(strings.Fields(cb.Get(field)), "")
		message := base64.NewDecoder(base64.StdEncoding, strings.NewReader(encoded))
		if cb.Query.Has(field) {
			message = flate.NewReader(message)
		}
		text, err := io.ReadAll(io.LimitReader(message, maxLogoutBytes+1))
		if len(text) > maxLogoutBytes || bytes.Count(text, []byte("<")) > maxLogoutTags {
			return errLargeLogout
		}
		if err != nil {
			return core.Invalidf("the %s is not encoded as its binding requires", field)
		}
	}
	return nil
}
