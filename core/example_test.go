package core_test

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/foyer-auth/foyer/core"
)

type doorOptions struct {
	Code core.Secret `json:"code" jsonschema:"The code that guests type."`
}

// door lets in, as one shared guest, whoever knows a code.
type door struct{ code core.Secret }

var doorPlugin = core.Define(core.Info{Name: "door", Version: "1.0.0", Summary: "A door code"},
	func(_ context.Context, _ core.Instance, options doorOptions) (door, error) {
		return door{options.Code}, nil
	})

func (door) LoginURL(context.Context, core.State) (core.Login, error) {
	return core.Login{Fields: []core.Field{{Name: "code", Label: "Door code", Secret: true}}}, nil
}

func (d door) HandleCallback(_ context.Context, cb core.Callback, _ core.State) (core.Identity, error) {
	if subtle.ConstantTimeCompare([]byte(cb.Form.Get("code")), []byte(d.code)) != 1 {
		return core.Identity{}, core.WrongPassword("guest")
	}
	return core.Identity{Subject: "guest"}, nil
}

// A provider runs in a test with no process. Its main would be core.Serve(doorPlugin).
func Example() {
	ctx := context.Background()
	provider, err := doorPlugin.New(ctx, core.Instance{Config: []byte(`{"code": "open sesame"}`)})
	if err != nil {
		panic(err)
	}
	for _, code := range []string{"open sesame", "open barley"} {
		id, err := provider.HandleCallback(ctx, core.Callback{Form: url.Values{"code": {code}}}, core.State{})
		fmt.Printf("subject %q, denied %t\n", id.Subject, errors.Is(err, core.ErrDenied))
	}
	// Output:
	// subject "guest", denied false
	// subject "", denied true
}

func ExampleProblems() {
	var problems core.Problems
	problems.Check("url", core.Instance{}.CheckURL("http://id.example.com"))
	problems.Add("scopes", "must include %q", "openid")
	for _, problem := range problems {
		fmt.Println(problem.Field+":", problem.Message)
	}
	// Output:
	// url: plain http to id.example.com is unsafe; use https, or set insecure_http: true
	// scopes: must include "openid"
}

// PutIfAbsent lets a message be used once, whichever node it reaches.
func ExampleStorage() {
	var storage core.Storage = &core.MemoryStorage{}
	for range 2 {
		first, err := storage.PutIfAbsent(context.Background(), "assertion/42", nil, 10*time.Minute)
		fmt.Println(first, err)
	}
	// Output:
	// true <nil>
	// false <nil>
}

func ExampleSecret() {
	options := doorOptions{Code: "open sesame"}
	fmt.Printf("%v %q %s\n", options, options.Code, string(options.Code))
	// Output: {[secret]} "[secret]" open sesame
}
