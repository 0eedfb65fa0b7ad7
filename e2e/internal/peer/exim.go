package peer

import (
	"bytes"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

//go:embed exim.conf
var eximConfig string

// EximOptions says what an [Exim] offers.
type EximOptions struct {
	// Mechanisms names those of AUTH, with spaces between. With none, anyone may send.
	Mechanisms string
	// Password is that of the user foyer.
	Password string
	// NoCRAMSecret has CRAM-MD5 fail, as on a server that keeps only hashes of passwords.
	NoCRAMSecret bool
	NoTLS        bool
}

// Exim is a real mail server that queues messages and delivers none.
// It answers 451 to the first try for each address that starts with "greylisted".
type Exim struct {
	// Address takes STARTTLS, and TLSAddress is TLS from the start. CA is the file of the certificate.
	Address, TLSAddress, CA string
	dir                     string
}

// NewExim starts the server.
func NewExim(t testing.TB, options EximOptions) *Exim {
	t.Helper()
	program := rig.Need(t, "exim4")
	certFile, keyFile := Certificate(t)
	port, tlsPort := rig.FreePort(t), rig.FreePort(t)
	e := &Exim{Address: fmt.Sprint("127.0.0.1:", port), TLSAddress: fmt.Sprint("127.0.0.1:", tlsPort), CA: certFile, dir: t.TempDir()}
	tlsHosts, cramSecret := "*", options.Password
	if options.NoTLS {
		tlsHosts = ""
	}
	if options.NoCRAMSecret {
		cramSecret = "unknown"
	}
	config := strings.NewReplacer(
		"@DIR@", e.dir, "@UID@", fmt.Sprint(os.Getuid()), "@GID@", fmt.Sprint(os.Getgid()),
		"@PORT@", fmt.Sprint(port), "@TLS_PORT@", fmt.Sprint(tlsPort), "@TLS_HOSTS@", tlsHosts, "@CERT@", certFile, "@KEY@", keyFile,
		"@MECHANISMS@", options.Mechanisms, "@CRAM_SECRET@", cramSecret,
		"@PASSWORD@", options.Password,
	).Replace(eximConfig)
	path := filepath.Join(e.dir, "exim.conf")
	rig.Must(t, os.WriteFile(path, []byte(config), 0o600))
	rig.Spawn(t, exec.Command(program, "-C", path, "-bdf")).AwaitPort(t, port)
	return e
}

// Log returns a line for each message, which has " <= ", and for each refusal.
func (e *Exim) Log() string {
	log, _ := os.ReadFile(filepath.Join(e.dir, "mainlog")) // missing until there is a line
	return string(log)
}

// Await waits for a message to an address, and returns its line of the log and its body.
func (e *Exim) Await(t testing.TB, to string) (logLine, body string) {
	t.Helper()
	arrival := regexp.MustCompile(`(\S+) <= .* for ` + regexp.QuoteMeta(to))
	rig.Eventually(t, "Exim has a message for "+to, func() bool { return arrival.MatchString(e.Log()) })
	match := arrival.FindStringSubmatch(e.Log())
	data, err := os.ReadFile(filepath.Join(e.dir, "input", match[1]+"-D"))
	rig.Must(t, err)
	_, afterID, _ := bytes.Cut(data, []byte("\n"))
	return match[0], string(afterID)
}
