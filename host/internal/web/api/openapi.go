package api

import (
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/reply"
	"github.com/foyer-auth/foyer/host/internal/web"
)

// The parts of OpenAPI 3.1 that describe the operations.
type (
	apiDocument struct {
		OpenAPI    string                             `json:"openapi"`
		Info       map[string]string                  `json:"info"`
		Servers    []map[string]string                `json:"servers"`
		Paths      map[string]map[string]apiOperation `json:"paths"`
		Components apiComponents                      `json:"components"`
	}
	apiComponents struct {
		Responses       map[string]apiContent        `json:"responses"`
		SecuritySchemes map[string]map[string]string `json:"securitySchemes"`
	}
	apiOperation struct {
		Summary     string                `json:"summary"`
		Description string                `json:"description,omitempty"`
		Security    []map[string][]string `json:"security"`
		Parameters  []apiParameter        `json:"parameters,omitempty"`
		RequestBody *apiContent           `json:"requestBody,omitempty"`
		Responses   map[string]apiContent `json:"responses"`
	}
	apiParameter struct {
		Name     string             `json:"name"`
		In       string             `json:"in"`
		Required bool               `json:"required"`
		Schema   *jsonschema.Schema `json:"schema"`
	}
	apiContent struct {
		Ref         string                                   `json:"$ref,omitempty"`
		Description string                                   `json:"description,omitempty"`
		Content     map[string]map[string]*jsonschema.Schema `json:"content,omitempty"`
	}
)

func serveOpenAPI(r *web.Request) error {
	document, err := describeAPI(r.Env.Base, r.Env.SessionCookie.Name)
	if err == nil {
		r.JSON(http.StatusOK, document)
	}
	return err
}

func describeAPI(base, cookie string) (apiDocument, error) {
	problem, err := schemaOf(reflect.TypeFor[reply.Problem]())
	if err != nil {
		return apiDocument{}, err
	}
	document := apiDocument{
		OpenAPI: "3.1.0",
		Info:    map[string]string{"title": "Foyer", "version": "1"},
		Servers: []map[string]string{{"url": base + web.APIPrefix}},
		Paths:   map[string]map[string]apiOperation{},
		Components: apiComponents{
			Responses: map[string]apiContent{"refusal": asJSON("A refusal or an outage.", problem)},
			SecuritySchemes: map[string]map[string]string{
				"token": {"type": "http", "scheme": "bearer", "description": "An API token."},
				"login": {"type": "apiKey", "in": "cookie", "name": cookie, "description": "A POST also needs X-CSRF-Token, from /me."},
			},
		},
	}
	for _, op := range endpoints() {
		described, err := op.describe()
		if err != nil {
			return apiDocument{}, err
		}
		document.Paths[op.Path] = map[string]apiOperation{strings.ToLower(op.Method): described}
	}
	return document, nil
}

func (o endpoint) describe() (apiOperation, error) {
	input, err := schemaOf(o.Input)
	if err != nil {
		return apiOperation{}, err
	}
	output, err := schemaOf(o.Output)
	if err != nil {
		return apiOperation{}, err
	}
	allowAdditions(output)
	described := apiOperation{
		Summary:   o.Summary,
		Security:  []map[string][]string{},
		Responses: map[string]apiContent{"200": asJSON("Done.", output), "default": {Ref: "#/components/responses/refusal"}},
	}
	if o.Needs != permission.Anyone {
		described.Security = []map[string][]string{{"token": {}}, {"login": {}}}
	}
	if o.Needs != permission.Anyone && o.Needs != permission.SignedIn {
		described.Description = "Needs the permission " + o.Needs + "."
	}
	if o.Method == http.MethodPost && len(input.Properties) > 0 {
		described.RequestBody = new(asJSON("", input))
		return described, nil
	}
	for _, name := range input.PropertyOrder {
		described.Parameters = append(described.Parameters,
			apiParameter{Name: name, In: "query", Required: slices.Contains(input.Required, name), Schema: input.Properties[name]})
	}
	return described, nil
}

func schemaOf(t reflect.Type) (*jsonschema.Schema, error) {
	return jsonschema.ForType(t, &jsonschema.ForOptions{
		TypeSchemas: map[reflect.Type]*jsonschema.Schema{reflect.TypeFor[time.Time](): {Type: "string", Format: "date-time"}},
	})
}

// allowAdditions keeps generated clients working when a later release adds a field.
func allowAdditions(schema *jsonschema.Schema) {
	if schema == nil {
		return
	}
	if schema.AdditionalProperties != nil && schema.AdditionalProperties.Not != nil {
		schema.AdditionalProperties = nil
	}
	allowAdditions(schema.Items)
	for _, property := range schema.Properties {
		allowAdditions(property)
	}
}

func asJSON(description string, schema *jsonschema.Schema) apiContent {
	return apiContent{Description: description, Content: map[string]map[string]*jsonschema.Schema{"application/json": {"schema": schema}}}
}
