// Package nodetest runs whole nodes inside a test: on a real database, with a
// clock that the test moves, providers that it scripts, and no background work
// except when it asks.
package nodetest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/account"
	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/node"
	"github.com/foyer-auth/foyer/host/internal/postgrestest"
	"github.com/foyer-auth/foyer/host/internal/store"
	"github.com/foyer-auth/foyer/host/internal/users"
)

// The URLs in [Config].
const (
	Base = "http://login.localhost"
	API  = Base + "/api/v1"
	Wiki = "http://wiki.localhost"
)

// Config is what a node starts from. Its comments mark places for a test to add keys.
const Config = `
limits: {logins_per_minute: 0}
trusted_proxies: [10.0.0.1]
#top
environments:
  prod:
    url: http://login.localhost
    #env
    roles:
      admin: {permissions: ["*"], members: {groups: ["corp:admins", "staff:admins"]}}
    providers:
      corp:
        plugin: redirect
        config: {authority: corp-1}
        #corp
      home:
        plugin: redirect
        config: {authority: home-1}
        #home
      staff:
        plugin: password
        config: {authority: staff-1}
        #staff
    apps:
      wiki:
        url: http://wiki.localhost
        upstream: builtin:whoami
        allow: {signed_in: true}
        #wiki
      #apps
  #envs
`

// T is the part of testing.TB that rapid.T has too.
type T interface {
	postgrestest.T
	Cleanup(func())
	Context() context.Context
}

// Site is what a test's nodes share: a configuration file, a database, a clock and the IdPs.
type Site struct {
	T    T
	Path string

	// config is the file's text, without the keys that name the database.
	config string
	// schema is empty on SQLite.
	schema string

	now  atomic.Int64
	idps sync.Map
	// resumed is closed by ResumePlugins.
	resumed   chan struct{}
	instances atomic.Int32
}

// Node is one server of a site. Its methods and clients act on the environment prod, or the one given to [Node.In].
type Node struct {
	*node.Server
	*Site
	*process
	// Base is the environment's URL.
	Base string

	env string
}

// process is what a node has once, for all its environments.
type process struct {
	intercept atomic.Pointer[store.Interceptor]
	mu        sync.Mutex
	pending   []func(context.Context)
	log       bytes.Buffer
}

// New starts a node on [Config], after replacing each old text with the new one that follows it.
// Its database is the one that FOYER_TEST_DATABASE names, or else SQLite.
func New(t T, oldAndNew ...string) *Node {
	t.Helper()
	return NewOn(t, Database(cmp.Or(os.Getenv("FOYER_TEST_DATABASE"), string(SQLite))), oldAndNew...)
}

// NewOn is [New] on a given database.
func NewOn(t T, database Database, oldAndNew ...string) *Node {
	t.Helper()
	dir, err := os.MkdirTemp(tempRoot(), "nodetest-")
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s := &Site{T: t, Path: filepath.Join(dir, "foyer.yaml"), resumed: make(chan struct{})}
	if database == Postgres {
		s.schema = "site_" + strings.ToLower(rand.Text())
	} else if database != SQLite {
		t.Fatalf("unknown database %q; use %s or %s", database, SQLite, Postgres)
	}
	s.now.Store(time.Now().UnixMilli())
	s.Write(Config)
	s.Edit(oldAndNew...)
	return s.Start()
}

