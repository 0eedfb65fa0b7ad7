package web

import (
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/signin"
)

type questionView struct {
	signin.Question
	ID, Current string
	// Hint says why a new identity cannot be linked.
	Hint string
}

func showQuestion(r *request) error {
	if err := r.authorizeBrowser(); err != nil {
		return err
	}
	r.links = []reply.Link{{Label: "Continue", URL: r.Env.Home()}}
	id := r.R.URL.Query().Get("id")
	question, err := r.web.SignIn.Question(r.ctx(), r.caller, id)
	if err != nil {
		return err
	}
	shown := questionView{Question: question, ID: id, Current: r.caller.DisplayName()}
	if question.NoLink != nil && !question.Known {
		shown.Hint = fault.Of(question.NoLink).Message
	}
	r.Page(http.StatusOK, reply.Page{
		Template: "question", Title: "Which account?", Data: shown, CSRF: r.caller.CSRFToken(nil), FormLeavesSite: true,
	})
	return nil
}

func answerQuestion(r *request) error {
	if err := r.authorizeBrowser(); err != nil {
		return err
	}
	r.links = []reply.Link{{Label: "Continue", URL: r.Env.Home()}}
	outcome, err := r.web.SignIn.Answer(r.ctx(), r.Env, r.R.PostFormValue("id"), r.R.PostFormValue("answer"), r.visitor())
	if err != nil {
		return err
	}
	return r.finishSignIn(outcome)
}
