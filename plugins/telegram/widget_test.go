package telegram

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/providertest"
)

// bot signs data as Telegram does for one bot.
type bot struct{ token string }

func newBot() bot { return bot{"123456:" + rand.Text()} }

func (b bot) config() object { return object{"mode": "widget", "bot_token": b.token} }

func (b bot) build(t testing.TB) *provider {
	return providertest.Build[*provider](t, Plugin, providertest.NewInstance(b.config().JSON()))
}

func (b bot) sign(data object) object {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(data)) {
		fmt.Fprintf(&text, "\n%s=%v", name, data[name])
	}
	key := sha256.Sum256([]byte(b.token))
	mac := hmac.New(sha256.New, key[:])
	mac.Write([]byte(text.String()[1:]))
	return data.With(object{"hash": fmt.Sprintf("%x", mac.Sum(nil))})
}

func person(at time.Time) object {
	return object{
		"id": bigID, "first_name": "alice", "last_name": "example", "username": "alice",
		"auth_date": at.Unix(), "unknown_field": rand.Text(),
	}
}

func result(text string) core.Callback {
	return core.Callback{Query: url.Values{}, Form: url.Values{"tgAuthResult": {text}}}
}

func inFragment(data object) core.Callback {
	return result(base64.RawURLEncoding.EncodeToString([]byte(data.JSON())))
}

func inQuery(data object) core.Callback {
	query := url.Values{}
	for name, value := range data {
		query.Set(name, fmt.Sprint(value))
	}
	return core.Callback{Query: query}
}

// returnTo sends a reply to the address that the login gave Telegram.
func returnTo(login core.Login, cb core.Callback) (core.Callback, error) {
	auth, err := url.Parse(login.URL)
	if err != nil {
		return cb, err
	}
	query := auth.Query()
	back, state, _ := strings.Cut(query.Get("return_to"), "?state=")
	if !login.Fragment || back != providertest.CallbackURL ||
		query.Get("bot_id") != "123456" || query.Get("origin") != "https://login.example.com" {
		return cb, fmt.Errorf("not a widget login: %+v", login)
	}
	cb.Query.Set("state", state)
	return cb, nil
}

func deliver(t testing.TB, p *provider, cb core.Callback) (core.Identity, error) {
	t.Helper()
	login, state := providertest.Begin(t, p)
	cb, err := returnTo(login, cb)
	if err != nil {
		t.Fatal(err)
	}
	return p.HandleCallback(t.Context(), cb, state)
}

func TestWidgetConformance(t *testing.T) {
	for proof, form := range map[string]func(object) core.Callback{"tgAuthResult": inFragment, "hash": inQuery} {
		t.Run(proof, providertest.Suite{
			Plugin: Plugin, Proof: proof, Binding: providertest.BindsState,
			Start: func(*testing.T) providertest.IdP {
				b := newBot()
				return providertest.IdP{
					Config: b.config().JSON(),
					SignIn: func(login core.Login, who int) (core.Callback, error) {
						return returnTo(login, form(b.sign(person(time.Now()).With(object{"id": who + 1}))))
					},
					Cancel: func(login core.Login) (core.Callback, error) { return returnTo(login, result("false")) },
				}
			},
		}.Run)
	}
}

func TestAlteredOrStaleDataIsRefused(t *testing.T) {
	b := newBot()
	p := b.build(t)
	now := time.Now()
	for _, form := range []func(object) core.Callback{inFragment, inQuery} {
		good := b.sign(person(now.Add(-4 * time.Minute)))
		runOn := fmt.Sprint(good["unknown_field"], "\nusername=alice")
		for name, data := range map[string]object{
			"another id":    good.With(object{"id": 1}),
			"field added":   good.With(object{"photo_url": "x"}),
			"field removed": good.With(object{"unknown_field": nil}),
			"hash respelt":  good.With(object{"hash": strings.ToUpper(fmt.Sprint(good["hash"]))}),
			"no hash":       good.With(object{"hash": nil}),
			"fields joined": good.With(object{"last_name": nil, "id": fmt.Sprint(bigID, "\nlast_name=example")}),
			"name extended": good.With(object{"username": nil, "unknown_field": runOn}),
			"another bot":   newBot().sign(person(now)),
			"stale":         b.sign(person(now.Add(-6 * time.Minute))),
			"in the future": b.sign(person(now.Add(2 * time.Minute))),
			"no date":       b.sign(person(now).With(object{"auth_date": nil})),
			"no id":         b.sign(person(now).With(object{"id": nil})),
		} {
			if id, err := deliver(t, p, form(data)); !errors.Is(err, core.ErrInvalid) {
				t.Errorf("%s: got %q, %v", name, id.Subject, err)
			}
		}
		if _, err := deliver(t, p, form(good)); err != nil {
			t.Errorf("unaltered: %v", err)
		}
	}
}

func TestDataWorksOnceInAnyFormEvenAcrossARestart(t *testing.T) {
	b := newBot()
	inst := providertest.NewInstance(b.config().JSON())
	data := b.sign(person(time.Now()))
	if _, err := deliver(t, providertest.Build[*provider](t, Plugin, inst), inFragment(data)); err != nil {
		t.Fatal(err)
	}
	for _, again := range []core.Callback{inFragment(data), inQuery(data)} {
		_, err := deliver(t, providertest.Build[*provider](t, Plugin, inst), again)
		if !errors.Is(err, core.ErrInvalid) || !strings.Contains(err.Error(), "used before") {
			t.Errorf("got %v", err)
		}
	}
}

func TestResultIsReadInEitherAlphabetAsUTF8(t *testing.T) {
	b := newBot()
	const name = "Иван ~~~ ??? 🙂" // Its base64 has both + and /.
	data := []byte(b.sign(person(time.Now()).With(object{"first_name": name, "last_name": nil})).JSON())
	standard := base64.StdEncoding.EncodeToString(data)
	for _, text := range []string{standard, strings.ReplaceAll(standard, "+", " "), base64.RawURLEncoding.EncodeToString(data)} {
		if id, err := deliver(t, b.build(t), result(text)); err != nil || id.Name != name {
			t.Errorf("%s: got %q, %v", text, id.Name, err)
		}
	}
}

// Whatever is done to signed data, it signs in its own person or nobody.
func FuzzWidgetData(f *testing.F) {
	b := bot{"123456:fuzz"}
	data := b.sign(person(time.Now()))
	f.Add(data.JSON(), inQuery(data).Query.Encode())
	f.Add(`false`, "id=1&id=2&hash=00")
	f.Add(`{"id": {"a": [1e400]}, "hash": null}`, "tgAuthResult=%%%")
	f.Fuzz(func(t *testing.T, document, rawQuery string) {
		query, _ := url.ParseQuery(rawQuery)
		for _, cb := range []core.Callback{result(base64.StdEncoding.EncodeToString([]byte(document))), {Query: query}} {
			id, err := deliver(t, b.build(t), cb)
			if err == nil && (id.Subject != "user/9007199254740993" || id.Username != "alice") {
				t.Errorf("signed in as %+v", id)
			}
			if err != nil && !errors.Is(err, core.ErrInvalid) && !errors.Is(err, core.ErrCancelled) {
				t.Errorf("an error of the wrong kind: %v", err)
			}
		}
	})
}
