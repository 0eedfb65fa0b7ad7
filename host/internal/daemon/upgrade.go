package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// The exchange between two processes is spoken across releases, so it may only gain fields. The new process finds
// successorVariable set, a Unix socket at controlDescriptor, and the listening sockets after that. It reads a
// handover, and writes an outcome.
const (
	successorVariable = "_FOYER_SUCCESSOR"
	controlDescriptor = 3

	upgradeTimeout = time.Minute
	// How long a failed process has to end by itself, and again after SIGTERM.
	exitTimeout = 3 * time.Second
)

type handover struct {
	Sockets   []socket `json:"sockets"`
	Providers []string `json:"providers"`
}

type outcome struct {
	Ready bool   `json:"ready"`
	Error string `json:"error,omitempty"`
}

func (p *Process) inherit() (err error) {
	if os.Getenv(successorVariable) == "" {
		return nil
	}
	_ = os.Unsetenv(successorVariable)
	control := os.NewFile(controlDescriptor, "control")
	defer control.Close()
	if p.predecessor, err = net.FileConn(control); err != nil {
		return err
	}
	_ = p.predecessor.SetDeadline(time.Now().Add(upgradeTimeout))
	var given handover
	if err := json.NewDecoder(p.predecessor).Decode(&given); err != nil {
		return err
	}
	p.sockets, p.Providers = given.Sockets, given.Providers
	for i := 0; err == nil && i < len(p.sockets); i++ {
		p.sockets[i].listener, err = adopt(os.NewFile(uintptr(controlDescriptor+1+i), p.sockets[i].Key))
	}
	return err
}

func (p *Process) answer(result outcome) error {
	conn := p.predecessor
	p.predecessor = nil
	return errors.Join(json.NewEncoder(conn).Encode(result), conn.Close())
}

// Upgrade starts the binary that is on disk with this process's arguments and sockets, and returns its id once
// it serves. providers are those that it must be able to run. After an error the new process has ended.
func (p *Process) Upgrade(ctx context.Context, providers []string) (pid int, err error) {
	if os.Getpid() == 1 {
		return 0, errors.New("this is process 1, so the container would stop when it exits; replace the container instead")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, upgradeTimeout, fmt.Errorf("the new process was not ready within %s", upgradeTimeout))
	defer cancel()
	cmd := &exec.Cmd{
		Path: p.program, Args: append([]string{p.program}, os.Args[1:]...), Env: append(os.Environ(), successorVariable+"=1"),
		Stdout: os.Stdout, Stderr: os.Stderr,
	}
	control, err := startWithSockets(cmd, p.sockets)
	if err != nil {
		return 0, err
	}
	defer control.Close()
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
		// A child of its own may hold the socket open. What it wrote can still be read.
		_ = control.SetDeadline(time.Now().Add(time.Second))
	}()
	defer context.AfterFunc(ctx, func() { _ = control.Close() })()

	var result outcome
	_ = json.NewEncoder(control).Encode(handover{Sockets: p.sockets, Providers: providers}) // a failure shows in the answer
	_ = json.NewDecoder(control).Decode(&result)
	if err = context.Cause(ctx); err == nil && result.Ready {
		// By default systemd hears only the main process, so that is the one to name the next.
		if err = notify(fmt.Sprintf("MAINPID=%d\nREADY=1", cmd.Process.Pid)); err == nil {
			return cmd.Process.Pid, nil
		}
	}
	end(cmd.Process, exited, err != nil)
	switch {
	case err != nil:
	case result.Error != "":
		err = errors.New(result.Error)
	default:
		err = fmt.Errorf("the new process exited before it was ready (%s)", cmd.ProcessState)
	}
	return 0, fmt.Errorf("%s: %w", p.program, err)
}

// end returns once a process has ended. Unless atOnce is set, it first gives it time to end by itself.
func end(process *os.Process, exited <-chan struct{}, atOnce bool) {
	delay := exitTimeout
	if atOnce {
		delay = 0
	}
	defer time.AfterFunc(delay, func() { _ = process.Signal(syscall.SIGTERM) }).Stop()
	defer time.AfterFunc(delay+exitTimeout, func() { _ = process.Kill() }).Stop()
	<-exited
}
