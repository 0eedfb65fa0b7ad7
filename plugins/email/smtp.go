package email

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/wneessen/go-mail/smtp"

	"github.com/foyer-auth/foyer/core"
)

const (
	// sendTimeout limits one connection.
	sendTimeout = time.Minute
	quitTimeout = 2 * time.Second
)

// errUnconfirmed means that the server got the whole message and gave no answer, so it may deliver it.
var errUnconfirmed = errors.New("no answer to the message")

// server is how to reach the mail server.
type server struct {
	host, address string
	helo          string
	// tls is nil where none is used.
	tls      *tls.Config
	startTLS bool
	// account is nil for a server that needs none.
	account *account
}

func newServer(inst core.Instance, c config, site string, problems *core.Problems) server {
	// The parser's error would quote the password.
	u, err := url.Parse(strings.TrimSpace(string(c.SMTPURL)))
	if err != nil || u.Scheme != "smtp" && u.Scheme != "smtps" || u.Hostname() == "" || len(u.Path) > 1 || u.RawQuery+u.Fragment != "" {
		problems.Add("smtp_url", "must be smtp://USER@HOST:PORT or smtps://USER@HOST:PORT; put the password in smtp_password")
		return server{}
	}
	host, port := u.Hostname(), cmp.Or(u.Port(), map[string]string{"smtp": "587", "smtps": "465"}[u.Scheme])
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		problems.Add("smtp_url", "the port must be from 1 to 65535")
	}
	s := server{host: host, address: net.JoinHostPort(host, port), helo: heloName(site)}

	loopback := host == "localhost" || net.ParseIP(host).IsLoopback()
	useTLS := u.Scheme == "smtps" || c.SMTPCA != "" || !loopback
	if c.SMTPTLS != nil {
		useTLS = *c.SMTPTLS
	}
	switch {
	case useTLS:
		s.tls, s.startTLS = &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}, u.Scheme == "smtp"
		if c.SMTPCA != "" {
			s.tls.RootCAs, err = core.ParseCA(c.SMTPCA)
			problems.Check("smtp_ca", err)
		}
	case u.Scheme == "smtps":
		problems.Add("smtp_tls", "is false, but smtps:// always uses TLS; write smtp://")
	case c.SMTPCA != "":
		problems.Add("smtp_ca", "would not be used, as smtp_tls is false")
	}
	s.account = newAccount(inst, c, u.User, useTLS || loopback, problems)
	return s
}

// heloName writes an IP address as RFC 5321, section 4.1.3, demands. Strict servers refuse a bare one.
func heloName(site string) string {
	switch ip, err := netip.ParseAddr(site); {
	case err != nil:
		return site
	case ip.Is4():
		return "[" + site + "]"
	}
	return "[IPv6:" + site + "]"
}

// send delivers a message over a new connection.
func (s server) send(ctx context.Context, m message) error {
	return s.withClient(ctx, func(client *smtp.Client) error {
		if err := client.Mail(m.from); err != nil {
			return fmt.Errorf("MAIL FROM: %w", err)
		}
		if err := client.Rcpt(m.to); err != nil {
			return fmt.Errorf("RCPT TO: %w", err)
		}
		body, err := client.Data()
		if err != nil {
			return fmt.Errorf("DATA: %w", err)
		}
		if _, err := body.Write(m.data); err != nil {
			return fmt.Errorf("DATA: %w", err)
		}
		err = body.Close()
		if err != nil && replyCode(err) < 400 {
			return fmt.Errorf("%w: %w", errUnconfirmed, err)
		}
		return err
	})
}

// withClient connects, signs in and runs work. It does without go-mail's own client, which leaves a
// connection open after a failed sign-in, and reports a delivered message as failed if QUIT fails.
func (s server) withClient(ctx context.Context, work func(*smtp.Client) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = fmt.Errorf("%w: %w", ctx.Err(), err)
		}
		if err != nil {
			err = fmt.Errorf("the mail server %s: %w", s.address, err)
		}
	}()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", s.address)
	if err != nil {
		return err
	}
	// The client takes no context, but each of its calls returns when the socket closes.
	context.AfterFunc(ctx, func() { _ = socket.Close() })

	client, err := s.greet(socket)
	if err != nil {
		return err
	}
	if s.account != nil {
		if err := s.account.signIn(ctx, client, s.host); err != nil {
			return err
		}
	}
	err = work(client)
	_ = socket.SetDeadline(time.Now().Add(quitTimeout))
	_ = client.Quit() // the outcome is settled
	return err
}

func (s server) greet(conn net.Conn) (*smtp.Client, error) {
	if s.tls != nil && !s.startTLS {
		conn = tls.Client(conn, s.tls)
	}
	client, err := smtp.NewClient(conn, s.host)
	if err != nil {
		return nil, err
	}
	// Addresses are ASCII, and a message marked SMTPUTF8 can bounce at a later server that lacks it.
	client.SkipSMTPUTF8(true)
	if err := client.Hello(s.helo); err != nil || !s.startTLS {
		return client, err
	}
	if offered, _ := client.Extension("STARTTLS"); !offered {
		return nil, errors.New("it does not offer STARTTLS; for a relay on a network that you trust, set smtp_tls: false")
	}
	return client, client.StartTLS(s.tls)
}

// replyCode returns the code of the server's reply that caused err, or 0.
func replyCode(err error) int {
	if reply, ok := errors.AsType[*textproto.Error](err); ok {
		return reply.Code
	}
	return 0
}
