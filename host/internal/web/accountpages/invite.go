package accountpages

import (
	"cmp"
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/users"
	"github.com/foyer-auth/foyer/host/internal/web"
	"github.com/foyer-auth/foyer/host/internal/web/forms"
)

type inviteView struct {
	Token, Username string
	Provider        *live.Provider
}

// invitePage lets the holder of a link set a password. Opening it spends nothing, as a mail scanner may.
func invitePage(r *web.Request) error {
	if err := cmp.Or(r.ParseForm(), web.CheckOrigin(r.R, r.Env)); err != nil {
		return err
	}
	token, status := r.R.Form.Get("token"), http.StatusOK
	invited, err := credential.FindInvite(r.Store.Read(r.Ctx(), r.Env.Name), token)
	provider := r.Env.Provider(invited.Provider)
	if err != nil || provider == nil {
		return cmp.Or[error](err, credential.ErrBadInvite)
	}
	page := reply.Page{Template: "invite", Title: "Choose your password", Script: true, Data: inviteView{token, invited.Username, provider}}
	if r.R.Method == http.MethodPost {
		manager := users.Manager{Manager: account.Manager{Store: r.Store, Env: r.Env, Actor: r.Visitor().Actor("")}}
		err := manager.AcceptInvite(r.Ctx(), token, r.R.PostForm.Get("password"))
		if err == nil {
			r.Message(status, "Your password is set", reply.Message{
				Text:  "You can now sign in as " + invited.Username + ".",
				Links: []reply.Link{{Label: "Sign in", URL: r.LoginURL(provider.ID, r.Env.Base+appsPath, true)}},
			})
			return nil
		}
		if status = fault.Of(err).Status; status != http.StatusBadRequest {
			return err
		}
		page.Posted = &reply.Posted{Path: users.InviteRoute, Field: "password", Problem: forms.Sentence(r.LogRefusal(err).Message)}
	}
	r.Page(status, page)
	return nil
}
