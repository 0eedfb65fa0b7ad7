package e2e

import (
	"crypto/rand"
	"net/http"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/peer"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

const emailConfig = `
limits: {logins_per_minute: 0}
environments:
  prod:
    url: http://login.localhost:$PORT
    providers:
      mail:
        plugin: email
        config: {$SMTP, from: login@example.com, domains: [example.com]}
    apps:
      whoami: {url: "http://whoami.localhost:$PORT", upstream: "builtin:whoami", allow: {signed_in: true}}
`

func prepareEmail(t *testing.T, exim *peer.Exim, password, options string) *rig.Foyer {
	f := rig.NewFoyer(t)
	f.WriteFile("password", password+"\n")
	options = strings.NewReplacer(
		"$SERVER", exim.Address, "$TLS_SERVER", exim.TLSAddress,
		"$CA", `smtp_ca: "${file:`+exim.CA+`}"`, "$PASSWORD", `smtp_password: "${file:password}"`,
	).Replace(options)
	return f.Configure(rig.Edit(t, emailConfig, "$SMTP", options))
}

func askForCode(t *testing.T, f *rig.Foyer, address string) (*rig.Agent, rig.Reply) {
	browser := rig.NewAgent(t)
	return browser, browser.Submit(browser.Open(f.URL("whoami", "/")), "/callback/mail", "email", address)
}

// signInByEmail returns Exim's record of the message.
func signInByEmail(t *testing.T, f *rig.Foyer, exim *peer.Exim, address string) string {
	t.Helper()
	browser, page := askForCode(t, f, address)
	logLine, body := exim.Await(t, address)
	code := regexp.MustCompile(` \d{8}\b`).FindString(body)
	browser.Submit(page, "/callback/mail", "code", code).Want(http.StatusOK, "mail:"+address)
	return logLine
}

func TestACodeArrivesThroughEachKindOfMailServer(t *testing.T) {
	const account = `smtp_url: "smtp://foyer@$SERVER", $PASSWORD`
	const overTLS, withoutTLS = account + ", $CA", account + ", smtp_tls: false"
	for _, test := range []struct {
		name          string
		server        peer.EximOptions
		options, want string
	}{
		{"broken CRAM-MD5", peer.EximOptions{Mechanisms: "CRAM-MD5 LOGIN PLAIN", NoCRAMSecret: true, Password: "wxyz wxyz wxyz wxyz"},
			overTLS, "P=esmtpsa .*A=plain"},
		{"LOGIN beside CRAM-MD5", peer.EximOptions{Mechanisms: "CRAM-MD5 LOGIN", Password: "up^down"}, overTLS, "P=esmtpsa .*A=login"},
		{"only CRAM-MD5", peer.EximOptions{Mechanisms: "CRAM-MD5", Password: "p"}, overTLS, "P=esmtpsa .*A=cram"},
		{"a chosen mechanism", peer.EximOptions{Mechanisms: "LOGIN PLAIN", Password: "p"}, overTLS + ", smtp_auth: login", "A=login"},
		{"only LOGIN, no TLS", peer.EximOptions{Mechanisms: "LOGIN", NoTLS: true, Password: "up^down"}, withoutTLS, "P=esmtpa .*A=login"},
		{"an open relay", peer.EximOptions{NoTLS: true}, `smtp_url: "smtp://$SERVER", smtp_tls: false`, "P=esmtp "},
		{"smtps, with the password in the URL", peer.EximOptions{Mechanisms: "PLAIN", Password: "a/b"},
			`smtp_url: "smtps://foyer:a%2Fb@$TLS_SERVER", $CA`, "P=esmtpsa .*A=plain"},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			exim := peer.NewExim(t, test.server)
			f := prepareEmail(t, exim, test.server.Password, test.options).Start()
			if got := signInByEmail(t, f, exim, "zoe@example.com"); !regexp.MustCompile(test.want).MatchString(got) {
				t.Errorf("Exim logged %q, want %q", got, test.want)
			}
		})
	}
}

func TestAPasswordIsNotSentWhereTLSIsMissingOrUntrusted(t *testing.T) {
	t.Parallel()
	for want, noTLS := range map[string]bool{"does not offer STARTTLS": true, "certificate": false} {
		exim := peer.NewExim(t, peer.EximOptions{Mechanisms: "PLAIN", Password: "p", NoTLS: noTLS})
		f := prepareEmail(t, exim, "p", `smtp_url: "smtp://foyer@$SERVER", $PASSWORD, smtp_tls: true`)
		if result := f.Try("", "check", "--online"); !strings.Contains(result.Stdout+result.Stderr, want) {
			t.Errorf("got %+v, want %q", result, want)
		}
	}
}

func TestAGreylistedCodeStillArrives(t *testing.T) {
	t.Parallel()
	exim := peer.NewExim(t, peer.EximOptions{})
	signInByEmail(t, prepareEmail(t, exim, "", `smtp_url: "smtp://$SERVER"`).Start(), exim, "greylisted@example.com")
	if !strings.Contains(exim.Log(), "temporarily rejected") {
		t.Errorf("the first try was not deferred:\n%s", exim.Log())
	}
}

func TestARefusedMailPasswordIsSentAgainOnlyByCheckOrAfterAnEdit(t *testing.T) {
	t.Parallel()
	exim := peer.NewExim(t, peer.EximOptions{Mechanisms: "PLAIN", Password: "right"})
	wantRefusals := func(want int) {
		t.Helper()
		if got := strings.Count(exim.Log(), "authenticator failed"); got != want {
			t.Errorf("%d refusals, want %d:\n%s", got, want, exim.Log())
		}
	}
	f := prepareEmail(t, exim, "hunter2", `smtp_url: "smtp://foyer@$SERVER", $PASSWORD, $CA`).Start()
	f.Stop(syscall.SIGTERM)
	f.Start()
	for range 6 {
		f.AwaitMore(t, "a code was not sent", func() { askForCode(t, f, rand.Text()+"@example.com") })
	}
	wantRefusals(1)

	result := f.Try("", "check", "--online")
	output := result.Stdout + result.Stderr + f.Output()
	if !strings.Contains(output, "was refused (535") || strings.Contains(output, "hunter2") {
		t.Errorf("got %s", output)
	}
	wantRefusals(2)

	f.AwaitReload(func() { f.WriteFile("password", "right\n") })
	signInByEmail(t, f, exim, "zoe@example.com")
}
