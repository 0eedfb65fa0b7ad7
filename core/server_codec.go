package core

import (
	"errors"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/core/internal/pb"
	"github.com/foyer-auth/foyer/core/internal/wire"
)

func encodeFailure(err error) *pb.Failure {
	if err == nil {
		return nil
	}
	// An error may quote an IdP's bytes, and protobuf strings must be UTF-8.
	failure := &pb.Failure{Message: strings.ToValidUTF8(err.Error(), "?")}
	if known, ok := errors.AsType[*Error](err); ok {
		failure.ThrottleKey, failure.Field, failure.WrongPassword = known.ThrottleKey, known.Field, known.IsWrongPassword
		failure.Subject = utf8OrEmpty(known.Subject)
	}
	switch next, continues := NextStep(err); {
	case continues:
		failure.Kind, failure.Next = pb.Failure_KIND_CONTINUE, encodeLogin(next)
	case errors.Is(err, ErrCancelled):
		failure.Kind = pb.Failure_KIND_CANCELLED
	case errors.Is(err, ErrGone):
		failure.Kind = pb.Failure_KIND_GONE
	case errors.Is(err, ErrDenied):
		failure.Kind = pb.Failure_KIND_DENIED
	case errors.Is(err, ErrInvalid):
		failure.Kind = pb.Failure_KIND_INVALID
	case errors.Is(err, ErrMisconfigured):
		failure.Kind = pb.Failure_KIND_MISCONFIGURED
	case errors.Is(err, errors.ErrUnsupported):
		failure.Kind = pb.Failure_KIND_UNSUPPORTED
	default:
		failure.Kind = pb.Failure_KIND_UNAVAILABLE
	}
	return failure
}

// utf8OrEmpty drops an identifier that protobuf cannot carry. Repairing it could name someone else.
func utf8OrEmpty(s string) string {
	if !utf8.ValidString(s) {
		return ""
	}
	return s
}

func encodeProblems(problems Problems) []*pb.Problem {
	encoded := make([]*pb.Problem, len(problems))
	for i, problem := range problems {
		encoded[i] = &pb.Problem{Field: problem.Field, Message: problem.Message}
	}
	return encoded
}

func encodeLogin(login Login) *pb.LoginURLResponse {
	encoded := &pb.LoginURLResponse{
		Redirect: encodeRedirect(Redirect{URL: login.URL, Form: login.Form}), Private: login.Private, Fragment: login.Fragment,
		Message: strings.ToValidUTF8(login.Message, "?"), Qr: login.QR, PollMs: login.Poll.Milliseconds(),
		Challenge: login.Challenge, ThrottleKey: strings.ToValidUTF8(login.ThrottleKey, "?"),
	}
	for _, field := range login.Fields {
		f := &pb.Field{
			Name: field.Name, Label: field.Label, Secret: field.Secret, Kind: pb.Field_Kind(field.Kind), Optional: field.Optional,
		}
		if field.Choices != nil {
			f.Choices = *field.Choices
		}
		encoded.Fields = append(encoded.Fields, f)
	}
	return encoded
}

func encodeRedirect(r Redirect) *pb.Redirect {
	return &pb.Redirect{Url: r.URL, Form: wire.Params(r.Form)}
}

func decodeState(s *pb.State) State {
	return State{
		Environment: s.GetEnvironment(),
		Token:       s.GetToken(),
		Nonce:       s.GetNonce(),
		Verifier:    s.GetVerifier(),
		Private:     s.GetPrivate(),
		ForceLogin:  s.GetForceLogin(),
	}
}

func decodeCallback(cb *pb.Callback) Callback {
	return Callback{
		Method:   cb.GetMethod(),
		RawQuery: string(cb.GetRawQuery()),
		Query:    wire.Values(cb.GetQuery()),
		Form:     wire.Values(cb.GetForm()),
		Header:   http.Header(wire.Values(cb.GetHeader())),
	}
}

func encodeUser(u User) *pb.User {
	return &pb.User{
		Username: u.Username, Name: u.Name, Email: u.Email, Groups: u.Groups,
		Subject: u.Subject, Authority: u.Authority, ReadOnly: u.ReadOnly, Generation: u.Generation,
	}
}

func encodeIdentity(id Identity) *pb.Identity { return wire.Identity[Verification](id).Encode() }
func decodeIdentity(id *pb.Identity) Identity { return Identity(wire.DecodeIdentity[Verification](id)) }
