// Command testplugin is a provider that does as the registry's tests tell it,
// well or badly. The tests vary its file by appending a line: see trailer.
package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/core"
)

type options struct {
	Subject string `json:"subject,omitempty"`
	// RefusedBy names a version that does not accept this instance.
	RefusedBy string `json:"refused_by,omitempty"`
	// Configure is how Configure goes wrong: exit, block, freeze or exit-if-shared.
	Configure string `json:"configure,omitempty"`
	// SlowClose has Release block.
	SlowClose bool `json:"slow_close,omitempty"`
	// Fail is a call that fails, Configure or Probe. With Refused it is a refusal of the settings, and otherwise an outage.
	Fail    string `json:"fail,omitempty"`
	Refused bool   `json:"refused,omitempty"`
}

type provider struct {
	core.Instance
	options
}

var version = trailer()

// trailer returns what follows the last "\nversion=" at the end of this program.
func trailer() string {
	file, err := os.Open(os.Args[0])
	if err != nil {
		return ""
	}
	defer file.Close()
	end := make([]byte, 64)
	if info, err := file.Stat(); err == nil {
		_, _ = file.ReadAt(end, info.Size()-int64(len(end)))
	}
	_, after, _ := bytes.Cut(end, []byte("\nversion="))
	return string(after)
}

func main() {
	core.Serve(core.Define(core.Info{Name: "test", Version: version}, build))
}

var instances atomic.Int32

func build(ctx context.Context, inst core.Instance, o options) (*provider, error) {
	if o.RefusedBy == version {
		return nil, core.Problems{{Field: "refused_by", Message: "is this version"}}
	}
	shared := instances.Add(1) > 1
	if o.Configure != "" {
		if _, mended, _ := inst.Storage.Get(ctx, "mended"); mended {
			o.Configure = ""
		}
	}
	switch {
	case version == "crashes-when-configured", o.Configure == "exit", o.Configure == "exit-if-shared" && shared:
		os.Exit(3)
	case o.Configure == "block":
		select {}
	case o.Configure == "freeze":
		_ = exec.Command("/bin/sh", "-c", "kill -STOP $PPID").Run()
		select {}
	}
	p := &provider{inst, o}
	if o.Fail == "Configure" {
		return nil, p.fail(ctx)
	}
	return p, nil
}

// fail leaves a mark under "failed/" for each call.
func (p *provider) fail(ctx context.Context) error {
	_ = p.Storage.Put(ctx, "failed/"+rand.Text(), nil, 0)
	if p.Refused {
		return core.Misconfiguredf("wrong password")
	}
	return core.Unavailablef("no answer")
}

// Authority differs between versions.
func (p *provider) Authority() string { return p.Subject + "@" + version }

// HandleLogout spends each "id" of the form, in a wrapper of the storage if "wrap" is set.
func (p *provider) HandleLogout(ctx context.Context, cb core.Callback) (core.Logout, error) {
	storage := p.Storage
	if cb.Form.Has("wrap") {
		storage = struct{ core.Storage }{storage}
	}
	for _, id := range cb.Form["id"] {
		if err := core.UseOnce(ctx, storage, "message", id, time.Now().Add(time.Hour)); err != nil {
			return core.Logout{}, err
		}
	}
	return core.Logout{Subject: p.Subject}, nil
}

// LoginURL returns the Login that the state's nonce holds, if any.
func (p *provider) LoginURL(_ context.Context, state core.State) (login core.Login, err error) {
	if state.Nonce == "" {
		return core.Login{URL: "https://idp.example/" + version + "?state=" + state.Token}, nil
	}
	return login, json.Unmarshal([]byte(state.Nonce), &login)
}

// HandleCallback does what "do" says, and returns the outcome as the name.
func (p *provider) HandleCallback(ctx context.Context, cb core.Callback, _ core.State) (core.Identity, error) {
	id := core.Identity{Subject: p.Subject, Username: version}
	var err error
	switch arg := cb.Get("arg"); cb.Get("do") {
	case "":
	case "return":
		id = core.Identity{}
		err = json.Unmarshal([]byte(arg), &id)
	case "deny":
		err = core.Deniedf("%s", arg)
	case "deny-subject":
		err = core.DeniedSubjectf(arg, "not a member")
	case "outage-subject":
		err = &core.Error{Kind: core.ErrUnavailable, Cause: errors.New("down"), Subject: arg}
	case "panic":
		panic("on purpose")
	case "huge":
		id.Private = make([]byte, 50<<20)
	case "hang":
		select {}
	case "exit":
		_ = p.Storage.Put(ctx, "received/"+strconv.Itoa(os.Getpid()), nil, 0)
		os.Exit(2)
	case "wait":
		err = p.waitFor(ctx, arg)
	case "put":
		err = p.Storage.Put(ctx, arg, []byte(p.ID), 0)
	case "log":
		p.Logger.Warn(arg, "plugin", "forged")
		fmt.Println("printed", arg)
	case "flood":
		for i := range 20000 {
			p.Logger.Info("flood", "line", i)
		}
	case "grow":
		hoard := bytes.Repeat([]byte{1}, 100<<20)
		time.Sleep(time.Minute)
		id.Private = hoard[:1]
	case "shell":
		var output []byte
		output, err = exec.Command("/bin/sh", "-c", arg).Output()
		id.Groups = strings.Fields(string(output))
	case "environment":
		id.Groups = strings.Fields(strings.Join(os.Environ(), " "))
	default:
		id.Name = "allowed"
		if err := attempt(cb.Get("do"), arg); err != nil {
			id.Name = err.Error()
		}
	}
	return id, err
}

// waitFor says that the call has arrived, and holds it until key is stored.
func (p *provider) waitFor(ctx context.Context, key string) error {
	err := p.Storage.Put(ctx, "waiting", nil, 0)
	for found := false; err == nil && !found; time.Sleep(5 * time.Millisecond) {
		_, found, err = p.Storage.Get(ctx, key)
	}
	return err
}

// Probe fails while the instance's storage holds "down".
func (p *provider) Probe(ctx context.Context) error {
	if version == "crashes-when-probed" {
		os.Exit(3)
	}
	if p.Fail == "Probe" {
		return p.fail(ctx)
	}
	_, down, err := p.Storage.Get(ctx, "down")
	if down {
		return errors.New("the IdP is down")
	}
	return err
}

// Refresh returns the identity under the subject that its private bytes name.
func (p *provider) Refresh(_ context.Context, id core.Identity) (core.Identity, error) {
	if len(id.Private) == 0 {
		return id, errors.ErrUnsupported
	}
	id.Subject = string(id.Private)
	return id, nil
}

// Close leaves a mark that the instance was released.
func (p *provider) Close() error {
	if p.SlowClose {
		select {}
	}
	return p.Storage.Put(context.Background(), "released", nil, 0)
}
