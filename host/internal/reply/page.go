package reply

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"embed"
	"fmt"
	"html/template"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/live"
)

//go:embed templates
var files embed.FS

// Page is a template and what the layout around it needs.
type Page struct {
	// Template is the name of a file in templates/, less .html.
	Template string
	Title    string
	// Data is the template's own.
	Data any
	// Nav makes the page a wide one with tabs, and no longer a card.
	Nav  []Link
	CSRF string
	// Posted is nil unless the page shows a form again.
	Posted *Posted
	// Refresh is where the browser goes at once.
	Refresh string
	// FormLeavesSite is for a form whose reply may redirect to another origin, which
	// browsers would otherwise block.
	FormLeavesSite bool
	Script         bool
}

// Link is a link or a tab on a page.
type Link struct {
	Label string
	URL   string
	// Current marks the tab that is open.
	Current bool
}

// Message is the data of a page that only says something.
type Message struct {
	Text      string
	Who       string
	Links     []Link
	Reference string
}

// Form is the data of a page that posts itself.
type Form struct {
	Action string
	Values url.Values
	// Fragment adds the parameters of the page's own URL fragment.
	Fragment bool
}

// view is what a template sees.
type view struct {
	Page
	Brand   config.Branding
	Base    string
	LogoURL string
	Nonce   string
	Style   template.CSS

	env *live.Env
}

// Via is the label of a subject's provider, or its id if it is no longer configured.
func (v view) Via(subject string) string {
	id, _, _ := strings.Cut(subject, ":")
	if provider := v.env.Provider(id); provider != nil {
		return provider.Label
	}
	return id
}

// AppName is the label of an app or a client.
func (v view) AppName(name string) string {
	if app := cmp.Or(v.env.Apps[name], v.env.Clients[name]); app != nil {
		return app.DisplayName()
	}
	return name
}

// Message sends a page that only says something.
func (w *Writer) Message(status int, title string, message Message) {
	w.Page(status, Page{Template: "message", Title: title, Data: message})
}

// AutoPost sends a page that posts a form by itself.
func (w *Writer) AutoPost(form Form) {
	w.Page(http.StatusOK, Page{Template: "post", Title: "One moment", Data: form, FormLeavesSite: true, Script: true})
}

// Page sends a page. It loads nothing from elsewhere and cannot be framed.
func (w *Writer) Page(status int, page Page) {
	v := view{Page: page, Brand: config.Branding{Title: "Foyer"}, Nonce: rand.Text(), env: w.Env}
	if w.Env != nil {
		v.Brand, v.Base = w.Env.Branding, w.Env.Base
		if v.LogoURL = w.Env.Base + "/logo"; w.App != nil {
			v.LogoURL = "/_foyer/logo"
		}
	}
	v.Style = style(v.Brand.Accent)

	var body bytes.Buffer
	if err := templates[page.Template]().ExecuteTemplate(&body, "layout", v); err != nil {
		w.logger.Error("cannot render a page", "template", page.Template, "error", err, "request_id", w.Reference)
		http.Error(w.W, "The page could not be shown. Reference: "+w.Reference, http.StatusInternalServerError)
		return
	}
	policy := "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src 'self' data:; style-src 'nonce-" + v.Nonce + "'"
	if page.Script {
		policy += "; script-src 'nonce-" + v.Nonce + "'"
	}
	if !page.FormLeavesSite {
		policy += "; form-action 'self'"
	}
	header := w.W.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Frame-Options", "DENY")
	w.W.WriteHeader(status)
	_, _ = body.WriteTo(w.W)
}

// File sends an operator's or a plugin's file, in a way that runs no script.
func (w *Writer) File(contentType string, body []byte) {
	w.W.Header().Set("Content-Type", contentType)
	w.W.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox")
	_, _ = w.W.Write(body)
}

// templates parses each page when it is first shown, which keeps an idle host small.
var templates = func() map[string]func() *template.Template {
	entries, _ := files.ReadDir("templates")
	pages := map[string]func() *template.Template{}
	for _, entry := range entries {
		pages[strings.TrimSuffix(entry.Name(), ".html")] = sync.OnceValue(func() *template.Template {
			return template.Must(template.New("").Funcs(functions).ParseFS(files,
				"templates/layout.html", "templates/parts.html", "templates/fields.html", "templates/"+entry.Name()))
		})
	}
	return pages
}()

//go:embed style.css
var stylesheet string

// style adds the accent, which the configuration has checked to be #rrggbb, and
// whichever of black and white is easier to read on it.
func style(accent string) template.CSS {
	accent = cmp.Or(accent, "#2f5bd8")
	rgb, _ := strconv.ParseUint(accent[1:], 16, 32)
	linear := func(channel uint64) float64 { return math.Pow((float64(channel&0xff)/255+0.055)/1.055, 2.4) }
	text := "#fff"
	if 0.2126*linear(rgb>>16)+0.7152*linear(rgb>>8)+0.0722*linear(rgb) > 0.179 {
		text = "#000"
	}
	return template.CSS(fmt.Sprintf(":root { --accent: %s; --on-accent: %s; }\n%s", accent, text, stylesheet))
}
