package config

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/knadh/koanf/v2"
)

const (
	variablePrefix = "FOYER_"
	// flagsFile stands in for a file name in the position of a flag.
	flagsFile = "command line"
)

// variableLayer reads FOYER_A__B as the key a.b. Variables that name no key
// come back as warnings, since Kubernetes adds ones such as FOYER_PORT.
func (l *loader) variableLayer(fromFiles *node) (layer *node, unknown Problems) {
	layer = &node{kind: mapKind}
	for _, name := range slices.Sorted(maps.Keys(l.variables)) {
		rest, ours := strings.CutPrefix(name, variablePrefix)
		if !ours || rest == "CONFIG" {
			continue
		}
		at, path := position{file: name}, strings.Split(strings.ToLower(rest), "__")
		if known, hint := knownKey(path); !known {
			unknown = append(unknown, at.problem("", "this variable names no key, and is ignored%s", hint))
			continue
		}
		path = respell(path, fromFiles)
		leaf := &node{position: at, kind: stringKind, text: l.variables[name], hidden: true, outside: true}
		if strings.TrimSpace(leaf.text) == "" {
			// Shells and Compose pass on an unset variable as an empty one, which would erase the key.
			l.add(at.problem(strings.Join(path, "."), "the variable is empty; give it a value, or unset it"))
			leaf.kind = broken
		}
		place(layer, path, leaf)
	}
	return layer, unknown
}

func (l *loader) flagLayer() *node {
	layer := &node{kind: mapKind}
	for _, key := range slices.Sorted(maps.Keys(l.source.Overrides)) {
		place(layer, strings.Split(key, "."), &node{
			position: position{file: flagsFile}, kind: stringKind, text: l.source.Overrides[key], outside: true,
		})
	}
	return layer
}

// knownKey reports whether path leads to a key that text can set.
func knownKey(path []string) (known bool, hint string) {
	schema := hostSchema()
	for _, name := range path {
		switch {
		case name == "":
			return false, ""
		case schema.Properties[name] != nil:
			schema = schema.Properties[name]
		case open(schema):
			// Only a plugin knows the keys of its config block.
			return true, ""
		case schema.Properties == nil && schema.AdditionalProperties != nil:
			schema = schema.AdditionalProperties
		default:
			return false, Suggest(name, schema.PropertyOrder)
		}
	}
	return schema.Type != "object", ""
}

func open(schema *jsonschema.Schema) bool {
	return schema.Type == "object" && schema.AdditionalProperties == nil
}

// respell finds the names that a variable cannot spell, such as my-app.
func respell(path []string, within *node) []string {
	for i, name := range path {
		if within != nil && within.find(name) == nil {
			for _, c := range within.children {
				if strings.EqualFold(strings.ReplaceAll(c.name, "-", "_"), name) {
					path[i] = c.name
				}
			}
		}
		within = within.find(path[i])
	}
	return path
}

func place(layer *node, path []string, leaf *node) {
	for _, name := range path {
		if layer.kind != mapKind {
			*layer = node{position: leaf.position, kind: mapKind}
		}
		next := layer.find(name)
		if next == nil {
			next = &node{}
			layer.children = append(layer.children, child{name, next})
		}
		layer = next
	}
	*layer = *leaf
}

// merge lays each layer over those before it. koanf works on plain maps, so it
// is given numbers that stand for nodes, and the nodes keep their positions.
func (l *loader) merge(layers ...*node) *node {
	var table nodeTable
	merged := koanf.New("\x00")
	for i, layer := range layers {
		others := slices.Delete(slices.Clone(layers), i, i+1)
		if err := merged.Load(table.open(layer, others), nil); err != nil {
			l.add(layer.problem("", "%v", err))
		}
	}
	return table.rebuild(merged.Raw(), layers)
}

type nodeTable []*node

// plainMap is a koanf.Provider whose values are maps, or indexes of a nodeTable.
type plainMap map[string]any

func (m plainMap) Read() (map[string]any, error) { return m, nil }
func (plainMap) ReadBytes() ([]byte, error)      { return nil, errors.ErrUnsupported }

// open unfolds only the maps that another layer has too, so that a thousand
// environments which no variable touches cost nothing here.
func (t *nodeTable) open(n *node, others []*node) plainMap {
	plain := plainMap{}
	for _, c := range n.children {
		if rivals := mapsAt(others, c.name); c.kind == mapKind && len(rivals) > 0 {
			plain[c.name] = map[string]any(t.open(c.node, rivals))
		} else {
			plain[c.name] = len(*t)
			*t = append(*t, c.node)
		}
	}
	return plain
}

// rebuild keeps the order in which keys were first written.
func (t *nodeTable) rebuild(plain map[string]any, sources []*node) *node {
	n := &node{position: sources[0].position, kind: mapKind}
	for _, source := range sources {
		for _, c := range source.children {
			switch entry := plain[c.name].(type) {
			case int:
				n.children = append(n.children, child{c.name, (*t)[entry]})
			case map[string]any:
				n.children = append(n.children, child{c.name, t.rebuild(entry, mapsAt(sources, c.name))})
			}
			delete(plain, c.name)
		}
	}
	return n
}

func mapsAt(nodes []*node, name string) []*node {
	var found []*node
	for _, n := range nodes {
		if c := n.find(name); c != nil && c.kind == mapKind {
			found = append(found, c)
		}
	}
	return found
}
