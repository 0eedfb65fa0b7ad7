package web

import (
	"net/http"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/login"
	"github.com/foyer-auth/foyer/host/internal/reply"
)

type questionView struct {
	login.Question
	ID, Current string
	// Hint says why a new identity cannot be linked.
	Hint string
}

func showQuestion(v *visit) error {
	if err := v.authorizeBrowser(); err != nil {
		return err
	}
	v.links = []reply.Link{{Label: "Continue", URL: v.Env.Home()}}
	id := v.R.URL.Query().Get("id")
	question, err := v.web.Login.Question(v.ctx(), v.caller, id)
	if err != nil {
		return err
	}
	shown := questionView{Question: question, ID: id, Current: v.caller.Display()}
	if question.NoLink != nil && !question.Known {
		shown.Hint = fault.Of(question.NoLink).Message
	}
	v.Page(http.StatusOK, reply.Page{
		Template: "question", Title: "Which account?", Data: shown, CSRF: v.caller.CSRFToken(nil), Leaves: true,
	})
	return nil
}

func answerQuestion(v *visit) error {
	if err := v.authorizeBrowser(); err != nil {
		return err
	}
	v.links = []reply.Link{{Label: "Continue", URL: v.Env.Home()}}
	outcome, err := v.web.Login.Answer(v.ctx(), v.Env, v.R.PostFormValue("id"), v.R.PostFormValue("answer"), v.visitor())
	if err != nil {
		return err
	}
	v.arrive(outcome)
	return nil
}
