package document

import (
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/foyer-auth/foyer/core"
)

// DurationFormat is the schema format of a string such as 90s or 30d.
const DurationFormat = "go-duration"

var (
	wholeNumber = regexp.MustCompile(`^[-+]?[0-9]+(_[0-9]+)*$`)
	jsonNumber  = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$`)
)

// Coercer converts values to the types that a schema asks for, and reports those
// that cannot be converted.
type Coercer struct {
	Root *jsonschema.Schema
	// ApplyDefaults says that no other program will interpret the result. Defaults are
	// filled in, a list may be blank, and a free-form object is left as it was written.
	ApplyDefaults bool
	// Hint may return the ending of the message about an unknown key in an object.
	Hint func(name string, object *jsonschema.Schema) string
	// Secrets, if set, collects the values of writeOnly keys.
	Secrets *[]string
	// writeOnly is set at and below such a key.
	writeOnly bool
}

// Coerce returns v converted. Values that were reported have the kind Invalid.
func (c Coercer) Coerce(v Value) Value {
	v.Node = c.coerce(v, c.Root)
	if v.Report.limit.exceeded != nil {
		v.Node = v.copyAs(Invalid, "")
	}
	return v
}

// AcceptsObject reports whether the root schema can describe keys and values.
func (c Coercer) AcceptsObject() bool {
	return typeFor(c.dereference(c.Root), &Node{Kind: Map}) == "object"
}

func (c Coercer) coerce(v Value, schema *jsonschema.Schema) *Node {
	if !v.IsSet() || v.Report.limit.exceeded != nil {
		return v.Node
	}
	declared := schema
	schema = c.dereference(declared)
	c.writeOnly = c.writeOnly || schema.WriteOnly || declared != nil && declared.WriteOnly
	if c.ApplyDefaults && isFreeForm(schema) && v.Kind == Map {
		return v.Node
	}
	switch want := typeFor(schema, v.Node); {
	case want == "array":
		return c.list(v, schema)
	case want == "object" && v.Kind == Map:
		return c.object(v, schema)
	case want == "object":
		return v.invalidate("must be keys and values%s", example(schema))
	case v.Kind == List:
		return v.invalidate("must be one value, not a list")
	case v.Kind == Map:
		return v.invalidate(`must be one value, not keys and values; quote text that holds ": " or starts with {`)
	default:
		return c.scalar(v, schema, want)
	}
}

func example(schema *jsonschema.Schema) string {
	if names := propertyNames(schema); len(names) > 0 {
		return fmt.Sprintf(", such as {%s: …}", names[0])
	}
	return ""
}

// dereference returns the schema behind a $ref, or behind "X or null".
func (c Coercer) dereference(schema *jsonschema.Schema) *jsonschema.Schema {
	for range MaxDepth {
		if schema == nil {
			break
		}
		if name, ok := strings.CutPrefix(schema.Ref, "#/$defs/"); ok {
			schema = c.Root.Defs[name]
			continue
		}
		if name, ok := strings.CutPrefix(schema.Ref, "#/definitions/"); ok {
			schema = c.Root.Definitions[name]
			continue
		}
		// "X or null" is how many generators write an optional X.
		choices := slices.DeleteFunc(slices.Concat(schema.AnyOf, schema.OneOf), func(s *jsonschema.Schema) bool {
			return s == nil || s.Type == "null"
		})
		if len(choices) != 1 || len(typesOf(schema)) > 0 {
			return schema
		}
		schema = choices[0]
	}
	return &jsonschema.Schema{}
}

func typesOf(schema *jsonschema.Schema) []string {
	if schema.Type != "" {
		return []string{schema.Type}
	}
	return slices.DeleteFunc(slices.Clone(schema.Types), func(t string) bool { return t == "null" })
}

// typeFor prefers the type that n was written as, if the schema allows it.
func typeFor(schema *jsonschema.Schema, n *Node) string {
	written := "string"
	switch {
	case n.Kind == Map:
		written = "object"
	case n.Kind == List:
		written = "array"
	case n.Kind == Bool:
		written = "boolean"
	case n.Kind == Number && jsonNumber.MatchString(n.Text):
		written = "number"
	}
	types := typesOf(schema)
	if len(types) == 0 || slices.Contains(types, written) {
		return written
	}
	if written == "number" && slices.Contains(types, "integer") {
		return "integer"
	}
	return types[0]
}

func (c Coercer) list(v Value, schema *jsonschema.Schema) *Node {
	switch {
	case v.isScalar() && v.isOverride:
		whole := v.Node
		v.Node = whole.copyAs(List, "")
		for piece := range strings.SplitSeq(whole.Text, ",") {
			if piece = strings.TrimSpace(piece); piece != "" {
				v.children = append(v.children, child{Node: whole.copyAs(String, piece)})
			}
		}
		if len(v.children) == 0 {
			return v.invalidate("the list has no items")
		}
	case v.Kind != List:
		v.Node = &Node{Position: v.Position, Kind: List, children: []child{{Node: v.Node}}}
	}
	list := v.copyAs(List, "")
	for _, item := range v.All() {
		if item.Kind == Null {
			item.Node = item.invalidate("this item of the list is empty")
		} else if item.Kind != List && typeFor(c.dereference(schema.Items), item.Node) == "array" {
			// Wrapping again could go on for ever in a schema that refers to itself.
			item.Node = item.invalidate("must be a list")
		}
		list.children = append(list.children, child{Node: c.coerce(item, schema.Items)})
	}
	return list
}

func (c Coercer) object(v Value, schema *jsonschema.Schema) *Node {
	object := v.copyAs(Map, "")
	// A required key that seems to be misspelt is reported only as an unknown key.
	misspelt := map[string]bool{}
	for name, entry := range v.All() {
		property := schema.Properties[name]
		if property == nil && len(schema.PatternProperties) == 0 {
			property = schema.AdditionalProperties
		}
		if property != nil && property.Not != nil && isEmptySchema(property.Not) {
			hint := c.hint(name, schema)
			for _, required := range schema.Required {
				misspelt[required] = misspelt[required] || strings.Contains(hint, `"`+required+`"`)
			}
			v.Report.problems.add(v.Key, func() Problem { return entry.Problem(v.Key, "unknown key %s%s", quoteKey(name), hint) })
			continue
		}
		if c.ApplyDefaults && entry.Kind == Null && schema.Properties == nil && property != nil {
			// In a map of names, a name with no value is an empty entry, not a missing entry.
			entry.Node = entry.copyAs(emptyKind(property), "")
		}
		if schema.Properties[name] != nil && !slices.Contains(schema.Required, name) {
			entry.Node = c.rejectBlank(entry, c.dereference(property))
		}
		object.children = append(object.children, child{name, c.coerce(entry, property)})
	}
	for _, name := range schema.Required {
		entry := v.Get(name)
		if missing := entry.Kind == Null || entry.Kind == String && entry.Text == ""; missing {
			if !misspelt[name] {
				entry.Fail("is required")
			}
			object.replace(name, entry.copyAs(Invalid, ""))
		}
	}
	if c.ApplyDefaults {
		v.Report.limit.add(v.Position, size{values: applyDefaults(object, schema)})
	}
	return object
}

// rejectBlank refuses an optional key that is written with no value. Treating it as
// absent would apply the default, which is often the most permissive choice.
func (c Coercer) rejectBlank(v Value, schema *jsonschema.Schema) *Node {
	switch want := typeFor(schema, v.Node); {
	case want == "object", want == "array" && c.ApplyDefaults:
		// The code that reads a section or a list decides what a blank one means.
	case v.Kind == Null:
		return v.invalidate("has no value; give one, in quotes if it starts with # or &, or remove the key")
	case c.ApplyDefaults && v.Kind == String && v.Sensitive && v.Text == "":
		return v.invalidate("refers to an empty file; fill it, or remove the key")
	}
	return v.Node
}

func emptyKind(schema *jsonschema.Schema) Kind {
	if schema.Type == "object" {
		return Map
	}
	return String
}

// isEmptySchema recognises the inside of {"not": {}}, which is how the library stores the schema false.
func isEmptySchema(schema *jsonschema.Schema) bool {
	return reflect.ValueOf(schema).Elem().IsZero()
}

func (c Coercer) hint(name string, schema *jsonschema.Schema) string {
	if c.Hint != nil {
		if hint := c.Hint(name, schema); hint != "" {
			return hint
		}
	}
	names := propertyNames(schema)
	if hint := Suggest(name, names); hint != "" || len(names) == 0 {
		return hint
	}
	return "; the keys here are " + strings.Join(names, ", ")
}

func propertyNames(schema *jsonschema.Schema) []string {
	if len(schema.PropertyOrder) > 0 {
		return schema.PropertyOrder
	}
	return slices.Sorted(maps.Keys(schema.Properties))
}

// applyDefaults returns how many values it added.
func applyDefaults(object *Node, schema *jsonschema.Schema) (added int) {
	for _, name := range schema.PropertyOrder {
		property, written := schema.Properties[name], object.find(name)
		if property.Default == nil || written != nil && written.Kind != Null {
			continue
		}
		filled := &Node{Position: object.Position, IsDefault: true, Text: strings.Trim(string(property.Default), `"`)}
		switch property.Type {
		case "object":
			filled.Kind, filled.Text = Map, ""
			added += applyDefaults(filled, property)
		case "boolean":
			filled.Kind = Bool
		default:
			filled.Kind = String
		}
		object.replace(name, filled)
		added++
	}
	return added
}

