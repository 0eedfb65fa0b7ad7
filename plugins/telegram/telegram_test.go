package telegram

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/providertest"
	"github.com/foyer-auth/foyer/core/providertest/oauthtest"
	"github.com/foyer-auth/foyer/plugins/oidc/oidctest"
)

type object = oidctest.Object

// bigID is the first whole number that a float64 cannot hold.
const bigID = int64(9007199254740993)

// standIn is Telegram's OpenID provider: no userinfo, no email, and perhaps no nonce.
func standIn(t *testing.T, changes object) *oidctest.Server {
	server := oidctest.NewServer(t, "", oauthtest.Options{})
	server.Set(oidctest.Behaviour{
		Discovery: object{"userinfo_endpoint": nil, "end_session_endpoint": nil, "backchannel_logout_supported": nil},
		Mint: func(claims object) string {
			id := bigID
			if claims["preferred_username"] == "bob" {
				id = 2
			}
			telegram := object{"id": id, "nonce": nil, "email": nil, "email_verified": nil, "groups": nil, "sid": nil}
			return server.Sign(claims.With(telegram).With(changes))
		},
	})
	return server
}

func signInWithOIDC(t *testing.T, server *oidctest.Server) (core.Identity, error) {
	t.Helper()
	p := providertest.Build[*provider](t, Plugin, providertest.NewInstance(server.Config()))
	login, state := providertest.Begin(t, p)
	if !strings.Contains(login.URL, "scope=openid+profile&") {
		t.Errorf("the scopes are not Telegram's: %s", login.URL)
	}
	cb, err := server.SignIn(login, 0)
	if err != nil {
		t.Fatal(err)
	}
	return p.HandleCallback(t.Context(), cb, state)
}

func TestOIDCConformance(t *testing.T) {
	providertest.Suite{Plugin: Plugin, Start: func(t *testing.T) providertest.IdP {
		server := standIn(t, nil)
		return server.IdP(server.Config())
	}}.Run(t)
}

func TestBothModesGiveTheSameIdentity(t *testing.T) {
	server := standIn(t, nil)
	want := core.Identity{Subject: "user/9007199254740993", Authority: server.URL, Username: "alice", Name: "alice example"}
	byOIDC, err := signInWithOIDC(t, server)
	if byOIDC.Claims = nil; err != nil || !reflect.DeepEqual(byOIDC, want) {
		t.Errorf("oidc: got %+v, %v", byOIDC, err)
	}

	b := newBot()
	p := providertest.Build[*provider](t, Plugin, providertest.NewInstance(b.config().With(object{"url": server.URL}).JSON()))
	byWidget, err := deliver(t, p, inFragment(b.sign(person(time.Now()))))
	if byWidget.Claims = nil; err != nil || !reflect.DeepEqual(byWidget, want) {
		t.Errorf("widget: got %+v, %v", byWidget, err)
	}
}

func TestIDTokenNeedsAnIDAndNoWrongNonce(t *testing.T) {
	for name, test := range map[string]struct {
		changes object
		want    error
	}{
		"id as a string": {object{"id": "42"}, nil},
		"no id":          {object{"id": nil}, core.ErrInvalid},
		"id not whole":   {object{"id": 1.5}, core.ErrInvalid},
		"wrong nonce":    {object{"nonce": "other"}, core.ErrInvalid},
	} {
		if _, err := signInWithOIDC(t, standIn(t, test.changes)); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestBadConfigurationNamesItsField(t *testing.T) {
	for config, want := range map[string]string{
		`{}`:                     "client_id: is required",
		`{"client_id": "1"}`:     "client_secret: is required",
		`{"bot_token": "1:abc"}`: "bot_token: is used only",
		`{"mode": "widget"}`:     "bot_token: is required",
		`{"mode": "bot"}`:        "mode: is",
	} {
		_, err := Plugin.New(t.Context(), providertest.NewInstance(config))
		if problems, _ := errors.AsType[core.Problems](err); !strings.Contains(problems.Error(), want) {
			t.Errorf("%s: got %v, want %q", config, err, want)
		}
	}
}
