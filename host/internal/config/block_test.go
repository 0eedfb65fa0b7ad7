package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/core"
)

var pluginSchema = json.RawMessage(`{
	"type": "object", "additionalProperties": false, "required": ["client_id"],
	"$defs": {"count": {"type": "integer"}},
	"properties": {
		"client_id": {"type": "string"},
		"client_secret": {"type": "string", "writeOnly": true, "pattern": "^s3"},
		"scopes": {"type": ["null", "array"], "items": {"type": "string"}},
		"pkce": {"anyOf": [{"type": "boolean"}, {"type": "null"}]},
		"tries": {"$ref": "#/$defs/count"},
		"extra": {"type": "object"}
	}
}`)

// providerWith returns a provider whose config block has lines from line 8 on.
func providerWith(t *testing.T, lines ...string) *Provider {
	t.Helper()
	c, _ := loadText(t, "environments:\n  prod:\n    url: https://a.example\n    providers:\n      corp:\n"+
		"        plugin: oidc\n        config:\n          "+strings.Join(lines, "\n          "))
	return c.Environments["prod"].Providers[0]
}

func TestABlockTakesTheTypesOfItsSchema(t *testing.T) {
	got, err := providerWith(t, "client_id: 0012345678901234567890.10", "client_secret: ${env:CORP_SECRET}",
		"scopes: 1e3", "pkce: 'no'", "tries: '007'", "extra: {n: 1.5, id: 007, on: true, none: ~}").JSON(pluginSchema)
	must(t, err)
	const want = `{"client_id":"0012345678901234567890.10","client_secret":"` + corpSecret + `",` +
		`"extra":{"id":"007","n":1.5,"on":true},"pkce":false,"scopes":["1e3"],"tries":7}`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestABlocksProblemsHaveLinesAndHints(t *testing.T) {
	_, err := providerWith(t, "scoeps: x", "trust_email: true", "tries: many").JSON(pluginSchema)
	wantError(t, err,
		":7: environments.prod.providers.corp.config.client_id: is required",
		`:8: environments.prod.providers.corp.config: unknown key "scoeps"; did you mean "scopes"?`,
		`"trust_email"; it is a key of the provider`,
		`:10: environments.prod.providers.corp.config.tries: "many" is not a whole number`)

	_, err = providerWith(t, "client_id: a", "client_secret: hunter2").JSON(pluginSchema)
	wantError(t, err, `:9: environments.prod.providers.corp.config.client_secret: does not meet the "pattern" rule`)
}

func TestABlockWithAnUnresolvedReferenceIsNeverSent(t *testing.T) {
	p := providerWith(t, "client_id: a", "scopes: ${env:NOPE}")
	if _, err := p.JSON(pluginSchema); !errors.Is(err, ErrIncomplete) {
		t.Errorf("got %v", err)
	}
}

func TestABlankOptionDoesNotPassForAnAbsentOne(t *testing.T) {
	for line, want := range map[string]string{
		"scopes:":             "config.scopes: has no value",
		"pkce: null":          "config.pkce: has no value",
		"client_secret: #s3c": "config.client_secret: has no value",
	} {
		_, err := providerWith(t, "client_id: a", line).JSON(pluginSchema)
		wantError(t, err, want)
	}
	// What an empty list means is for the plugin to say, so it must get one.
	got, err := providerWith(t, "client_id: a", "extra:", "scopes: []").JSON(pluginSchema)
	if string(got) != `{"client_id":"a","scopes":[]}` {
		t.Errorf("with an empty section and list, got %s, %v", got, err)
	}
}

func TestARefusalByOneSchemaLeavesTheBlockFitForAnother(t *testing.T) {
	p := providerWith(t, "client_id:")
	_, err := p.JSON(pluginSchema)
	wantError(t, err, "client_id: is required")
	_, err = p.JSON(json.RawMessage(`{"type": "object"}`))
	must(t, err)
}

func TestASchemaThatLoopsIsRefused(t *testing.T) {
	for _, schema := range []string{`{"$ref": "#"}`, `{"$ref": "#/$defs/a", "$defs": {"a": {"$ref": "#/$defs/a"}}}`} {
		_, err := providerWith(t, "a: b").JSON(json.RawMessage(schema))
		wantError(t, err, "schema that cannot be used")
	}
}

func TestLocateFindsAPluginsProblemsAndHidesSecrets(t *testing.T) {
	p := providerWith(t, "client_id: a", "client_secret: s3-hunter2", "scopes:", "  - a", "  - b")
	_, err := p.JSON(pluginSchema)
	must(t, err)
	wantError(t, p.Locate(core.Problems{{Field: "scopes.1", Message: "bad"}, {Field: "client_secret", Message: "s3-hunter2?"}}),
		":12: environments.prod.providers.corp.config.scopes.1: bad", "client_secret: [secret]?")

	cause := errors.New("no such plugin")
	located := p.Locate(cause)
	wantError(t, located, ":5: environments.prod.providers.corp: no such plugin")
	if !errors.Is(located, cause) || p.Locate(nil) != nil {
		t.Error("the cause was lost")
	}
}

func TestASecretIsHiddenHoweverItIsDeclaredOrQuoted(t *testing.T) {
	p := providerWith(t, "short: hunter2", "long: hunter2-tail", `keys: ['say "friend"']`)
	_, err := p.JSON(json.RawMessage(`{"$defs": {"text": {"type": "string"}}, "properties": {
		"short": {"$ref": "#/$defs/text", "writeOnly": true},
		"long": {"anyOf": [{"type": "string"}, {"type": "null"}], "writeOnly": true},
		"keys": {"type": "array", "items": {"type": "string"}, "writeOnly": true}
	}}`))
	must(t, err)
	located := p.Locate(fmt.Errorf("got hunter2, hunter2-tail and %q", `say "friend"`))
	wantError(t, located, `got [secret], [secret] and "[secret]"`)
}
