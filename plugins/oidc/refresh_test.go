package oidc

import (
	"errors"
	"net/http"
	"testing"

	"github.com/foyer-auth/foyer/core"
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
