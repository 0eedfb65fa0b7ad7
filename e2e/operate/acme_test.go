package operate

import (
	"crypto/x509"
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/e2e/internal/peer"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

const acmeEnvironment = `
environments:
  prod:
    url: https://login.foyer.test
    apps:
      wiki: {url: "https://wiki.foyer.test", upstream: "builtin:whoami", allow: {signed_in: true}}
      #apps
`

func awaitCertificate(t *testing.T, ca *peer.Pebble, node *rig.Foyer, name string) (served *x509.Certificate) {
	t.Helper()
	rig.Eventually(t, name+" has a certificate", func() bool {
		served = ca.Served(node.Port, name)
		return served != nil
	})
	return served
}

func TestTwoNodesOrderEachCertificateOnce(t *testing.T) {
	for _, challenge := range []string{"tls-alpn", "http"} {
		t.Run(challenge, func(t *testing.T) {
			t.Parallel()
			ca, database := peer.NewPebble(t), rig.NewDatabase(t)
			nodes, plainPorts := []*rig.Foyer{rig.NewFoyer(t), rig.NewFoyer(t)}, []int{rig.FreePort(t), rig.FreePort(t)}
			// The CA validates three times, and so at both nodes. Its other port leads nowhere.
			if challenge == "http" {
				rig.NewRelay(t, ca.HTTPPort, plainPorts...)
			} else {
				rig.NewRelay(t, ca.TLSPort, nodes[0].Port, nodes[1].Port)
			}
			configure := func(environment string) {
				for i, node := range nodes {
					node.Configure(fmt.Sprintf("%stls: {acme: {%s, http_listen: '127.0.0.1:%d'}}%s",
						database.Config(), ca.Keys(), plainPorts[i], environment))
				}
			}
			wantShared := func(name string) {
				t.Helper()
				if !awaitCertificate(t, ca, nodes[0], name).Equal(awaitCertificate(t, ca, nodes[1], name)) {
					t.Errorf("the nodes have different certificates for %s", name)
				}
			}

			configure(acmeEnvironment)
			for _, node := range nodes {
				node.Launch().AwaitOutput(t, "cannot get a certificate")
			}
			ca.Start()
			wantShared("login.foyer.test")
			wantShared("wiki.foyer.test")
			if ca.Served(nodes[0].Port, "new.foyer.test") != nil {
				t.Error("a name that is not configured has a certificate")
			}
			configure(rig.Edit(t, acmeEnvironment, "wiki.", "new."))
			wantShared("new.foyer.test")
			if ca.Served(nodes[0].Port, "wiki.foyer.test") != nil {
				t.Error("a name that was removed has a certificate")
			}
			if ca.Issued() != 3 {
				t.Errorf("%d certificates were issued for 3 names", ca.Issued())
			}

			leaked := ca.Served(nodes[1].Port, "login.foyer.test")
			nodes[0].Run("key", "rotate", "--certificates")
			for _, node := range nodes {
				node.Signal(syscall.SIGHUP) // which spares the wait for the next check
				rig.Eventually(t, "the certificate is replaced", func() bool {
					served := ca.Served(node.Port, "login.foyer.test")
					return served != nil && !served.Equal(leaked)
				})
			}

			ca.Stop(syscall.SIGKILL)
			if said := nodes[0].Run("key", "rotate"); strings.Contains(said, "re-encrypted: 0") {
				t.Errorf("the certificates were not re-encrypted: %s", said)
			}
			nodes[0].Upgrade()
			nodes[1].Stop(syscall.SIGKILL)
			for _, node := range []*rig.Foyer{nodes[0], nodes[1].Launch()} {
				if ca.Served(node.Port, "login.foyer.test") == nil {
					t.Error("with the CA down, a new process does not serve the stored certificate at once")
				}
			}
			dump := database.Dump()
			if !strings.Contains(dump, "login.foyer.test.key") || strings.Contains(dump, fmt.Sprintf("%x", "-----BEGIN")) {
				t.Error("the certificates are not in the database, or are not sealed")
			}
		})
	}
}

func TestAfterInitWithAURLCertificatesAreRenewedAndShown(t *testing.T) {
	t.Parallel()
	const name, home = "login.foyer.test", "https://login.foyer.test"
	ca, f := peer.NewPebble(t), rig.NewFoyer(t)
	initialized := f.Try("", "init", "--url", home)
	password := regexp.MustCompile(`password: (\S+)`).FindStringSubmatch(initialized.Stdout)
	if password == nil || !strings.Contains(initialized.Stderr, "DNS records of "+name) {
		t.Fatalf("%+v", initialized)
	}
	f.Port, ca.Lifetime = ca.TLSPort, 12*time.Second
	ca.Start()
	plain, metrics := fmt.Sprint("127.0.0.1:", ca.HTTPPort), fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	f.WriteFile("foyer.yaml", rig.Edit(t, f.ReadFile("foyer.yaml"),
		`":443"`, "127.0.0.1:$PORT\nmetrics_listen: "+metrics,
		`http_listen: ":80"`, fmt.Sprintf("{%s, http_listen: %q}", ca.Keys(), plain)))
	f.Run("check")
	f.Launch()

	first := awaitCertificate(t, ca, f, name)
	agent := rig.NewAgent(t)
	if moved := agent.Fetch("http://"+plain+"/a%2Fb?c=d", "Host", name).Want(308).Location(); moved != home+"/a%2Fb?c=d" {
		t.Errorf("http leads to %s", moved)
	}
	agent.Fetch("http://"+plain+"/", "Host", "other.foyer.test").Want(404)
	agent.Fetch("http://" + plain + "/_foyer/healthz").Want(200)
	transport := ca.Transport(f.Port)
	transport.TLSClientConfig.InsecureSkipVerify = true // these certificates soon expire, and Served verifies them
	agent.Client.Transport = transport
	agent.SignIn(home+"/", "admin", password[1]).Want(200, "You are signed in")
	agent.Open(home+"/admin").Want(200, "Certificates", "Expires")

	rig.Eventually(t, "the certificate is renewed, and the metric has its expiry", func() bool {
		served := ca.Served(f.Port, name)
		return served != nil && !served.Equal(first) && strings.Contains(rig.NewAgent(t).Fetch("http://"+metrics).Body,
			fmt.Sprintf("foyer_certificate_expiry_timestamp_seconds{host=%q} %g", name, float64(served.NotAfter.Unix())))
	})
	ca.AwaitOutput(t, "is a replacement of")
	if strings.Contains(f.Output(), "Email address") {
		t.Error("an email address was asked for on the terminal")
	}
	f.AwaitMore(t, "cannot get a certificate", func() { ca.Stop(syscall.SIGKILL) })
	agent.Open(home+"/admin").Want(200, "Not renewed", "connection refused")
}

func TestANameWithNoDNSWaitsOnEveryNodeAndHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	const good, bad = "login.foyer.test", "wiki.foyer.test"
	ca, database := peer.NewPebble(t), rig.NewDatabase(t)
	a, b := rig.NewFoyer(t), rig.NewFoyer(t)
	a.Port = ca.TLSPort
	ca.Unresolved.Store(new(bad))
	ca.Start()
	for node, plainPort := range map[*rig.Foyer]int{a: ca.HTTPPort, b: rig.FreePort(t)} {
		node.Configure(fmt.Sprintf("%stls: {acme: {%s, http_listen: '127.0.0.1:%d'}}%s",
			database.Config(), ca.Keys(), plainPort, acmeEnvironment)).Launch()
	}
	nextTry := func(node *rig.Foyer) string {
		t.Helper()
		node.AwaitOutput(t, "retry_at")
		return regexp.MustCompile(`retry_at\W+([\w:-]+)`).FindStringSubmatch(node.Output())[1]
	}
	awaitCertificate(t, ca, b, good)
	announced := nextTry(a)
	onOther := nextTry(b)
	b.Stop(syscall.SIGKILL)
	if restarted := nextTry(b.Launch()); onOther != announced || restarted != announced {
		t.Errorf("the next try is at %s, at %s on the other node, and at %s after its restart", announced, onOther, restarted)
	}
	// Whether the second type of challenge is tried depends on which came first.
	if failed := ca.FailedValidations(); failed < 1 || failed > 2 {
		t.Errorf("%d validations failed, for one order with 2 types of challenge", failed)
	}

	ca.Unresolved.Store(nil)
	b.Signal(syscall.SIGHUP)
	awaitCertificate(t, ca, a, bad)
}

// The CA refuses to let a new account name the old one's certificate as replaced.
func TestACertificateIsRenewedAfterAChangeOfEmail(t *testing.T) {
	t.Parallel()
	const name = "login.foyer.test"
	ca, f := peer.NewPebble(t), rig.NewFoyer(t)
	f.Port, ca.Lifetime = ca.TLSPort, 12*time.Second
	ca.Start()
	launch := func(email string) {
		f.Configure(fmt.Sprintf("tls: {acme: {%s, email: %s}}\nenvironments: {prod: {url: 'https://%s'}}", ca.Keys(), email, name)).Launch()
	}
	launch("first@example.com")
	first := awaitCertificate(t, ca, f, name)
	f.Stop(syscall.SIGTERM)
	launch("second@example.com")
	rig.Eventually(t, "the certificate is renewed", func() bool {
		served := ca.Served(f.Port, name)
		return served != nil && !served.Equal(first)
	})
}
