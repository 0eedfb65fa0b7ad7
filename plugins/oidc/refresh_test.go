package oidc

import (
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/providertest"
	"github.com/foyer-auth/foyer/core/providertest/oauthtest"
	"github.com/foyer-auth/foyer/plugins/oidc/oidctest"
)

func refresh(t *testing.T, p *Provider, id core.Identity) core.Identity {
	t.Helper()
	id, err := p.Refresh(t.Context(), id)
	if err != nil {
		t.Fatalf("refreshing: %v", err)
	}
	return id
}

func TestRefreshBringsPresentGroupsUntilTheGrantEnds(t *testing.T) {
	idp := newServer(t)
	p := build(t, idp, nil)
	id := signIn(t, idp, p)
	for _, group := range []string{"sales", "ops"} {
		idp.Set(behaviour{IDToken: object{"groups": group}})
		id = refresh(t, p, id)
		wantEqual(t, id.Groups, []string{group})
		wantEqual(t, id.SessionID, "session-0")
	}
	idp.Revoke()
	if _, err := p.Refresh(t.Context(), id); !errors.Is(err, core.ErrDenied) || errors.Is(err, core.ErrGone) {
		t.Errorf("got %v, want a plain denial", err)
	}
}

func TestRechecksStopOnceTheSecretIsRefusedAndResumeWhenItIsEdited(t *testing.T) {
	var refused atomic.Int32
	idp := oidctest.NewServer(t, "", oauthtest.Options{RefreshTokens: true, Refuse: func(w http.ResponseWriter, code string) {
		refused.Add(1)
		oauthtest.WriteJSON(w, http.StatusUnauthorized, object{"error": code})
	}})
	id := signIn(t, idp, build(t, idp, nil))
	inst := providertest.NewInstance(configFor(idp, object{"client_secret": "expired"}))
	for range 10 {
		_, err := providertest.Build[*Provider](t, Plugin, inst).Refresh(t.Context(), id)
		wantError(t, err, core.ErrMisconfigured, "invalid_client")
	}
	wantEqual(t, refused.Load(), 2)

	inst.Config = []byte(configFor(idp, nil))
	refresh(t, providertest.Build[*Provider](t, Plugin, inst), id)
}

func TestAClientRefusedForOnePersonStopsNobodyElsesRechecks(t *testing.T) {
	var refuseOnce atomic.Bool
	accepts := func(string) bool { return !refuseOnce.Swap(false) }
	idp := oidctest.NewServer(t, "", oauthtest.Options{RefreshTokens: true, CheckSecret: accepts})
	p := build(t, idp, nil)
	first, second := signIn(t, idp, p), signIn(t, idp, p)
	refuseOnce.Store(true)
	_, err := p.Refresh(t.Context(), first)
	wantError(t, err, core.ErrMisconfigured, "invalid_client")
	refresh(t, p, second)
}

func TestRefreshWithoutAnIDTokenAsksUserinfo(t *testing.T) {
	idp := newServer(t)
	p := build(t, idp, nil)
	id := signIn(t, idp, p)
	idp.Set(behaviour{
		Mint:     func(object) string { return "" },
		Userinfo: object{"groups": nil, "email": "new@example.com", "email_verified": nil},
	})
	id = refresh(t, p, id)
	wantEqual(t, id.Groups, nil)
	wantEqual(t, id.Email, "new@example.com")
	wantEqual(t, id.EmailVerified, core.VerificationUnknown)
	wantEqual(t, sessionOf(id).IDToken != "", true)
}

func TestRotatedTokenSurvivesAUserinfoOutage(t *testing.T) {
	idp := newServer(t)
	p := build(t, idp, object{"userinfo": "always"})
	id := signIn(t, idp, p)
	idp.Set(behaviour{UserinfoStatus: http.StatusBadGateway})
	id = refresh(t, p, id)
	wantEqual(t, id.Groups, []string{"staff"})
	idp.Set(behaviour{IDToken: object{"groups": "ops"}})
	wantEqual(t, refresh(t, p, id).Groups, []string{"ops"})
}

