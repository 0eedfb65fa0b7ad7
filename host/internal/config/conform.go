package config

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/foyer-auth/foyer/core"
)

const durationFormat = "go-duration"

var (
	wholeNumber = regexp.MustCompile(`^[-+]?[0-9]+(_[0-9]+)*$`)
	jsonNumber  = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$`)
)

// conformer turns what was written into the types that a schema asks for, and
// reports what cannot be. It serves the host's schema and plugins' alike.
type conformer struct {
	root *jsonschema.Schema
	// host applies defaults, and leaves each config block for its plugin's schema.
	host bool
	// secrets, if set, gathers the values of writeOnly options.
	secrets *[]string
	// writeOnly is set at and below such an option.
	writeOnly bool
}

func (c conformer) conform(v value, schema *jsonschema.Schema) *node {
	if !v.set() {
		return v.node
	}
	declared := schema
	schema = c.follow(declared)
	c.writeOnly = c.writeOnly || schema.WriteOnly || declared != nil && declared.WriteOnly
	if c.host && open(schema) && v.kind == mapKind {
		return v.node
	}
	switch want := typeFor(schema, v.node); {
	case want == "array":
		return c.list(v, schema)
	case want == "object" && v.kind == mapKind:
		return c.object(v, schema)
	case want == "object":
		return v.refuse("must be keys and values%s", example(schema))
	case v.kind == listKind:
		return v.refuse("must be one value, not a list")
	case v.kind == mapKind:
		return v.refuse(`must be one value, not keys and values; quote text that holds ": " or starts with {`)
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

// follow returns the schema that a reference or an optional value stands for.
func (c conformer) follow(schema *jsonschema.Schema) *jsonschema.Schema {
	for range maxDepth {
		if schema == nil {
			break
		}
		if name, ok := strings.CutPrefix(schema.Ref, "#/$defs/"); ok {
			schema = c.root.Defs[name]
			continue
		}
		if name, ok := strings.CutPrefix(schema.Ref, "#/definitions/"); ok {
			schema = c.root.Definitions[name]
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
func typeFor(schema *jsonschema.Schema, n *node) string {
	written := "string"
	switch {
	case n.kind == mapKind:
		written = "object"
	case n.kind == listKind:
		written = "array"
	case n.kind == boolKind:
		written = "boolean"
	case n.kind == numberKind && jsonNumber.MatchString(n.text):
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

func (c conformer) list(v value, schema *jsonschema.Schema) *node {
	switch {
	case v.scalar() && v.outside:
		whole := v.node
		v.node = whole.as(listKind, "")
		for piece := range strings.SplitSeq(whole.text, ",") {
			if piece = strings.TrimSpace(piece); piece != "" {
				v.children = append(v.children, child{node: whole.as(stringKind, piece)})
			}
		}
		if len(v.children) == 0 {
			return v.refuse("the list has no items")
		}
	case v.kind != listKind:
		v.node = &node{position: v.position, kind: listKind, children: []child{{node: v.node}}}
	}
	list := v.as(listKind, "")
	for _, item := range v.all() {
		if item.kind == null {
			item.node = item.refuse("this item of the list is empty")
		} else if item.kind != listKind && typeFor(c.follow(schema.Items), item.node) == "array" {
			// Wrapping again could go on for ever in a schema that refers to itself.
			item.node = item.refuse("must be a list")
		}
		list.children = append(list.children, child{node: c.conform(item, schema.Items)})
	}
	return list
}

func (c conformer) object(v value, schema *jsonschema.Schema) *node {
	object := v.as(mapKind, "")
	var hints strings.Builder
	for name, entry := range v.all() {
		property := schema.Properties[name]
		if property == nil && len(schema.PatternProperties) == 0 {
			property = schema.AdditionalProperties
		}
		if property != nil && property.Not != nil && isEmptySchema(property.Not) {
			hint := c.hint(name, schema)
			hints.WriteString(hint)
			v.report.add(entry.problem(v.key, "unknown key %s%s", shownKey(name), hint))
			continue
		}
		if c.host && entry.kind == null && schema.Properties == nil && property != nil {
			// A name with nothing under it is an empty one, not an absent one.
			entry.node = entry.as(emptyKind(property), "")
		}
		if schema.Properties[name] != nil && !slices.Contains(schema.Required, name) {
			entry.node = c.refuseBlank(entry, c.follow(property))
		}
		object.children = append(object.children, child{name, c.conform(entry, property)})
	}
	for _, name := range schema.Required {
		entry := v.get(name)
		if missing := entry.kind == null || entry.kind == stringKind && entry.text == ""; missing {
			if !strings.Contains(hints.String(), strconv.Quote(name)) {
				entry.fail("is required")
			}
			object.replace(name, entry.as(broken, ""))
		}
	}
	if c.host {
		applyDefaults(object, schema)
	}
	return object
}

// refuseBlank keeps an optional key that is written but blank from passing for one
// that is absent: the default is often the widest choice, as with GitHub's orgs.
func (c conformer) refuseBlank(v value, schema *jsonschema.Schema) *node {
	switch want := typeFor(schema, v.node); {
	case want == "object", want == "array" && c.host:
		// Each of the host's sections and lists knows what its own emptiness means.
	case v.kind == null:
		return v.refuse("has no value; give one, in quotes if it starts with # or &, or remove the key")
	case c.host && v.kind == stringKind && v.hidden && v.text == "":
		return v.refuse("refers to an empty file; fill it, or remove the key")
	}
	return v.node
}

func emptyKind(schema *jsonschema.Schema) kind {
	if schema.Type == "object" {
		return mapKind
	}
	return stringKind
}

// isEmptySchema recognises the inside of {"not": {}}, which is how false is held.
func isEmptySchema(schema *jsonschema.Schema) bool {
	encoded, _ := json.Marshal(schema)
	return string(encoded) == "true" || string(encoded) == "{}"
}

func (c conformer) hint(name string, schema *jsonschema.Schema) string {
	if !c.host && schema == c.root && name != "config" && providerSchema().Properties[name] != nil {
		return "; it is Foyer's own, so move it out of config, beside plugin"
	}
	names := propertyNames(schema)
	if hint := Suggest(name, names); hint != "" {
		return hint
	}
	if schema == providerSchema() {
		return "; a plugin's own options go under config"
	}
	if len(names) == 0 {
		return ""
	}
	return "; the keys here are " + strings.Join(names, ", ")
}

func propertyNames(schema *jsonschema.Schema) []string {
	if len(schema.PropertyOrder) > 0 {
		return schema.PropertyOrder
	}
	return slices.Sorted(maps.Keys(schema.Properties))
}

func applyDefaults(object *node, schema *jsonschema.Schema) {
	for _, name := range schema.PropertyOrder {
		property, written := schema.Properties[name], object.find(name)
		if property.Default == nil || written != nil && written.kind != null {
			continue
		}
		filled := &node{position: object.position, text: strings.Trim(string(property.Default), `"`)}
		switch property.Type {
		case "object":
			filled.kind, filled.text = mapKind, ""
			applyDefaults(filled, property)
		case "boolean":
			filled.kind = boolKind
		default:
			filled.kind = stringKind
		}
		object.replace(name, filled)
	}
}

