//go:build linux

package registry

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
)

func TestInstancesShareOneProcessAndNothingElse(t *testing.T) {
	var calls atomic.Int32
	r, ann := serving(t, Options{OnCall: func(string, string, time.Duration, error) { calls.Add(1) }})
	bob := r.open(`{"subject": "bob"}`)
	for subject, p := range map[string]*Provider{"ann": ann, "bob": bob} {
		id, err := ask(p, "put", "key-"+subject)
		r.must(err)
		if stored := keys(p, "key-"); id.Subject != subject || !slices.Equal(stored, []string{"key-" + subject}) {
			t.Errorf("%s signed in as %q and stored %v", subject, id.Subject, stored)
		}
	}
	if len(r.Plugins()) != 1 || calls.Load() != 2 {
		t.Errorf("%d plugins, %d calls reported", len(r.Plugins()), calls.Load())
	}
}

func TestClosingReleasesAndTheLastStopsTheProcess(t *testing.T) {
	r, first := serving(t, Options{})
	second := r.open(`{"subject": "bob"}`)
	pid := r.status().PID

	finished := make(chan error)
	go func() {
		_, err := ask(first, "wait", "go")
		finished <- err
	}()
	r.eventually("the call arrives", func() bool { return len(keys(first, "waiting")) == 1 })
	go first.Close()
	r.eventually("new calls are refused", func() bool {
		_, err := ask(first, "", "")
		return errors.Is(err, core.ErrUnavailable)
	})
	r.must(first.spec.Instance.Storage.Put(t.Context(), "go", nil, 0))
	r.must(<-finished)
	first.Close()
	if len(keys(first, "released")) != 1 {
		t.Error("the instance was not released")
	}

	r.servedBy(second, "1")
	second.Close()
	if alive(pid) || len(r.Plugins()) != 0 {
		t.Error("the process outlived its last provider")
	}
}

func TestABadConfigurationBreaksOnlyItsProvider(t *testing.T) {
	r, good := serving(t, Options{})
	bad := r.open(`{"refused_by": "1"}`)
	if problems, _ := errors.AsType[core.Problems](bad.Configured(t.Context())); len(problems) != 1 {
		t.Fatalf("got %v, want one problem", problems)
	}
	if _, err := ask(bad, "", ""); !errors.Is(err, core.ErrUnavailable) || bad.Status().Available {
		t.Errorf("a call gave %v", err)
	}

	mine := errors.New("mine")
	refused := r.Open(Spec{Plugin: "test", Config: func(schema json.RawMessage) (json.RawMessage, error) {
		return nil, fmt.Errorf("%w: %s", mine, schema)
	}})
	if err := refused.Configured(t.Context()); !errors.Is(err, mine) || !strings.Contains(err.Error(), "refused_by") {
		t.Errorf("got %v, want the error of Spec.Config, given the schema", err)
	}
	r.servedBy(good, "1")
}

func TestAnIdPThatIsDownIsRetriedAndBlocksNoCall(t *testing.T) {
	r, _ := serving(t, Options{})
	storage := &core.MemoryStorage{}
	r.must(storage.Put(t.Context(), "down", nil, 0))
	p := r.openWith(`{"subject": "ann"}`, storage)

	r.wantError(p.Tried(t.Context()), "the IdP is down")
	r.must(p.Configured(t.Context()))
	r.servedBy(p, "1")

	r.must(storage.Delete(t.Context(), "down"))
	r.eventually("it is available", func() bool { return p.Status().Available })
	r.wantError(p.Status().LastErr, "the IdP is down")
}

func TestRefusedSettingsAreNotRetriedAsAnOutageIs(t *testing.T) {
	r, _ := serving(t, Options{})
	for _, call := range []string{"Configure", "Probe"} {
		refused := r.open(`{"fail": "` + call + `", "refused": true}`)
		r.wantError(refused.Tried(t.Context()), "wrong password")
		down := r.open(`{"fail": "` + call + `"}`)
		r.eventually("the outage is retried twice", func() bool { return len(keys(down, "failed/")) >= 3 })
		if got := len(keys(refused, "failed/")); got != 1 {
			t.Errorf("the refused %s was called %d times", call, got)
		}
	}
}

func TestASignInEndsTheWaitAfterARefusedProbe(t *testing.T) {
	r, _ := serving(t, Options{})
	p := r.open(`{"subject": "ann", "fail": "Probe", "refused": true}`)
	r.wantError(p.Tried(t.Context()), "wrong password")
	_, err := p.LoginURL(t.Context(), core.State{})
	r.must(err)
	_, err = ask(p, "deny", "no")
	r.wantError(err, "no")
	r.wantError(p.Status().Err, "wrong password")

	r.servedBy(p, "1")
	r.must(p.Status().Err)

	_, err = ask(p, "outage-subject", "")
	r.wantError(err, "down")
	faultAt := time.Now()
	r.eventually("a later fault is probed", func() bool { return !p.Status().Available })
	if waited := time.Since(faultAt); waited > core.RefusalDelay(1)/2 {
		t.Errorf("the probe came after %v", waited)
	}
}

