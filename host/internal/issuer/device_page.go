package issuer

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

// devicePage asks for a user code, shows whose it is, and takes the answer. Only a posted form answers.
func devicePage(r request) error {
	params, err := r.clientParams()
	if err != nil {
		return err
	}
	userCode := FormatUserCode(params.Get("user_code"))
	if userCode == "" {
		r.askForUserCode(http.StatusOK, userCodeView{})
		return nil
	}
	device, err := r.issuer.FindDevice(r.Ctx(), r.Caller, userCode, r.Visitor())
	answer := r.R.PostForm.Get("answer")
	if err == nil && answer != "" {
		err = r.issuer.AnswerDevice(r.Ctx(), r.Env, device, answer == "allow")
	}

	switch {
	case errors.Is(err, ErrWrongUserCode):
		refusal := r.LogRefusal(err)
		r.askForUserCode(refusal.Status, userCodeView{Typed: userCode, Problem: refusal.Message})
	case errors.Is(err, ErrFactorRequired):
		next := WithQuery(r.Env.Base+DeviceRoute, url.Values{"user_code": {userCode}})
		r.Redirect(handoff.StepUpURL(r.Env, next, device.client.Policy.SecondFactor))
	case errors.Is(err, ErrLoginRequired):
		return fault.ErrNotSignedIn
	case err != nil:
		return err
	case answer == "":
		r.askToConfirm(DeviceRoute, confirmView{
			App: device.Client, Scopes: device.Scopes, Field: "user_code", Value: userCode, UserCode: userCode, Address: device.Address,
		})
	case answer == "allow":
		r.Message(http.StatusOK, "The device is signed in", reply.Message{Text: "You can close this window, and go back to it."})
	default:
		r.Message(http.StatusOK, "The device was refused", reply.Message{Text: "It has no access. You can close this window."})
	}
	return nil
}

type userCodeView struct{ Typed, Problem string }

func (r request) askForUserCode(status int, view userCodeView) {
	// A step-up may lead on to an IdP.
	r.Page(status, reply.Page{
		Template: "device", Title: "Sign in a device", Data: view, CSRF: r.Caller.CSRFToken(nil), FormLeavesSite: true,
	})
}
