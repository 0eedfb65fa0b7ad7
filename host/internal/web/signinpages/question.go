package signinpages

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

func showQuestion(r request) error {
	r.Links = []reply.Link{{Label: "Continue", URL: r.Env.Home()}}
	id := r.R.URL.Query().Get("id")
	question, err := r.SignIn.Question(r.Ctx(), r.Caller, id)
	if err != nil {
		return err
	}
	shown := questionView{Question: question, ID: id, Current: r.Caller.DisplayName()}
	if question.NoLink != nil && !question.Known {
		shown.Hint = fault.Of(question.NoLink).Message
	}
	r.Page(http.StatusOK, reply.Page{
		Template: "question", Title: "Which account?", Data: shown, CSRF: r.Caller.CSRFToken(nil), FormLeavesSite: true,
	})
	return nil
}

func answerQuestion(r request) error {
	r.Links = []reply.Link{{Label: "Continue", URL: r.Env.Home()}}
	outcome, err := r.SignIn.Answer(r.Ctx(), r.Env, r.R.PostFormValue("id"), r.R.PostFormValue("answer"), r.Visitor())
	if err != nil {
		return err
	}
	return r.finishSignIn(outcome)
}
