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

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/foyer-auth/foyer/core"
)

// A shorter secret would match ordinary words of a message.
const minScrubbed = 6

// block is a provider's config block, waiting for its plugin's schema.
type block struct {
	provider position
	key      string
	config   *node
	// secrets are the values that the latest schema marked as such.
	secrets atomic.Pointer[[]string]
}

func newBlock(provider value) *block {
	config := provider.get("config").node
	if config.kind == null {
		config = config.as(mapKind, "")
	}
	return &block{provider: provider.position, key: provider.key, config: config}
}

func (p *Provider) configBlock() *block {
	if p.block == nil {
		return &block{key: p.ID, config: &node{kind: mapKind}}
	}
	return p.block
}

func (b *block) value(r *report) value {
	return value{node: b.config, key: joinKey(b.key, "config"), report: r}
}

// JSON returns the config block in the types that a plugin's schema asks for.
// Its error is [Problems].
func (p *Provider) JSON(schema json.RawMessage) (json.RawMessage, error) {
	b := p.configBlock()
	var r report
	v := b.value(&r)
	resolved, err := resolveSchema(schema)
	if err != nil {
		return nil, Problems{b.provider.problem(b.key, "plugin %s has a schema that cannot be used: %v", p.Plugin, err)}
	}

	var secrets []string
	v.node = conformer{root: resolved.Schema(), secrets: &secrets}.conform(v, resolved.Schema())
	// Longest first, or a secret that holds another would be left half shown.
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	b.secrets.Store(&secrets)
	if len(r.problems) == 0 && v.damaged() {
		r.add(v.wrap(v.key, ErrIncomplete))
	}
	if len(r.problems) > 0 {
		return nil, r.problems.Err()
	}
	encoded := v.appendJSON(nil)
	validate(v, encoded, resolved)
	if len(r.problems) > 0 {
		return nil, r.problems
	}
	return encoded, nil
}

// ErrIncomplete is what JSON says of a block in which Load found a fault, such as an unset variable.
var ErrIncomplete = errors.New("cannot be used until its other problems are mended")

var (
	brokenKeyword = regexp.MustCompile(`^(?:validating (\S+): )+(\w+):`)
	propertyStep  = regexp.MustCompile(`/properties/([^/]+)`)
)

// validate applies the keywords that conforming does not, such as pattern. The
// library's message quotes the value, so only its place and keyword are kept.
func validate(v value, encoded []byte, schema *jsonschema.Resolved) {
	var instance any
	err := json.Unmarshal(encoded, &instance)
	if err == nil {
		err = schema.Validate(instance)
	}
	if err == nil {
		return
	}
	match := brokenKeyword.FindStringSubmatch(err.Error())
	if match == nil {
		v.fail("does not meet the plugin's schema")
		return
	}
	for _, step := range propertyStep.FindAllStringSubmatch(match[1], -1) {
		v = v.get(step[1])
	}
	v.fail(`does not meet the %q rule of the plugin's schema; see "foyer plugin info --json"`, match[2])
}

// Locate gives an error from the provider's plugin a file and a line. The result
// is [Problems], or nil for nil.
func (p *Provider) Locate(err error) error {
	if err == nil {
		return nil
	}
	if located, ok := errors.AsType[Problems](err); ok {
		return located
	}
	b := p.configBlock()
	refusals, ok := errors.AsType[core.Problems](err)
	if !ok {
		problem := b.provider.problem(b.key, "%s", b.scrub(err.Error()))
		problem.cause = err
		return Problems{problem}
	}
	var r report
	for _, refusal := range refusals {
		v := b.value(&r)
		for name := range strings.FieldsFuncSeq(refusal.Field, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
			v = step(v, name)
		}
		r.add(v.problem(v.key, "%s", b.scrub(cmp.Or(refusal.Message, "is not valid"))))
	}
	return r.problems.Err()
}

// step goes to an entry by name, or to an item by index.
func step(from value, name string) value {
	for found, item := range from.all() {
		if found == name {
			return item
		}
	}
	return from.get(name)
}

// scrub covers for a plugin that quotes a secret in its message.
func (b *block) scrub(message string) string {
	if secrets := b.secrets.Load(); secrets != nil {
		for _, secret := range *secrets {
			if len(secret) >= minScrubbed {
				mask := core.Secret(secret).String()
				message = strings.NewReplacer(strconv.Quote(secret), strconv.Quote(mask), secret, mask).Replace(message)
			}
		}
	}
	return message
}