func TestRefreshEndsTheLoginOnAnotherPersonsOrAForgedToken(t *testing.T) {
	idp := newServer(t)
	p := build(t, idp, nil)
	for _, wrong := range []behaviour{{IDToken: object{"sub": "id-1"}}, {Signer: 1}} {
		idp.Set(behaviour{})
		id := signIn(t, idp, p)
		idp.Set(wrong)
		_, err := p.Refresh(t.Context(), id)
		wantError(t, err, core.ErrDenied, "no longer confirms")
	}
}

func TestTokensAreNeverSentToAnotherIssuer(t *testing.T) {
	idp := newServer(t)
	id := signIn(t, idp, build(t, idp, nil))
	repointed := build(t, newServer(t), nil)
	_, err := repointed.Refresh(t.Context(), id)
	wantError(t, err, core.ErrDenied, "another identity provider")
	_, err = repointed.LogoutURL(t.Context(), id)
	wantEqual(t, err, errors.ErrUnsupported)
}

func TestRefreshIsUnsupportedWithoutARefreshToken(t *testing.T) {
	idp := oidctest.NewServer(t, "", oauthtest.Options{})
	p := build(t, idp, nil)
	_, err := p.Refresh(t.Context(), signIn(t, idp, p))
	wantEqual(t, err, errors.ErrUnsupported)
}

func TestRefreshBringsPresentClaims(t *testing.T) {
	idp := newServer(t)
	p := build(t, idp, object{"userinfo": "always"})
	wantClaims := func(id core.Identity, want ...string) {
		t.Helper()
		var got claims
		wantEqual(t, json.Unmarshal(id.Claims, &got), nil)
		wantEqual(t, []string{got.text("site"), got.text("department"), got.text("desk")}, want)
	}
	idp.Set(behaviour{IDToken: object{"site": "north"}, Userinfo: object{"department": "sales", "desk": "1"}})
	id := signIn(t, idp, p)
	wantClaims(id, "north", "sales", "1")

	idp.Set(behaviour{IDToken: object{"site": "south"}, Userinfo: object{"department": "ops", "desk": "2"}})
	id = refresh(t, p, id)
	wantClaims(id, "south", "ops", "2")

	idp.Set(behaviour{Mint: func(object) string { return "" }, Userinfo: object{"department": "legal"}})
	wantClaims(refresh(t, p, id), "south", "legal", "")
}

func TestRefreshRepeatsTheScopeOnlyToADFS(t *testing.T) {
	const granted = "openid email profile"
	for _, test := range []struct {
		path, refusal string
		want          []string
	}{
		{"", "invalid_request", []string{""}},
		{"/adfs", "", []string{granted}},
		{"/adfs", "invalid_scope", []string{granted, ""}},
	} {
		idp := oidctest.NewServer(t, test.path, oauthtest.Options{RefreshTokens: true})
		var sent []string
		idp.Mux.HandleFunc("POST /watched", func(w http.ResponseWriter, r *http.Request) {
			scope := r.PostFormValue("scope")
			if r.PostFormValue("grant_type") == "refresh_token" {
				sent = append(sent, scope)
			}
			if scope != "" && test.refusal != "" {
				oauthtest.WriteJSON(w, http.StatusBadRequest, object{"error": test.refusal})
				return
			}
			r.URL.Path = "/token"
			idp.Mux.ServeHTTP(w, r)
		})
		endpoints := object{"token": idp.URL + "/watched"}
		id := signIn(t, idp, build(t, idp, object{"endpoints": endpoints}))
		// A scope that was added since the sign-in has not been granted.
		refresh(t, build(t, idp, object{"endpoints": endpoints, "scopes": []string{"added"}}), id)
		wantEqual(t, sent, test.want)
	}
}
