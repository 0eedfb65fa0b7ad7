package email

import (
	"bytes"
	"crypto/rand"
	"errors"
	htmltemplate "html/template"
	"strings"
	"text/template"

	"github.com/wneessen/go-mail"
)

var textBody = template.Must(template.New("").Parse(`Your code to sign in at {{.Site}} is:

    {{.Code}}

Or open this link, in the browser where you asked to sign in:

{{.Link}}

Give the code to nobody. If you did not ask for it, ignore this message.
`))

var htmlBody = htmltemplate.Must(htmltemplate.New("").Parse(`<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><title>Sign in at {{.Site}}</title></head>
<body style="font-family: system-ui, sans-serif; line-height: 1.5">
<p>Your code to sign in at {{.Site}} is:</p>
<p style="font-size: 2em; font-weight: bold; letter-spacing: 0.1em">{{.Code}}</p>
<p>Or <a href="{{.Link}}">sign in with this link</a>, in the browser where you asked to sign in.</p>
<p>Give the code to nobody. If you did not ask for it, ignore this message.</p>
</body>
</html>
`))

// message is ready to send. Every try sends the same bytes, so a mailbox can drop a duplicate by its Message-ID.
type message struct {
	// from and to are in angle brackets.
	from, to string
	data     []byte
}

func (p *provider) compose(address, code, link string) (message, error) {
	data := struct{ Site, Code, Link string }{p.callbackURL.Hostname(), code, link}
	m := mail.NewMsg(mail.WithNoDefaultUserAgent())
	m.Subject("Sign in at " + data.Site)
	// These keep holiday replies away. The second is for Exchange.
	m.SetGenHeader("Auto-Submitted", "auto-generated")
	m.SetGenHeader("X-Auto-Response-Suppress", "OOF, AutoReply")
	err := errors.Join(m.From(p.from), m.To(address), m.SetBodyTextTemplate(textBody, data), m.AddAlternativeHTMLTemplate(htmlBody, data))
	if err != nil {
		return message{}, err
	}
	from, err := m.GetSender(false)
	if err != nil {
		return message{}, err
	}
	// The default ends in the machine's name, such as a container's id, which spam filters count against a message.
	m.SetMessageIDWithValue(rand.Text() + strings.TrimSuffix(from[strings.LastIndex(from, "@"):], ">"))

	var encoded bytes.Buffer
	_, err = m.WriteTo(&encoded)
	return message{from: from, to: "<" + address + ">", data: encoded.Bytes()}, err
}
