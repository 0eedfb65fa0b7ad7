package issuer_test

import (
	"crypto/rand"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/issuer"
	"github.com/foyer-auth/foyer/host/internal/nodetest"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

// holdings is one of each kind of access, all of one account.
type holdings struct {
	*site
	subject, tokenID string
	browser          *nodetest.Client
	grant, offline   issuer.Tokens
	// works reports, by column, whether the access can be used now.
	works map[string]func() bool
}

func newHoldings(t *testing.T, first, linked string) holdings {
	s, box := withInbox(t)
	h := holdings{site: s, subject: first + ":alice"}
	s.IdP("staff").Update("alice", func(p *nodetest.Person) { p.Generation = 1 })
	_, err := s.Operator().AddUser(t.Context(), "staff", users.User{Username: "alice", Groups: []string{"staff"}}, "secret")
	nodetest.Must(t, err)
	h.browser = s.SignIn(h.subject)
	h.browser.Link(linked, "alice").Want(http.StatusOK)
	invite, err := s.Operator().InviteUser(t.Context(), "staff", "alice")
	nodetest.Must(t, err)
	token, code, device := h.browser.Token(), s.grafana.Code(h.browser), s.beginDevice()
	h.tokenID = store.NewCredential(credential.TokenFromHeader(token.Header)).ID
	s.answerDevice(h.browser, device, "allow")
	h.grant, h.offline = s.grafana.SignIn(h.browser), s.grafana.SignIn(h.browser, "scope", offline)
	ok := func(reply *nodetest.Reply) bool { return reply.Status == http.StatusOK }
	told := false
	h.works = map[string]func() bool{
		"Sessions":         func() bool { return h.browser.Me().Subject != "" },
		"Waiting codes":    func() bool { return ok(s.grafana.Redeem(code)) },
		"Device approvals": func() bool { return ok(poll(s.cli, device)) },
		"Grants":           func() bool { return ok(s.Userinfo(h.grant.AccessToken)) },
		"Offline grants":   func() bool { return ok(s.Userinfo(h.offline.AccessToken)) },
		"API tokens":       func() bool { return token.Me().Subject != "" },
		"Invitations":      func() bool { return ok(s.Browser("").Open(invite.URL)) },
		"Clients' own sessions": func() bool {
			s.Maintain(t.Context(), false)
			told = told || len(s.sids(box)) > 0
			return !told
		},
	}
	return h
}

// recheck has the provider of the first identity give an answer about alice.
func (h holdings) recheck(answer error) {
	provider, _, _ := strings.Cut(h.subject, ":")
	h.Wait(time.Second)
	h.IdP(provider).Refuse("alice", answer)
	h.Reconfigure("authority: "+provider+"-1", "authority: "+provider+"-1, "+rand.Text()+": edited")
	h.Settle()
}

// observe says what each kind of access has come to, by trying it before and after alice is let back in.
func (h holdings) observe() map[string]credential.Effect {
	effects := map[string]credential.Effect{}
	for column, works := range h.works {
		if effects[column] = credential.Ends; works() {
			effects[column] = credential.Leaves
		}
	}
	h.recheck(nil)
	_ = h.Operator().Enable(h.t.Context(), h.subject) // the account may be gone
	h.SignIn(h.subject)
	for column, works := range h.works {
		if effects[column] == credential.Ends && works() {
			effects[column] = credential.Suspends
		}
	}
	return effects
}

func TestEveryCellOfTheTableOfEndedAccess(t *testing.T) {
	ctx, errorOf := t.Context(), func(_ int64, err error) error { return err }
	causes := map[*credential.Reason]func(holdings) error{
		credential.SessionEnded:    func(h holdings) error { h.browser.Call("/logout", "").Want(http.StatusOK); return nil },
		credential.SessionsRevoked: func(h holdings) error { return errorOf(h.Operator().RevokeAll(ctx, store.Sessions, h.subject)) },
		credential.IdPLogout: func(h holdings) error {
			h.Browser("").Post(base+"/logout/corp", "id", "1", "sub", "alice").Want(http.StatusOK)
			return nil
		},
		credential.TokenRevoked:  func(h holdings) error { return h.Operator().Revoke(ctx, store.Tokens, h.tokenID, "") },
		credential.TokensRevoked: func(h holdings) error { return errorOf(h.Operator().RevokeAll(ctx, store.Tokens, h.subject)) },
		credential.GrantRevoked: func(h holdings) error {
			h.grafana.Post("/oauth/revoke", "token", h.grant.AccessToken).Want(http.StatusOK)
			h.grafana.Post("/oauth/revoke", "token", h.offline.RefreshToken).Want(http.StatusOK)
			return nil
		},
		credential.Disconnected:    func(h holdings) error { return errorOf(h.Operator().Disconnect(ctx, h.subject, "")) },
		credential.PasswordChanged: func(h holdings) error { return h.Operator().SetPassword(ctx, "staff", "alice", "another") },
		credential.FactorsReset:    func(h holdings) error { return errorOf(h.Operator().ResetFactors(ctx, h.subject)) },
		credential.Disabled:        func(h holdings) error { return h.Operator().Disable(ctx, h.subject) },
		credential.Merged: func(h holdings) error {
			h.SignIn("home:bob")
			return h.Operator().Merge(ctx, h.subject, "home:bob")
		},
		credential.Removed: func(h holdings) error { return h.Operator().Remove(ctx, h.subject) },
		credential.Denied:  func(h holdings) error { h.recheck(core.DeniedSubjectf("alice", "no")); return nil },
		credential.Gone:    func(h holdings) error { h.recheck(core.ErrGone); return nil },
		credential.Absent:  func(h holdings) error { h.recheck(core.ErrGone); return nil },
	}
	for _, reason := range credential.Reasons {
		t.Run(reason.Name, func(t *testing.T) {
			first, linked := "corp", "staff"
			if reason == credential.Absent {
				first, linked = linked, first // only staff has generations
			}
			h := newHoldings(t, first, linked)
			var effects map[string]credential.Effect
			h.IdP(linked).BeforeAnswer("HandleCallback", func() {
				nodetest.Must(t, causes[reason](h))
				effects = h.observe()
			})
			late := h.Browser("alice")
			late.SignIn(linked)
			if effects["Attempts"] = credential.Leaves; late.Me().Subject == "" {
				effects["Attempts"] = credential.Ends
			}
			for _, column := range credential.Columns {
				if want := column.Effect(reason); effects[column.Name] != want {
					t.Errorf("%s: the table says %q, but it %q", column.Name, want, effects[column.Name])
				}
			}
		})
	}
}
