package rig

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const pgBouncerConfig = `
[databases]
* = host=127.0.0.1 port=%s user=foyer
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = %s
default_pool_size = %d
server_round_robin = 1
log_connections = 0
log_disconnections = 0
`

// Pooled returns the database as reached through a new PgBouncer, whose mode is
// session or transaction, and which shares size sessions among its clients.
func (d *Database) Pooled(t testing.TB, mode string, size int) (*Database, *Process) {
	t.Helper()
	address, err := url.Parse(d.URL)
	Must(t, err)
	port, path := FreePort(t), filepath.Join(t.TempDir(), "pgbouncer.ini")
	Must(t, os.WriteFile(path, fmt.Appendf(nil, pgBouncerConfig, address.Port(), port, mode, size), 0o600))
	cmd := exec.Command(Need(t, "pgbouncer"), path)
	if os.Getuid() == 0 {
		cmd.Args = append(cmd.Args, "--user=nobody") // it refuses to run as root
	}
	pooler := Spawn(t, cmd)
	pooler.AwaitPort(t, port)
	return d.At(port), pooler
}