// Must ends the test if err is not nil.
func Must(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Start starts another node.
func (s *Site) Start() *Node {
	s.T.Helper()
	n := &Node{Site: s, process: &process{}, Base: Base, env: "prod"}
	source := config.Source{Path: s.Path}
	cfg, err := config.Load(source)
	Must(s.T, err)
	logger := slog.New(slog.NewTextHandler(logWriter{n}, &slog.HandlerOptions{Level: slog.LevelDebug}))
	n.Server, err = node.New(s.T.Context(), source, cfg, logger, node.Seams{
		Now: s.Now, Database: n.runQuery, Plugins: plugins{s}, Spawn: n.postpone,
	})
	Must(s.T, err)
	// A finished subtest keeps its cleanups until its parent ends, so this one lets go of the server.
	server := n.Server
	s.T.Cleanup(func() {
		_ = server.Close()
		server = nil
	})
	return n
}

// Restart closes the node, and returns a new one.
func (n *Node) Restart() *Node {
	n.T.Helper()
	Must(n.T, n.Close())
	return n.Start()
}

// Write replaces the configuration file. No node reloads it by itself.
func (s *Site) Write(text string) {
	s.T.Helper()
	s.config = text
	Must(s.T, os.WriteFile(s.Path, []byte(text+s.databaseKeys()), 0o600))
}

// Edit replaces each old text in the configuration file with the new one that follows it.
func (s *Site) Edit(oldAndNew ...string) {
	s.T.Helper()
	text := s.config
	for i := 0; i < len(oldAndNew); i += 2 {
		if !strings.Contains(text, oldAndNew[i]) {
			s.T.Fatalf("the configuration has no %q", oldAndNew[i])
		}
		text = strings.Replace(text, oldAndNew[i], oldAndNew[i+1], 1)
	}
	s.Write(text)
}

// Reconfigure is Edit, followed by a reload that must succeed.
func (n *Node) Reconfigure(oldAndNew ...string) {
	n.T.Helper()
	n.Edit(oldAndNew...)
	Must(n.T, n.Reload())
}

// Now is the site's time, which moves only when the test moves it.
func (s *Site) Now() time.Time { return time.UnixMilli(s.now.Load()) }

// MoveClock moves the time, forwards or back, as if no node had run meanwhile.
func (s *Site) MoveClock(by time.Duration) { s.now.Add(by.Milliseconds()) }

// Wait lets time pass while the node keeps in touch with the database.
func (n *Node) Wait(d time.Duration) {
	n.MoveClock(d)
	n.Sync()
}

// Sync writes the last uses, and reads other nodes' changes.
func (n *Node) Sync() {
	n.Credentials.FlushUses(n.T.Context())
	n.Credentials.Poll(n.T.Context())
}

// Settle runs the background work that is waiting, such as rechecks, to its end.
func (n *Node) Settle() {
	for {
		n.mu.Lock()
		pending := n.pending
		n.pending = nil
		n.mu.Unlock()
		if len(pending) == 0 {
			return
		}
		for _, work := range pending {
			work(n.T.Context())
		}
	}
}

func (n *Node) postpone(work func(context.Context)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pending = append(n.pending, work)
}

// In returns the same node, acting on another environment.
func (n *Node) In(env string) *Node {
	moved := *n
	moved.env = env
	moved.Base = moved.Env().Base
	return &moved
}

// Env is the node's environment, as it is now.
func (n *Node) Env() *live.Env { return n.Live.Current().Envs[n.env] }

// Operator acts on the accounts, as the commands do.
func (n *Node) Operator() users.Manager {
	return users.Manager{Manager: account.Manager{Store: n.Store, Env: n.Env(), Actor: audit.Actor{Name: "cli"}}}
}

// ServiceToken has the operator make a service token with every scope.
func (n *Node) ServiceToken(identity string) *Client {
	n.T.Helper()
	request := credential.TokenRequest{Name: "test", Scopes: []string{"*"}, ExpiresIn: "never", Service: true}
	made, err := n.Operator().CreateToken(n.T.Context(), identity, request, nil)
	Must(n.T, err)
	return n.Program(made.Secret)
}

// Actions lists the actions in the audit log, oldest first.
func (n *Node) Actions() []string {
	n.T.Helper()
	events, err := n.Store.Read(n.T.Context(), n.env).EventsAfter(0, 10_000)
	Must(n.T, err)
	actions := make([]string, len(events))
	for i, event := range events {
		actions[i] = event.Action
	}
	return actions
}

// Log is all that the node has logged.
func (n *Node) Log() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.String()
}

type logWriter struct{ node *Node }

func (w logWriter) Write(line []byte) (int, error) {
	w.node.mu.Lock()
	defer w.node.mu.Unlock()
	return w.node.log.Write(line)
}
