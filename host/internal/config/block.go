package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/foyer-auth/foyer/host/internal/config/document"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/foyer-auth/foyer/core"
)

// A shorter secret is not redacted, since it would match ordinary words of a message.
const minRedactedLength = 6

// configBlock is a provider's config block as written. It gets its types once the plugin's schema is known.
type configBlock struct {
	provider document.Position
	key      string
	config   *document.Node
	// secrets are the values that the latest schema marked as such.
	secrets atomic.Pointer[[]string]
}

func newConfigBlock(provider document.Value) *configBlock {
	config := provider.Get("config").Node
	if config.Kind == document.Null {
		config = &document.Node{Position: config.Position, Kind: document.Map}
	}
	return &configBlock{provider: provider.Position, key: provider.Key, config: config}
}

func (p *Provider) blockOrEmpty() *configBlock {
	if p.block == nil {
		return &configBlock{key: p.ID, config: &document.Node{Kind: document.Map}}
	}
	return p.block
}

func (b *configBlock) value(r *document.Report) document.Value {
	return r.Value(b.config, strings.TrimPrefix(b.key+".config", "."))
}

// JSON returns the config block in the types that a plugin's schema asks for.
// Its error is [document.Problems].
func (p *Provider) JSON(schema json.RawMessage) (json.RawMessage, error) {
	b := p.blockOrEmpty()
	var r document.Report
	v := b.value(&r)
	resolved, err := resolveSchema(schema)
	if err != nil {
		return nil, document.Problems{b.provider.Problem(b.key, "plugin %s has a schema that cannot be used: %v", p.Plugin, err)}
	}

	var secrets []string
	v = document.Coercer{Root: resolved.Schema(), Secrets: &secrets, Hint: func(name string, object *jsonschema.Schema) string {
		if object == resolved.Schema() && name != "config" && providerSchema().Properties[name] != nil {
			return "; it is a key of the provider, so move it out of config, to the same level as plugin"
		}
		return ""
	}}.Coerce(v)
	// Longest first, or a secret that holds another would be left half shown.
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	b.secrets.Store(&secrets)
	if r.Count() == 0 && v.HasInvalid() {
		r.Add(v.Problem(v.Key, "%w", ErrIncomplete))
	}
	if r.Count() > 0 {
		return nil, r.Err()
	}
	encoded := v.AppendJSON(nil)
	validate(v, encoded, resolved)
	if r.Count() > 0 {
		return nil, r.Err()
	}
	return encoded, nil
}

// ErrIncomplete is JSON's error for a block in which Load found a problem, such as an unset variable.
var ErrIncomplete = errors.New("cannot be used until its other problems are fixed")

var (
	failedKeyword = regexp.MustCompile(`^(?:validating (\S+): )+(\w+):`)
	propertyStep  = regexp.MustCompile(`/properties/([^/]+)`)
)

// validate applies the keywords that the coercer does not, such as pattern. The
// library's message quotes the value, so only its place and keyword are kept.
func validate(v document.Value, encoded []byte, schema *jsonschema.Resolved) {
	var instance any
	err := json.Unmarshal(encoded, &instance)
	if err == nil {
		err = schema.Validate(instance)
	}
	if err == nil {
		return
	}
	match := failedKeyword.FindStringSubmatch(err.Error())
	if match == nil {
		v.Fail("does not meet the plugin's schema")
		return
	}
	for _, step := range propertyStep.FindAllStringSubmatch(match[1], -1) {
		v = v.Get(step[1])
	}
	v.Fail(`does not meet the %q rule of the plugin's schema; see "foyer plugin info --json"`, match[2])
}

// Locate gives an error from the provider's plugin a file and a line. The result
// is [document.Problems], or nil for nil.
func (p *Provider) Locate(err error) error {
	if err == nil {
		return nil
	}
	if located, ok := errors.AsType[document.Problems](err); ok {
		return located
	}
	b := p.blockOrEmpty()
	refusals, ok := errors.AsType[core.Problems](err)
	if !ok {
		return document.Problems{b.provider.Wrap(b.key, err, b.redact(err.Error()))}
	}
	var r document.Report
	for i, refusal := range refusals {
		v := b.value(&r)
		if i >= document.MaxShown {
			r.Add(document.Problem{Key: v.Key}) // only counted
			continue
		}
		for name := range strings.FieldsFuncSeq(refusal.Field, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
			v = v.Get(name)
		}
		message := b.redact(cmp.Or(refusal.Message, "is not valid"))
		if v.ReferencedFile != "" {
			message = v.ReferencedFile + ": " + message
		}
		r.Add(v.Problem(v.Key, "%s", message))
	}
	return r.Err()
}

// redact hides any secret that a plugin has quoted in its message.
func (b *configBlock) redact(message string) string {
	if secrets := b.secrets.Load(); secrets != nil {
		for _, secret := range *secrets {
			if len(secret) >= minRedactedLength {
				mask := core.Secret(secret).String()
				message = strings.NewReplacer(strconv.Quote(secret), strconv.Quote(mask), secret, mask).Replace(message)
			}
		}
	}
	return message
}
