package email

import (
	"context"
	"errors"
	"net"
	"net/textproto"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/providertest"
)

// scriptedServer sends the first reply at once, and each other one after a command or a message. Then it hangs up.
// In a reply, $ECHO stands for the command.
func scriptedServer(t *testing.T, user string, replies ...string) *provider {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		socket, err := listener.Accept()
		if err != nil {
			return
		}
		conn, command := textproto.NewConn(socket), ""
		defer conn.Close()
		for _, reply := range replies {
			_ = conn.PrintfLine("%s", strings.ReplaceAll(reply, "$ECHO", command))
			if strings.HasPrefix(reply, "354") {
				_, _ = conn.ReadDotBytes()
			} else {
				command, _ = conn.ReadLine()
			}
		}
	}()
	config := strings.Replace(options, "127.0.0.1:1", user+listener.Addr().String(), 1)
	return providertest.Build[*provider](t, Plugin, providertest.NewInstance(config))
}

func TestEachEndOfAConversationIsJudgedRightly(t *testing.T) {
	script := []string{"220 hello", "250 hello", "250 sender", "250 recipient", "354 go on"}
	for _, test := range []struct {
		name                         string
		replies                      []string
		sent, permanent, unconfirmed bool
	}{
		{name: "hangs up at once"},
		{name: "hangs up before the message", replies: script[:4]},
		{name: "hangs up after the message", replies: script, unconfirmed: true},
		{name: "hangs up before QUIT", replies: append(script, "250 queued"), sent: true},
		{name: "defers the message", replies: append(script, "451 later")},
		{name: "rejects the message", replies: append(script, "554 no"), permanent: true},
	} {
		err := scriptedServer(t, "", test.replies...).server.send(t.Context(), message{from: "<a@b>", to: "<c@d>", data: []byte("text")})
		if (err == nil) != test.sent || isPermanent(err) != test.permanent || errors.Is(err, errUnconfirmed) != test.unconfirmed {
			t.Errorf("%s: got %v", test.name, err)
		}
	}
}

func TestOnlyARefusalOfThePasswordIsMisconfiguredAndNoErrorEchoesIt(t *testing.T) {
	const encoded = "AHUAaHVudGVyMg" // as AUTH PLAIN sends it
	for reply, refused := range map[string]bool{
		"535 5.7.8 hunter2 $ECHO": true, "500 $ECHO": true, "454 4.7.0 $ECHO": false, "$ECHO": false,
	} {
		err := scriptedServer(t, "u:hunter2@", "220 hello", "250-hello\r\n250 AUTH PLAIN", reply).Probe(t.Context())
		if !errors.Is(err, core.ErrUnavailable) || errors.Is(err, core.ErrMisconfigured) != refused ||
			strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), encoded) {
			t.Errorf("%s: got %v", reply, err)
		}
	}
}

func TestARefusalSaysWhenNoPasswordIsSet(t *testing.T) {
	for user, isMissing := range map[string]bool{"u@": true, "u:hunter2@": false} {
		err := scriptedServer(t, user, "220 hello", "250-hello\r\n250 AUTH PLAIN", "535 no").Probe(t.Context())
		if err == nil || strings.Contains(err.Error(), "no password, so set smtp_password") != isMissing {
			t.Errorf("%s: got %v", user, err)
		}
	}
}

func TestASilentServerEndsWithTheDeadline(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	// The client waits for the rest of this reply.
	if err := scriptedServer(t, "", "220-hello").Probe(ctx); err == nil || !strings.Contains(err.Error(), "deadline") {
		t.Errorf("got %v", err)
	}
}

func TestTLSAndTheMechanismFollowTheNetwork(t *testing.T) {
	for _, test := range []struct {
		host      string
		option    *bool
		tls       bool
		mechanism string
	}{
		{"relay", nil, true, "PLAIN"},
		{"relay", new(false), false, challengeMechanisms[0]},
		{"localhost", nil, false, "PLAIN"},
		{"localhost", new(true), true, "PLAIN"},
	} {
		var problems core.Problems
		u := url.URL{Scheme: "smtp", User: url.User("u"), Host: test.host}
		s := newServer(core.Instance{}, config{SMTPURL: core.Secret(u.String()), SMTPTLS: test.option}, "::1", &problems)
		if len(problems) > 0 || s.startTLS != test.tls || s.account.mechanisms[0] != test.mechanism || s.helo != "[IPv6:::1]" {
			t.Errorf("%+v: got %+v, %v", test, s, problems)
		}
	}
}
