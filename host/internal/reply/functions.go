package reply

import (
	_ "embed"
	"html/template"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/host/internal/audit"
)

var functions = template.FuncMap{
	"qrImage":     qrImage,
	"join":        strings.Join,
	"when":        formatTime,
	"browserName": BrowserName,
	"initial":     initial,
	"button":      button,

	"iconImage":      iconImage,
	"actionText":     audit.ActionText,
	"actions":        func() []audit.Action { return audit.Actions },
	"passkeyScript":  func() template.JS { return passkeyScript },
	"passwordScript": func() template.JS { return passwordScript },
}

//go:embed passkey.js
var passkeyScript template.JS

//go:embed password.js
var passwordScript template.JS

func formatTime(t time.Time) string {
	if t.Unix() <= 0 {
		return "never"
	}
	return t.UTC().Format("2 Jan 2006, 15:04 UTC")
}

func initial(name string) string {
	first, _ := utf8.DecodeRuneInString(name)
	return string(unicode.ToUpper(first))
}

// BrowserName describes a User-Agent well enough for a person to recognise their own browser.
func BrowserName(userAgent string) string {
	first := func(marksAndNames ...string) string {
		for i := 0; i < len(marksAndNames); i += 2 {
			if strings.Contains(userAgent, marksAndNames[i]) {
				return marksAndNames[i+1]
			}
		}
		return ""
	}
	browser := first("Edg", "Edge", "Firefox/", "Firefox", "FxiOS", "Firefox", "Chrome/", "Chrome", "CriOS", "Chrome", "Safari/", "Safari")
	system := first("Android", "Android", "iPhone", "iPhone", "iPad", "iPad", "Windows", "Windows",
		"Mac OS", "macOS", "CrOS", "ChromeOS", "Linux", "Linux")
	switch {
	case browser != "" && system != "":
		return browser + " on " + system
	case userAgent == "":
		return "Unknown device"
	}
	product, _, _ := strings.Cut(userAgent, " ")
	return product
}
