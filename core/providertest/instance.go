package providertest

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"io"
	"testing"

	"github.com/foyer-auth/foyer/core"
)

// The URLs of an instance made by [NewInstance]. Nothing listens at them.
const (
	CallbackURL = "https://login.example.com/callback/test"
	MetadataURL = "https://login.example.com/metadata/test"
	LogoutURL   = "https://login.example.com/logout/test"
)

// NewInstance returns an instance with empty storage and the given JSON as its
// config block. Building from it twice is what a restart of the plugin does.
func NewInstance(config string) core.Instance {
	return core.Instance{
		Environment: "test",
		ID:          "test",
		CallbackURL: CallbackURL,
		MetadataURL: MetadataURL,
		LogoutURL:   LogoutURL,
		Config:      json.RawMessage(config),
		Storage:     &core.MemoryStorage{},
	}
}

// Build makes a provider of type P that lasts as long as the test, or fails the test.
func Build[P core.Provider](t testing.TB, plugin core.Plugin, inst core.Instance) P {
	t.Helper()
	provider, err := plugin.New(t.Context(), inst)
	if err != nil {
		t.Fatalf("building the provider: %v", err)
	}
	closeWithTest(t, provider)
	typed, ok := provider.(P)
	if !ok {
		t.Fatalf("the provider is a %T", provider)
	}
	return typed
}

func closeWithTest(t testing.TB, provider core.Provider) {
	if closer, ok := provider.(io.Closer); ok {
		t.Cleanup(func() { _ = closer.Close() })
	}
}

// NewState returns the state of a new attempt, as the host would make it.
func NewState() core.State {
	return core.State{Environment: "test", Token: random(), Nonce: random(), Verifier: random()}
}

// Begin starts an attempt, or fails the test. The state is the one to give HandleCallback.
func Begin(t testing.TB, provider core.Provider) (core.Login, core.State) {
	t.Helper()
	state := NewState()
	login, err := provider.LoginURL(t.Context(), state)
	if err != nil {
		t.Fatalf("LoginURL: %v", err)
	}
	state.Private = login.Private
	return login, state
}

func random() string {
	var value [32]byte
	_, _ = rand.Read(value[:])
	return base64.RawURLEncoding.EncodeToString(value[:])
}
