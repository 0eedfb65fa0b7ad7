package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// schema is the part of JSON Schema that names keys, types and choices.
type schema struct {
	Type                        any
	Enum                        []any
	Required                    []string
	AnyOf                       []*schema
	Properties                  map[string]*schema
	Items, AdditionalProperties *schema
	Ref                         string             `json:"$ref"`
	Defs                        map[string]*schema `json:"$defs"`
}

// UnmarshalJSON also accepts the schemas true and false, which name nothing.
func (s *schema) UnmarshalJSON(data []byte) error {
	type fields schema
	if data[0] != '{' {
		return nil
	}
	return json.Unmarshal(data, (*fields)(s))
}

const isRequired = " is required"

// broken lists the facts of a release that no longer hold, and the new keys that its users would have to add.
func broken(released string, present []string) []string {
	lost := slices.DeleteFunc(missing(released, present), func(fact string) bool { return strings.HasSuffix(fact, isRequired) })
	had := func(prefix string) bool { return strings.Contains("\n"+released+"\n", "\n"+prefix) }
	for _, fact := range present {
		if key, required := strings.CutSuffix(fact, isRequired); required && !had(key+"\n") {
			// A required key is fine within a block or an operation that is itself new.
			parent := strings.TrimSuffix(key[:strings.LastIndexAny(key, ".?")], "input ")
			if had(parent+".") || had(parent+": ") || had(parent+"reply") {
				lost = append(lost, fact)
			}
		}
	}
	return lost
}

// addSchema adds each key's types and choices. An input's optional keys must stay
// optional, and an output's required keys must stay required.
func (v *inventory) addSchema(prefix string, root *schema, isInput bool) {
	var walk func(path string, s *schema)
	walk = func(path string, s *schema) {
		if s == nil {
			return
		}
		types, several := s.Type.([]any)
		if !several {
			types = []any{s.Type}
		}
		for _, name := range types {
			if name != nil && name != "null" {
				v.add("%s: %s", strings.TrimSpace(path), name)
			}
		}
		for _, choice := range s.Enum {
			v.add("%s = %v", path, choice)
		}
		for name, property := range s.Properties {
			switch required := slices.Contains(s.Required, name); {
			case isInput && !required:
				v.add("%s.%s is optional", path, name)
			case isInput:
				v.add("%s.%s"+isRequired, path, name)
			case required:
				v.add("%s.%s is always present", path, name)
			}
			v.add("%s.%s", path, name)
			walk(path+"."+name, property)
		}
		for _, same := range append(s.AnyOf, root.Defs[strings.TrimPrefix(s.Ref, "#/$defs/")]) {
			walk(path, same)
		}
		walk(path+"[]", s.Items)
		walk(path+".*", s.AdditionalProperties)
	}
	walk(prefix, root)
}

// addOpenAPI adds each operation's inputs and reply, and returns the operations' paths.
func (v *inventory) addOpenAPI(text string) []string {
	type body struct {
		Content map[string]struct{ Schema *schema }
	}
	type operation struct {
		Parameters []struct {
			Name     string
			Required bool
		}
		RequestBody body
		Responses   map[string]body
	}
	document := decode[struct {
		Paths      map[string]map[string]operation
		Components struct{ Responses map[string]body }
	}](v.t, text)

	const mediaType = "application/json"
	v.addSchema("api refusal ", document.Components.Responses["refusal"].Content[mediaType].Schema, false)
	for path, methods := range document.Paths {
		for method, op := range methods {
			name := fmt.Sprintf("api %s %s ", strings.ToUpper(method), path)
			for _, parameter := range op.Parameters {
				if v.add("%s?%s", name, parameter.Name); parameter.Required {
					v.add("%s?%s"+isRequired, name, parameter.Name)
				}
			}
			v.addSchema(name+"input ", op.RequestBody.Content[mediaType].Schema, true)
			v.addSchema(name+"reply ", op.Responses["200"].Content[mediaType].Schema, false)
		}
	}
	return slices.Collect(maps.Keys(document.Paths))
}

func TestTheNamesCheckTellsALossFromAnAddition(t *testing.T) {
	facts := func(text string) []string {
		v := &inventory{facts: map[string]bool{}}
		v.addSchema("config ", decode[*schema](t, text), true)
		return slices.Collect(maps.Keys(v.facts))
	}
	released := strings.Join(facts(`{"properties": {"a": {"type": "string", "enum": ["x"]}}}`), "\n")
	for text, loses := range map[string]bool{
		`{"properties": {"a": {"type": "string", "enum": ["x", "y"]}, "b": {}}}`:      false,
		`{"properties": {"b": {"type": "string", "enum": ["x"]}}}`:                    true,
		`{"properties": {"a": {"type": "string", "enum": ["y"]}}}`:                    true,
		`{"properties": {"a": {"type": "array", "enum": ["x"]}}}`:                     true,
		`{"properties": {"a": {"type": "string", "enum": ["x"]}}, "required": ["a"]}`: true,

		`{"properties": {"a": {"type": "string", "enum": ["x"]}, "b": {}}, "required": ["b"]}`:                        true,
		`{"properties": {"a": {"type": "string", "enum": ["x"]}, "b": {"properties": {"c": {}}, "required": ["c"]}}}`: false,
	} {
		if lost := broken(released, facts(text)); len(lost) > 0 != loses {
			t.Errorf("%s lost %v", text, lost)
		}
	}
}
