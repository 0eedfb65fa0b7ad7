package browser

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

const botToken = "123456:the-token-of-the-stand-in-bot-for-tests"

// vendors stands in for GitHub, Discord and Telegram's widget. The plugins' own
// tests have stricter ones; this shows the built binaries working in a browser.
func vendors(t *testing.T) string {
	code, token := rand.Text(), rand.Text()
	mux := http.NewServeMux()
	consent := func(w http.ResponseWriter, back string) {
		w.Header().Set("Content-Type", "text/html")
		_, _ = fmt.Fprintf(w, `<a href="%s">Authorize</a>`, back)
	}
	answer := func(path, body string, allowed func(*http.Request) bool) {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			if !allowed(r) {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, body)
		})
	}

	for _, path := range []string{"/login/oauth/authorize", "/oauth2/authorize"} {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			consent(w, r.FormValue("redirect_uri")+"?"+url.Values{"code": {code}, "state": {r.FormValue("state")}}.Encode())
		})
	}
	for _, path := range []string{"POST /login/oauth/access_token", "POST /api/oauth2/token"} {
		answer(path, `{"token_type": "Bearer", "access_token": "`+token+`"}`, func(r *http.Request) bool {
			return r.PostFormValue("code") == code && r.PostFormValue("client_secret") == "the-secret"
		})
	}
	for path, body := range map[string]string{
		"/api/v3/user":        `{"id": 583231, "login": "alice", "name": "Alice Example"}`,
		"/api/v3/user/emails": `[{"email": "alice@example.com", "primary": true, "verified": true}]`,
		"/api/v3/user/orgs":   `[{"login": "Example"}]`,
		"/api/v3/user/teams":  `[{"slug": "ops", "organization": {"login": "Example"}}]`,
		"/api/v10/users/@me":  `{"id": "80351110224678912", "username": "bob", "global_name": null, "email": null}`,
		"/api/v10/users/@me/guilds/41771983423143937/member": `{"roles": ["41771983423143936"]}`,
	} {
		answer(path, body, func(r *http.Request) bool { return r.Header.Get("Authorization") == "Bearer "+token })
	}
	mux.HandleFunc("/auth", func(w http.ResponseWriter, r *http.Request) {
		consent(w, r.FormValue("return_to")+"#tgAuthResult="+widgetResult())
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

// widgetName puts a + into the result's base64, wherever in it the name falls.
const widgetName = "Зоя ~~~"

func widgetResult() string {
	now, key := time.Now().Unix(), sha256.Sum256([]byte(botToken))
	mac := hmac.New(sha256.New, key[:])
	_, _ = fmt.Fprintf(mac, "auth_date=%d\nfirst_name=%s\nid=9007199254740993", now, widgetName)
	result := fmt.Sprintf(`{"id":9007199254740993,"first_name":"%s","auth_date":%d,"hash":"%x"}`, widgetName, now, mac.Sum(nil))
	return base64.StdEncoding.EncodeToString([]byte(result))
}

func TestSocialProvidersAgainstStandIns(t *testing.T) {
	s := newSite(t, plainFoyer)
	telegram := rig.NewIdP(t)
	telegram.Set(rig.Behaviour{Claims: rig.Claims{"id": 777, "email": nil, "email_verified": nil, "groups": nil}})
	s.serve(strings.ReplaceAll(`
    providers:
      github: {plugin: github, config: {url: "$VENDORS", client_id: foyer, client_secret: the-secret, orgs: [example]}}
      discord: {plugin: discord, config: {url: "$VENDORS", client_id: "1", client_secret: the-secret, servers: ["41771983423143937"]}}
      widget: {plugin: telegram, config: {url: "$VENDORS", mode: widget, bot_token: "`+botToken+`"}}
      telegram: {plugin: telegram, config: {url: "`+telegram.URL+`", client_id: foyer, client_secret: the-secret}}`,
		"$VENDORS", vendors(t)) + twoApps)

	t.Run("GitHub gives an address and teams", func(t *testing.T) {
		seen := chrome.New(t).Open(s.via("github")).Click("Authorize").WantSubject("github:583231")
		wantHeader(t, seen, "X-User-Email", "alice@example.com")
		wantHeader(t, seen, "X-User-Groups", `["github:example","github:example/ops"]`)
	})

	t.Run("Discord gives roles and may give no address", func(t *testing.T) {
		seen := chrome.New(t).Open(s.via("discord")).Click("Authorize").WantSubject("discord:80351110224678912")
		wantHeader(t, seen, "X-User-Email", "")
		wantHeader(t, seen, "X-User-Groups", `["discord:41771983423143937","discord:41771983423143937/41771983423143936"]`)
	})

	t.Run("Telegram's OpenID flow gives the user id", func(t *testing.T) {
		wantHeader(t, chrome.New(t).Open(s.via("telegram")).WantSubject("telegram:user/777"), "X-User-Email", "")
	})

	t.Run("the widget's fragment is relayed once, and every page works with no address", func(t *testing.T) {
		const subject = "widget:user/9007199254740993"
		tab := chrome.New(t).Open(s.via("widget"))
		_, fragment, _ := strings.Cut(chrome.Eval[string](tab, `document.links[0].href`), "#")
		wantHeader(t, tab.Click("Authorize").WantSubject(subject), "X-User-Name", widgetName)
		tab.Open(s.login("/account")).Want(http.StatusOK, widgetName, subject)
		tab.Click("Sign out").Want(http.StatusOK, widgetName).Click("Sign out").Want(http.StatusOK, "You are signed out")

		callback, _, _ := strings.Cut(chrome.Eval[string](tab.Open(s.via("widget")), `document.links[0].href`), "#")
		tab.Follow(callback+"#"+fragment).Want(http.StatusForbidden, "The sign-in did not finish")
		tab.Open(s.via("widget"))
		tab.Follow(callback+"#tgAuthResult=%zz").Want(http.StatusForbidden, "The sign-in did not finish")
	})
}