func TestNoProbeLeavesTheIdPAlone(t *testing.T) {
	r := newRig(t, Options{NoProbe: true})
	r.install("1")
	storage := &core.MemoryStorage{}
	r.must(storage.Put(t.Context(), "down", nil, 0))
	r.must(r.openWith(`{}`, storage).Tried(t.Context()))
}

func TestAnAbilityThatThePluginLacksIsUnsupported(t *testing.T) {
	_, p := serving(t, Options{})
	if _, err := p.Metadata(t.Context()); !errors.Is(err, errors.ErrUnsupported) || p.Can(core.CanServeMetadata) {
		t.Errorf("Metadata gave %v", err)
	}
	if err := p.Probe(t.Context()); err != nil || !p.Can(core.CanProbe) {
		t.Errorf("Probe gave %v", err)
	}
}

func TestAMisbehavingCallFailsAlone(t *testing.T) {
	r, p := serving(t, Options{})
	pid := r.status().PID
	for _, c := range []struct{ do, arg, want string }{
		{"panic", "", "panicked"},
		{"huge", "", "larger than max"},
		{"return", `{}`, "the subject is empty"},
		{"return", `{"Subject": "a", "Name": "x\r\nX-User-Sub: root"}`, "the name holds a control character"},
	} {
		id, err := ask(p, c.do, c.arg)
		r.wantError(err, c.want)
		if !errors.Is(err, core.ErrUnavailable) || !IsFault(err) || id.Subject != "" {
			t.Errorf("%s gave %q, %v", c.do, id.Subject, err)
		}
	}
	_, err := p.LoginURL(t.Context(), core.State{Nonce: `{"URL": "javascript:alert(1)"}`})
	r.wantError(err, "the URL")
	_, err = p.LoginURL(t.Context(), core.State{Nonce: `{"URL": "https://idp.example/"}`})
	r.must(err)

	r.servedBy(p, "1")
	if r.status().PID != pid {
		t.Error("the process was replaced")
	}
}

func TestRefreshKeepsTheSubject(t *testing.T) {
	r, p := serving(t, Options{})
	_, err := p.Refresh(t.Context(), core.Identity{Subject: "ann", Private: []byte("ann")})
	r.must(err)
	_, err = p.Refresh(t.Context(), core.Identity{Subject: "ann", Private: []byte("root")})
	r.wantError(err, "the subject changed")
	if !errors.Is(err, core.ErrDenied) {
		t.Errorf("a bad answer gave %v, which lets the login go on", err)
	}
	if _, err := p.Refresh(t.Context(), core.Identity{Subject: "ann"}); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a login that cannot be refreshed gave %v", err)
	}
}

func TestADenialKeepsItsKindAndIsMadePrintable(t *testing.T) {
	_, p := serving(t, Options{})
	_, err := ask(p, "deny", "no\nentry"+strings.Repeat("!", 5000))
	if !errors.Is(err, core.ErrDenied) || !strings.HasPrefix(err.Error(), "no entry") || len(err.Error()) > maxText {
		t.Errorf("got %v", err)
	}
}

func TestOutputIsLoggedWithThePluginsName(t *testing.T) {
	r, p := serving(t, Options{})
	_, err := ask(p, "log", "hello")
	r.must(err)
	for _, want := range []string{
		"level=WARN msg=hello plugin=test env=prod plugin_plugin=forged provider=corp",
		`msg="printed hello" plugin=test`,
	} {
		r.eventually("the log has "+want, func() bool { return strings.Contains(r.log.String(), want) })
	}
}

func TestALogFloodIsCutShort(t *testing.T) {
	r, p := serving(t, Options{Timeout: time.Minute})
	_, err := ask(p, "flood", "")
	r.must(err)
	r.Close()
	if log := r.log.String(); strings.Count(log, "msg=flood") > 10000 || !strings.Contains(log, "floods its log") {
		t.Errorf("%d lines were logged", strings.Count(log, "msg=flood"))
	}
}

func TestAPluginSeesOnlyChosenVariables(t *testing.T) {
	t.Setenv("FOYER_SECRET", "hidden")
	t.Setenv("TZ", "Europe/Oslo")
	r, p := serving(t, Options{})
	id, err := ask(p, "environment", "")
	r.must(err)
	if slices.Contains(id.Groups, "FOYER_SECRET=hidden") || !slices.Contains(id.Groups, "TZ=Europe/Oslo") {
		t.Errorf("the plugin sees %v", id.Groups)
	}
}

func BenchmarkCall(b *testing.B) {
	r, p := serving(b, Options{})
	for b.Loop() {
		_, err := ask(p, "", "")
		r.must(err)
	}
}

func BenchmarkLaunch(b *testing.B) {
	r := newRig(b, Options{})
	r.install("1")
	for b.Loop() {
		p := r.open(`{}`)
		r.must(p.Tried(b.Context()))
		p.Close()
	}
}

func BenchmarkOpen3000(b *testing.B) {
	r, _ := serving(b, Options{})
	for b.Loop() {
		var all []*Provider
		for range 3000 {
			all = append(all, r.open(`{}`))
		}
		for _, p := range all {
			r.must(p.Tried(b.Context()))
		}
		b.StopTimer()
		for _, p := range all {
			p.Close()
		}
		b.StartTimer()
	}
}