func (c conformer) scalar(v value, schema *jsonschema.Schema, want string) *node {
	if c.writeOnly {
		v.node = v.as(v.kind, v.text)
		v.hidden = true
		if c.secrets != nil {
			*c.secrets = append(*c.secrets, v.text)
		}
	}
	trimmed := strings.TrimSpace(v.text)
	switch want {
	case "boolean":
		switch strings.ToLower(trimmed) {
		case "true", "yes", "on":
			return v.as(boolKind, "true")
		case "false", "no", "off":
			return v.as(boolKind, "false")
		}
		return v.refuse("%s is not true or false", v.shown())
	case "number", "integer":
		if want == "number" && jsonNumber.MatchString(trimmed) {
			return v.as(numberKind, trimmed)
		}
		trimmed = strings.TrimSuffix(trimmed, ".0")
		number, err := strconv.ParseInt(strings.ReplaceAll(trimmed, "_", ""), 10, 64)
		if err != nil || !wholeNumber.MatchString(trimmed) {
			return v.refuse("%s is not a whole number", v.shown())
		}
		return v.as(numberKind, strconv.FormatInt(number, 10))
	}
	if schema.Format == durationFormat && new(core.Duration).UnmarshalText([]byte(v.text)) != nil {
		return v.refuse("%s is not a duration such as 90s, 12h or 30d", v.shown())
	}
	return chooseAmong(v, schema)
}

func chooseAmong(v value, schema *jsonschema.Schema) *node {
	if len(schema.Enum) == 0 {
		return v.as(stringKind, v.text)
	}
	var choices []string
	for _, choice := range schema.Enum {
		choices = append(choices, fmt.Sprint(choice))
	}
	if slices.Contains(choices, v.text) {
		return v.as(stringKind, v.text)
	}
	for _, choice := range choices {
		if strings.EqualFold(choice, strings.TrimSpace(v.text)) {
			return v.as(stringKind, choice)
		}
	}
	return v.refuse("%s is not one of %s%s", v.shown(), strings.Join(choices, ", "), Suggest(v.text, choices))
}
