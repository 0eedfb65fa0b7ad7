package remote

import (
	"context"
	"errors"
	"math"
	"net/url"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/internal/pb"
	"github.com/foyer-auth/foyer/core/internal/wire"
)

// ErrNoAnswer is the cause, within a [core.Error], of a call that the plugin did
// not answer: it crashed, hung, panicked or sent something unreadable.
var ErrNoAnswer = errors.New("the plugin gave no answer")

var failureKinds = map[pb.Failure_Kind]error{
	pb.Failure_KIND_DENIED:        core.ErrDenied,
	pb.Failure_KIND_INVALID:       core.ErrInvalid,
	pb.Failure_KIND_CANCELLED:     core.ErrCancelled,
	pb.Failure_KIND_GONE:          core.ErrGone,
	pb.Failure_KIND_UNSUPPORTED:   errors.ErrUnsupported,
	pb.Failure_KIND_MISCONFIGURED: core.ErrMisconfigured,
}

// callError turns a gRPC error, or else the failure in a response, into an error of core's.
func callError(ctx context.Context, failure *pb.Failure, err error) error {
	switch {
	case status.Code(err) == codes.Unimplemented:
		return errors.ErrUnsupported
	case err != nil && ctx.Err() != nil:
		return core.Unavailablef("%w: %w", ErrNoAnswer, ctx.Err())
	case err != nil:
		return core.Unavailablef("%w: %s", ErrNoAnswer, status.Convert(err).Message())
	case failure == nil:
		return nil
	case failure.GetKind() == pb.Failure_KIND_CONTINUE:
		return core.Continue(decodeLogin(failure.GetNext()))
	}
	kind, known := failureKinds[failure.GetKind()]
	if !known {
		kind = core.ErrUnavailable
	}
	return &core.Error{
		Kind: kind, Cause: errors.New(failure.GetMessage()),
		ThrottleKey: failure.GetThrottleKey(), Field: failure.GetField(), Subject: failure.GetSubject(),
		// A plugin from before the field sends only the message.
		IsWrongPassword: failure.GetWrongPassword() || failure.GetMessage() == "wrong name or password",
	}
}

func encodeState(s core.State) *pb.State {
	return &pb.State{
		Environment: s.Environment,
		Token:       s.Token,
		Nonce:       s.Nonce,
		Verifier:    s.Verifier,
		Private:     s.Private,
		ForceLogin:  s.ForceLogin,
	}
}

func encodeCallback(cb core.Callback) *pb.Callback {
	return &pb.Callback{
		Method:   cb.Method,
		RawQuery: []byte(cb.RawQuery),
		Query:    wire.Params(cb.Query),
		Form:     wire.Params(cb.Form),
		Header:   wire.Params(url.Values(cb.Header)),
	}
}

func decodeLogin(l *pb.LoginURLResponse) core.Login {
	redirect := decodeRedirect(l.GetRedirect())
	login := core.Login{
		URL: redirect.URL, Form: redirect.Form, Private: l.GetPrivate(), Fragment: l.GetFragment(),
		Message: l.GetMessage(), QR: l.GetQr(), Poll: time.Duration(min(l.GetPollMs(), math.MaxInt32)) * time.Millisecond,
		Challenge: l.GetChallenge(), ThrottleKey: l.GetThrottleKey(),
	}
	for _, f := range l.GetFields() {
		field := core.Field{
			Name: f.GetName(), Label: f.GetLabel(), Secret: f.GetSecret(), Kind: core.FieldKind(f.GetKind()), Optional: f.GetOptional(),
		}
		if len(f.GetChoices()) > 0 {
			field.Choices = core.OneOf(f.GetChoices()...)
		}
		login.Fields = append(login.Fields, field)
	}
	return login
}

func decodeProblems(encoded []*pb.Problem) core.Problems {
	var problems core.Problems
	for _, problem := range encoded {
		problems.Add(problem.GetField(), "%s", problem.GetMessage())
	}
	return problems
}

func decodeRedirect(r *pb.Redirect) core.Redirect {
	return core.Redirect{URL: r.GetUrl(), Form: wire.Values(r.GetForm())}
}

func decodeUser(u *pb.User) core.User {
	return core.User{
		Username: u.GetUsername(), Name: u.GetName(), Email: u.GetEmail(), Groups: u.GetGroups(),
		Subject: u.GetSubject(), Authority: u.GetAuthority(), ReadOnly: u.GetReadOnly(), Generation: u.GetGeneration(),
	}
}

func encodeIdentity(id core.Identity) *pb.Identity {
	return wire.Identity[core.Verification](id).Encode()
}

func decodeIdentity(id *pb.Identity) core.Identity {
	return core.Identity(wire.DecodeIdentity[core.Verification](id))
}
