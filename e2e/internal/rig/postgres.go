package rig

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// Secret is a master secret for tests that need to name one.
const Secret = "a-master-secret-for-tests-0123456789"

// Database is one database of a PostgreSQL server.
type Database struct {
	URL string

	t   testing.TB
	bin string
}

// Config is the keys that put a Foyer on the database.
func (d *Database) Config() string { return fmt.Sprintf("database: %s\nsecret: %s\n", d.URL, Secret) }

// Psql prepares a client that reads statements from its input.
func (d *Database) Psql() *exec.Cmd {
	return exec.Command(filepath.Join(d.bin, "psql"), "-XAtq", "--set=ON_ERROR_STOP=1", d.URL)
}

// SQL runs statements, and returns their trimmed output.
func (d *Database) SQL(statements string) string {
	d.t.Helper()
	cmd := d.Psql()
	cmd.Stdin = strings.NewReader(statements)
	return Output(d.t, cmd)
}

// Dump runs pg_dump.
func (d *Database) Dump(flags ...string) string {
	d.t.Helper()
	return Output(d.t, exec.Command(filepath.Join(d.bin, "pg_dump"), append(flags, d.URL)...))
}

// Output runs a command that must succeed, and returns its trimmed output.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v: %s", cmd.Path, err, &stderr)
	}
	return strings.TrimSpace(string(output))
}

// Postgres is a server of a test's own, which it may stop and pause.
type Postgres struct {
	Database
	Port int

	dir    string
	cmd    *exec.Cmd
	paused []int
	// primary is set for a standby.
	primary *Postgres
}

var postgresScript = filepath.Join(Root, "tools", "test-postgres.sh")

// NewPostgres starts a server that lasts as long as the test.
func NewPostgres(t testing.TB) *Postgres {
	t.Helper()
	p := preparePostgres(t)
	t.Cleanup(p.remove)
	p.Start()
	return p
}

// NewStandby starts a streaming standby of the server.
func (p *Postgres) NewStandby() *Postgres {
	p.t.Helper()
	standby := preparePostgres(p.t)
	standby.primary = p
	p.t.Cleanup(standby.remove)
	standby.Start()
	return standby
}

// At returns the database as reached at other ports, which a client tries in order.
func (d *Database) At(ports ...int) *Database {
	address, err := url.Parse(d.URL)
	Must(d.t, err)
	var hosts []string
	for _, port := range ports {
		hosts = append(hosts, fmt.Sprint("127.0.0.1:", port))
	}
	return &Database{URL: strings.Replace(d.URL, address.Host, strings.Join(hosts, ","), 1), t: d.t, bin: d.bin}
}

var shared struct {
	sync.Mutex
	server *Postgres
	users  int
}

// NewDatabase makes an empty database, on a server that overlapping tests share.
func NewDatabase(t testing.TB) *Database {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if shared.users == 0 {
		shared.server = preparePostgres(t)
	}
	shared.users++
	t.Cleanup(func() {
		shared.Lock()
		defer shared.Unlock()
		if shared.users--; shared.users == 0 {
			shared.server.remove()
		}
	})
	server, name := shared.server, "test_"+strings.ToLower(rand.Text())
	server.t = t
	server.Start()
	server.SQL("CREATE DATABASE " + name)
	return &Database{URL: strings.Replace(server.URL, "/postgres?", "/"+name+"?", 1), t: t, bin: server.bin}
}

func preparePostgres(t testing.TB) *Postgres {
	t.Helper()
	bin, err := exec.Command(postgresScript, "--find").Output()
	if err != nil {
		Missing(t, "postgresql")
	}
	dir, err := os.MkdirTemp("", "foyer-postgres-") //nolint:usetesting // The server's user cannot enter t.TempDir.
	Must(t, err)
	port := FreePort(t)
	address := fmt.Sprintf("postgres://foyer@127.0.0.1:%d/postgres?sslmode=disable", port)
	return &Postgres{Database: Database{URL: address, t: t, bin: strings.TrimSpace(string(bin))}, Port: port, dir: dir}
}

// Start runs the server, unless it is running, and waits until it takes queries.
func (p *Postgres) Start() {
	p.t.Helper()
	if p.cmd != nil {
		return
	}
	log, err := os.Create(filepath.Join(p.dir, "log"))
	Must(p.t, err)
	defer log.Close()
	cmd := exec.Command(postgresScript, p.dir, strconv.Itoa(p.Port))
	if p.primary != nil {
		cmd.Args = append(cmd.Args, strconv.Itoa(p.primary.Port))
	}
	cmd.Stdout, cmd.Stderr = log, log
	Must(p.t, cmd.Start())
	p.cmd = cmd
	Eventually(p.t, "PostgreSQL takes queries", func() bool {
		if !Running(cmd.Process.Pid) {
			output, _ := os.ReadFile(log.Name())
			p.t.Fatalf("PostgreSQL ended:\n%s", output)
		}
		return exec.Command(filepath.Join(p.bin, "pg_isready"), "--dbname", p.URL).Run() == nil
	})
}

// Stop shuts the server down in good order.
func (p *Postgres) Stop() { p.end(syscall.SIGINT) }

// Crash ends the server with no checkpoint, so that it must recover from its log.
func (p *Postgres) Crash() { p.end(syscall.SIGQUIT) }

func (p *Postgres) end(signal syscall.Signal) {
	if p.cmd == nil {
		return
	}
	p.Resume()
	_ = p.cmd.Process.Signal(signal)
	_ = p.cmd.Wait()
	p.cmd = nil
}

// Pause freezes the server. Its connections stay open, and get no answer.
func (p *Postgres) Pause() {
	// The parent first, so that it forks no more.
	p.freeze(p.cmd.Process.Pid)
	for _, pid := range Children(p.cmd.Process.Pid) {
		p.freeze(pid)
	}
}

func (p *Postgres) freeze(pid int) {
	_ = syscall.Kill(pid, syscall.SIGSTOP)
	p.paused = append(p.paused, pid)
}

// Resume undoes Pause.
func (p *Postgres) Resume() {
	for _, pid := range p.paused {
		_ = syscall.Kill(pid, syscall.SIGCONT)
	}
	p.paused = nil
}

func (p *Postgres) remove() {
	p.Crash()
	_ = os.RemoveAll(p.dir)
}
