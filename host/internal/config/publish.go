package config

import (
	"encoding/json"

	"github.com/google/jsonschema-go/jsonschema"
)

// Schema returns a JSON Schema of the main file, for editors.
func Schema() ([]byte, error) {
	schema := lenient(hostSchema().CloneSchemas())
	schema.Schema = "https://json-schema.org/draft/2020-12/schema"
	schema.Title = "Foyer configuration"
	schema.PatternProperties = map[string]*jsonschema.Schema{`^(x-|\$schema$)`: {}}

	// A file in environments/ can name this part: #/$defs/environment.
	environments := schema.Properties["environments"]
	schema.Defs = map[string]*jsonschema.Schema{"environment": environments.AdditionalProperties}
	environments.AdditionalProperties = &jsonschema.Schema{Ref: "#/$defs/environment"}

	encoded, err := json.MarshalIndent(schema, "", "  ")
	return append(encoded, '\n'), err
}

// lenient widens a schema to all that Load accepts: a reference for any scalar,
// a number for text, and a lone string for a list.
func lenient(schema *jsonschema.Schema) *jsonschema.Schema {
	if schema == nil {
		return nil
	}
	for _, property := range schema.Properties {
		lenient(property)
	}
	lenient(schema.AdditionalProperties)
	lenient(schema.Items)

	const referencePattern = `\$\{(env|file):`
	switch {
	case len(schema.Enum) > 0:
		schema.AnyOf = []*jsonschema.Schema{{Enum: schema.Enum}, {Pattern: referencePattern}}
		schema.Enum = nil
	case schema.Type == "boolean" || schema.Type == "integer":
		schema.Type, schema.Types, schema.Pattern = "", []string{schema.Type, "string"}, referencePattern
	case schema.Type == "string":
		schema.Type, schema.Types, schema.Format = "", []string{"string", "number"}, ""
	case schema.Type == "array" && schema.Items.Type != "object":
		schema.Type, schema.Types = "", []string{"array", "string"}
	}
	return schema
}
