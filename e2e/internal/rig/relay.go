package rig

import (
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"
)

// Relay passes each connection at a port of loopback to the next of its targets.
type Relay struct {
	Port int

	targets atomic.Pointer[[]int]
	count   atomic.Int64
}

// NewRelay listens until the test ends.
func NewRelay(t testing.TB, port int, targets ...int) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &Relay{Port: port}
	r.Switch(targets...)
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			go r.pass(t, in)
		}
	}()
	return r
}

// Switch leaves the open connections as they are, as a change in DNS does.
func (r *Relay) Switch(targets ...int) { r.targets.Store(&targets) }

func (r *Relay) pass(t testing.TB, in net.Conn) {
	defer in.Close()
	targets := *r.targets.Load()
	out, err := Dial(t.Context(), "tcp", fmt.Sprint("127.0.0.1:", targets[int(r.count.Add(1))%len(targets)]))
	if err != nil {
		return
	}
	go func() {
		defer out.Close()
		_, _ = io.Copy(out, in)
	}()
	_, _ = io.Copy(in, out)
}