func (c Coercer) scalar(v Value, schema *jsonschema.Schema, want string) *Node {
	if c.writeOnly {
		v.Node = v.copyAs(v.Kind, v.Text)
		v.Sensitive = true
		if c.Secrets != nil {
			*c.Secrets = append(*c.Secrets, v.Text)
		}
	}
	trimmed := strings.TrimSpace(v.Text)
	switch want {
	case "boolean":
		switch strings.ToLower(trimmed) {
		case "true", "yes", "on":
			return v.copyAs(Bool, "true")
		case "false", "no", "off":
			return v.copyAs(Bool, "false")
		}
		return v.invalidate("%s is not true or false", v.Quoted())
	case "number", "integer":
		if want == "number" && jsonNumber.MatchString(trimmed) {
			return v.copyAs(Number, trimmed)
		}
		trimmed = strings.TrimSuffix(trimmed, ".0")
		number, err := strconv.ParseInt(strings.ReplaceAll(trimmed, "_", ""), 10, 64)
		if err != nil || !wholeNumber.MatchString(trimmed) {
			return v.invalidate("%s is not a whole number", v.Quoted())
		}
		return v.copyAs(Number, strconv.FormatInt(number, 10))
	}
	if schema.Format == DurationFormat && new(core.Duration).UnmarshalText([]byte(v.Text)) != nil {
		return v.invalidate("%s is not a duration such as 90s, 12h or 30d", v.Quoted())
	}
	return matchEnum(v, schema)
}

func matchEnum(v Value, schema *jsonschema.Schema) *Node {
	if len(schema.Enum) == 0 {
		return v.copyAs(String, v.Text)
	}
	var choices []string
	for _, choice := range schema.Enum {
		choices = append(choices, fmt.Sprint(choice))
	}
	if slices.Contains(choices, v.Text) {
		return v.copyAs(String, v.Text)
	}
	for _, choice := range choices {
		if strings.EqualFold(choice, strings.TrimSpace(v.Text)) {
			return v.copyAs(String, choice)
		}
	}
	return v.invalidate("%s is not one of %s%s", v.Quoted(), strings.Join(choices, ", "), Suggest(v.Text, choices))
}
