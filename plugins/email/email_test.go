package email

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/providertest"
)

const options = `{"smtp_url": "smtp://127.0.0.1:1", "from": "login@example.com",
	"domains": ["Example.com"], "addresses": ["guest@example.org"]}`

func post(name, value string) core.Callback {
	return core.Callback{Method: http.MethodPost, Form: url.Values{name: {value}}}
}

func codeOf(step core.Login) string { return strings.Fields(string(step.Private))[0] }

func TestConformance(t *testing.T) {
	signIn := func(step core.Login, person int) (core.Callback, error) {
		if step.Private == nil {
			return post("email", fmt.Sprintf("person%d@example.com", person)), nil
		}
		return post("code", codeOf(step)), nil
	}
	start := func(*testing.T) providertest.IdP { return providertest.IdP{Config: options, SignIn: signIn} }
	providertest.Suite{Plugin: Plugin, Steps: 2, Start: start}.Run(t)
}

// fixture is a provider whose messages are kept. Use it inside synctest.Test.
type fixture struct {
	*provider
	t *testing.T

	mu   sync.Mutex
	sent []message
	// fail, if set, is the mail server's answer to each try.
	fail func(message) error
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{provider: providertest.Build[*provider](t, Plugin, providertest.NewInstance(options)), t: t}
	f.outbox.deliver = func(_ context.Context, m message) error {
		if f.fail != nil {
			if err := f.fail(m); err != nil {
				return err
			}
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		f.sent = append(f.sent, m)
		return nil
	}
	return f
}

func (f *fixture) ask(address string) (core.Login, error) {
	_, err := f.HandleCallback(f.t.Context(), post("email", address), providertest.NewState())
	synctest.Wait()
	if step, continues := core.NextStep(err); continues {
		return step, nil
	}
	return core.Login{}, err
}

func (f *fixture) answer(step core.Login, code string) (core.Identity, error) {
	return f.HandleCallback(f.t.Context(), post("code", code), core.State{Private: step.Private})
}

func TestAnUnlistedAddressLooksTheSameAndGetsNothing(t *testing.T) {
	for typed, listed := range map[string]bool{
		"Zoe@EXAMPLE.com": true, "guest@example.org": true, "o'neil+x@example.com": true,
		"other@example.org": false, "zoe@sub.example.com": false, "zoe@example.com.example.net": false, "zoe@notexample.com": false,
	} {
		synctest.Test(t, func(t *testing.T) {
			f, address := newFixture(t), strings.ToLower(typed)
			step, err := f.ask(" " + typed + " ")
			if err != nil || !strings.HasPrefix(step.Message, "If "+address+" may sign in") || (len(f.sent) == 1) != listed {
				t.Fatalf("%s: got %+v, %v, and %d messages", typed, step, err, len(f.sent))
			}
			code := codeOf(step)
			if id, err := f.answer(step, code[:4]+" "+code[4:]); (err == nil && id.Subject == address) != listed {
				t.Errorf("%s: the right code gave %+v, %v", typed, id, err)
			}
			if _, err := f.Refresh(t.Context(), core.Identity{Subject: address}); errors.Is(err, core.ErrDenied) == listed {
				t.Errorf("%s: a recheck gave %v", typed, err)
			}
		})
	}
}

func TestOnlyOnePlainAddressIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		for _, typed := range []string{
			"", "zoe", "zoe@example.com\r\nBcc: x@example.net", "x@example.net\nzoe@example.com", "x@example.net,zoe@example.com",
			"Zoe <zoe@example.com>", `"x@example.net"@example.com`, "x%example.net@example.com", "example.net!x@example.com",
			"x@example.net@example.com", "\u212aim@example.com", "=?utf-8?q?x=40example.net?=@example.com", "-f@example.com",
			strings.Repeat("a", maxAddress) + "@example.com",
		} {
			if _, err := f.ask(typed); !errors.Is(err, core.ErrDenied) || len(f.sent) > 0 {
				t.Errorf("%q: got %v, and %d messages", typed, err, len(f.sent))
			}
		}
	})
}

func TestAMailboxCannotBeFloodedUnderAnySpelling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		own, _ := f.ask("zoe@example.com")
		flood := func(want int) {
			t.Helper()
			for i := range 20 {
				if _, err := f.ask(fmt.Sprintf("Z.oe+%d@example.com", i)); err != nil {
					t.Fatal(err)
				}
			}
			if len(f.sent) != want {
				t.Errorf("%d messages were sent, want %d", len(f.sent), want)
			}
		}
		flood(quotaSize)
		if _, err := f.answer(own, codeOf(own)); err != nil {
			t.Fatal(err)
		}
		flood(quotaSize + 1)
	})
}

func TestBadOptionsAreNamedWithoutThePassword(t *testing.T) {
	for _, edit := range [][3]string{
		{"smtp://127.0.0.1:1", "smtp://user:hunter/2@example.com", "smtp_url"},
		{"smtp://127.0.0.1:1", "https://example.com", "smtp_url"},
		{"127.0.0.1:1", "127.0.0.1:99999", "smtp_url"},
		{"smtp://127.0.0.1:1", "smtp://user:hunter 2@example.com", "put the password in smtp_password"},
		{`127.0.0.1:1"`, `user:hunter2@example.com", "smtp_password": "hunter3"`, "smtp_password: is set, but"},
		{`:1"`, `:1", "smtp_password": "hunter2"`, "smtp_password: needs a user"},
		{`:1"`, `:1", "smtp_auth": "plain"`, "smtp_auth: needs a user"},
		{`127.0.0.1:1"`, `user@example.com", "smtp_auth": "hunter2"`, "smtp_auth: must be one of plain, login"},
		{`smtp://127.0.0.1:1"`, `smtps://example.com", "smtp_tls": false`, "smtp_tls: is false"},
		{`:1"`, `:1", "smtp_tls": false, "smtp_ca": "x"`, "smtp_ca: would not be used"},
		{`:1"`, `:1", "smtp_ca": "x"`, "smtp_ca: no PEM"},
		{"login@example.com", `a@example.com\nBcc: b@example.com`, "from"},
		{"Example.com", "*.example.com", "domains.0"},
		{"guest@example.org", "guest", "addresses.0"},
		{`["Example.com"], "addresses": ["guest@example.org"]`, "[]", "domains"},
	} {
		_, err := Plugin.New(t.Context(), providertest.NewInstance(strings.Replace(options, edit[0], edit[1], 1)))
		if !errors.As(err, new(core.Problems)) || !strings.Contains(err.Error(), edit[2]) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%s: got %v", edit[1], err)
		}
	}
}

func TestMessageIDIsAtTheSendersDomain(t *testing.T) {
	p := providertest.Build[*provider](t, Plugin, providertest.NewInstance(options))
	m, err := p.compose("zoe@example.org", "1", "https://login.example.com/")
	if err != nil || !regexp.MustCompile(`\nMessage-ID: <\w+@example\.com>\r`).Match(m.data) {
		t.Errorf("got %v\n%s", err, m.data)
	}
}
